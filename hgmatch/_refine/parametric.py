"""Growth under one map for all points: those of a small source, or of a region of a large one."""

from math import inf

import numpy as np

from .._core.inference.ranking import Ranking
from .._core.refine.alignment import TYPICAL_BEND
from .._core.refine.propagation import Queue, Region
from .._core.refine.rules import admitted
from .._inputs.point_set import standardise
from .._inputs.scene import Scene
from .._models.model import Matches
from .._support.types import Floats, Ints
from .fixed import fixed_at
from .hypothesis import Hypothesis, Seed, Seeds, Start

REFITS, GAIN = 20, 0.01  # of a model with a fit of its own, while each gains this share of matches
FITTED, FEWEST_FITTED = 3.0, 12  # noise levels within which a match shapes that fit; but at least so many do
IN_VIEW = 10.0  # radii of the target: a point that such a fit sends further is left out


class OneMap:
    """On these ascending source ``points`` or, given a number, on so many around each seed."""

    def __init__(self, scene: Scene, points: Ints | int, *, bends: bool = False) -> None:
        self.scene, self._region = scene, Region(scene.geometry, points, bends and scene.settings.model.deforms)

    def grow(self, seed: Seed) -> Hypothesis | None:
        return self.grow_until(_queue(seed), None, -inf)

    def grow_until(self, queue: Queue, ranking: Ranking | None, bar: float) -> Hypothesis | None:
        """Enter what the seeds lead to in the ranking, but stop and return one with more evidence than ``bar``."""
        if not self.scene.settings.model.own_parameters:
            return self._region.grow(queue, ranking, bar)
        while found := self._region.grow(queue, ranking, -inf):
            if held := hold_to_model(self.scene, found, found.points) if found.nonrigidity else found:
                return held
        return None


def hold_to_model(scene: Scene, found: Hypothesis, points: Ints) -> Hypothesis | None:
    """Move the points by the model's own fit to a hypothesis' matches, and match them there."""
    model, latest, before, spacing = scene.settings.model, found, 0, found.noise / found.relative_noise
    for _ in range(REFITS):
        if latest.n_sure <= model.min_matches(scene.source.xy.shape[1]):
            return None
        sources, targets = _closest(scene, latest)
        moved = _moved(scene, sources, targets, points)
        seen = points[(np.abs(moved[points]) < IN_VIEW).all(axis=1) | np.isin(points, sources)]
        if len(sources) <= (1 + GAIN) * before and latest is not found:
            break
        latest, before = fixed_at(scene, seen, moved[seen], 0, found.noise, spacing, latest.n_sure), len(sources)
    # A list has near misses at any distance, which would raise the noise for ever.
    start = Start(found.relative_noise, 0, 0, most_noise=found.relative_noise if scene.odds.is_listed else inf)
    held = Region(scene.geometry, seen, False, moved).grow(
        _queue(Seed(sources, scene.target.xy[targets], start)), None, -inf
    )
    if held:
        # Each of the model's own parameters was fitted to within the noise, from anywhere in its range.
        precision = held.relative_noise * scene.source.relative_spacing(points) / np.sqrt(len(sources))
        held.log_bayes_factor -= model.own_parameters * np.log1p(TYPICAL_BEND / precision)
        held.rotation[:], held.nonrigidity = found.rotation, found.nonrigidity
    return admitted(scene.geometry, held)


def _closest(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """Its sure matches but for those in the tails, which would draw a least-squares fit towards another motion."""
    sources, targets, _ = found.sure
    squares = np.square(found.expected_of(sources) - scene.target.xy[targets]).sum(axis=1)
    kept = squares <= max((FITTED * found.noise) ** 2, np.sort(squares)[min(FEWEST_FITTED, len(squares)) - 1])
    return sources[kept], targets[kept]


def _moved(scene: Scene, sources: Ints, targets: Ints, points: Ints) -> Floats:
    """The source, with these ``points`` where the model's fit to some matches puts them."""
    (own, origin, unit), (partners, image, scale) = map(
        standardise, (scene.source.xy[sources], scene.target.xy[targets])
    )
    fitted = scene.settings.model.fit(Matches(own, partners, scene.settings.allow_reflection, unit / scale))
    moved = np.zeros(scene.source.xy.shape)
    moved[points] = fitted((scene.source.xy[points] - origin) / unit) * scale + image
    return moved


def _queue(seed: Seed) -> Queue:
    return Seeds.at(seed.points, seed.goals[None]).queue(seed.start)
