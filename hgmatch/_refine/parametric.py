"""Refinement under one transformation for all the points of a region: equation 1 of doc/model.md."""

from collections.abc import Iterator
from math import inf, log

import numpy as np

from .._core.inference.association import Association
from .._core.inference.hypothesis import Hypothesis
from .._core.inference.ranking import Ranking
from .._core.refine.alignment import TYPICAL_DEFORMATION
from .._core.refine.propagation import Queue, Region
from .._core.refine.rules import admitted
from .._inputs.point_set import standardise
from .._inputs.scene import Scene
from .._models.model import Matches
from .._support.types import Floats, Ints
from .seeds import Refinement, Seeds, Start

MAX_REFITS, WORTH_A_REFIT = 20, 0.01  # Budget: of a model's own fit, while each gains this share of matches
INLIER_NOISES = 3.0  # Tolerance: noise levels within which a match shapes that fit,
FEWEST_INLIERS = 12  # Tolerance: but at least so many do
IN_VIEW = 10.0  # Tolerance, in radii of the target: a point that the fit sends further is left out


def parametric(scene: Scene, points: Ints | int, *, deforms: bool = False) -> Refinement:
    """The refinement for the user's model of motion, on these ascending source points or on so many around each seed.

    Unless it ``deforms``, it fits no more than an affine transformation, which costs far less.
    """
    fit = Parametric(scene, points, deforms=deforms)
    return OwnFit(scene, fit) if scene.settings.model.own_parameters else fit


class Parametric:
    """A similarity plus, as far as the model and the start allow, an affine part and a wide deformation."""

    def __init__(self, scene: Scene, points: Ints | int, *, deforms: bool = False, moved: Floats | None = None) -> None:
        """With ``moved`` (n, d), the source is taken to lie there, and the caller checks the constraints."""
        self._region = Region(scene.geometry, points, deforms and scene.settings.model.deforms, moved)

    def refine(self, seeds: Seeds, ranking: Ranking | None = None) -> Iterator[Hypothesis]:
        queue = Queue(*seeds)
        while (found := self._region.refine_next(queue, ranking)) is not None:
            yield found


class OwnFit:
    """For a model that equation 1 cannot express, such as a homography: refine freely, then hold to its own fit."""

    def __init__(self, scene: Scene, free: Refinement) -> None:
        self.scene, self.free = scene, free

    def refine(self, seeds: Seeds, ranking: Ranking | None = None) -> Iterator[Hypothesis]:
        for found in self.free.refine(seeds, ranking):
            if not found.nonrigidity:  # every such model contains the similarities
                yield found
            elif held := hold_to_model(self.scene, found, found.points):
                yield held


def hold_to_model(scene: Scene, found: Hypothesis, points: Ints) -> Hypothesis | None:
    """Move some source ``points`` by the model's own fit to a hypothesis' matches, and match them there, in turn."""
    model, spacing = scene.settings.model, found.noise / found.relative_noise
    latest, n_fitted = found, 0
    for _ in range(MAX_REFITS):
        if latest.n_matches <= model.min_matches(scene.source.xy.shape[1]):
            return None
        sources, targets = _inliers(scene, latest)
        moved = _moved(scene, sources, targets, points)
        seen = points[(np.abs(moved[points]) < IN_VIEW).all(axis=1) | np.isin(points, sources)]
        if len(sources) <= (1 + WORTH_A_REFIT) * n_fitted:
            break
        n_fitted = len(sources)
        latest = hypothesis_at(scene, seen, moved[seen], 0, found.noise, spacing, latest.n_matches)
    # Putative matches have near misses at any distance, which would raise the noise for ever.
    start = Start(found.relative_noise, 0, 0, max_noise=found.relative_noise if scene.odds.is_listed else inf)
    held = next(Parametric(scene, seen, moved=moved).refine(Seeds.one(sources, targets, start)), None)
    if held:
        # Each of the model's own parameters was fitted to within the noise, from anywhere in its range.
        precision = held.relative_noise * scene.source.relative_spacing(points) / np.sqrt(len(sources))
        held.log_bayes_factor -= model.own_parameters * np.log1p(TYPICAL_DEFORMATION / precision)
        held.rotation[:], held.nonrigidity = found.rotation, found.nonrigidity
    return admitted(scene.geometry, held)


def hypothesis_at(
    scene: Scene, points: Ints, predicted: Floats, variance: Floats | float, noise: float, spacing: float, count: float
) -> Hypothesis:
    """The hypothesis that (n,) source ``points`` go to (n, d) ``predicted``, where some fit has put them.

    ``noise`` and ``spacing`` are lengths in the target's frame, and about ``count`` points have a partner. The log
    Bayes factor is that of equation 9. The caller sets the rotation and the non-rigidity.
    """
    association = Association.at(scene.geometry, points, predicted, variance)
    log_likelihood = association.weigh(noise**2, spacing, count)
    found = Hypothesis.of(association, points, noise, noise / spacing)
    found.log_bayes_factor = log_likelihood - 2 * log(len(points) * len(scene.target))  # two matches fix a pose
    return found


def _inliers(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """Its matches but for those in the tails, which would draw a least-squares fit towards another motion."""
    sources, targets, _ = found.matches
    squares = np.square(found.predict(sources) - scene.target.xy[targets]).sum(axis=1)
    kept = squares <= max((INLIER_NOISES * found.noise) ** 2, np.sort(squares)[:FEWEST_INLIERS].max())
    return sources[kept], targets[kept]


def _moved(scene: Scene, sources: Ints, targets: Ints, points: Ints) -> Floats:
    """The source's positions, (n, d), with these ``points`` where the model's fit to some matches puts them."""
    own, origin, unit = standardise(scene.source.xy[sources])
    partners, image, scale = standardise(scene.target.xy[targets])
    fitted = scene.settings.model.fit(Matches(own, partners, scene.settings.allow_reflection, unit / scale))
    moved = np.zeros(scene.source.xy.shape)
    moved[points] = fitted((scene.source.xy[points] - origin) / unit) * scale + image
    return moved
