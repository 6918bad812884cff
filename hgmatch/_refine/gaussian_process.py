"""Refinement under a deformation that need only be locally smooth: equation 9 of doc/model.md.

The cost is proportional to the number of points, so this is also how a deformation is followed over a large set.
"""

from collections.abc import Iterator

import numpy as np

from .._core.inference.association import Association
from .._core.inference.hypothesis import Hypothesis
from .._core.inference.ranking import Ranking
from .._core.refine.front import WIDEST_GATE, Front
from .._core.refine.rules import admitted
from .._core.spatial.point_tree import LEAF_SIZE
from .._inputs.scene import Scene
from .._support.procrustes import Similarity, fit_similarity
from .._support.types import Floats, Ints, Mask
from .diagnostics import local_inlier_share
from .parametric import INLIER_NOISES, hypothesis_at
from .seeds import Seeds, Start

LEAST_LOCAL_NOISE = 1e-3  # Prior, in spacings: no real deformation is known more exactly between its points
NOISE_GROWTH = 1.3  # Prior: the most noise, over the seed's. Chance matches beyond the overlap would raise it for ever
FIRST_AMPLITUDE = 3.0  # Prior, in noise levels: a seed's noise may be a deformation that it could not follow,
NEIGHBOURHOOD_RADIUS = 4.0  # Prior: across a neighbourhood of so many spacings
SHARE_RANGE = 0.1, 0.9  # Prior: the least and the most of the overlap that is assumed to have a partner
# Prior: each point is predicted from all the others. Predicted from only those before it, as a joint likelihood needs,
# it would have about this many times the variance.
SEQUENTIAL_VARIANCE = 4.0
LINE_RIDGE = 1e-3  # Tolerance, of the seed's extent: keeps its linear part a similarity where its points lie on a line
SOUND = 0.65  # Tolerance: the share of inliers nearby, relative to that in good places, below which a place has failed
MAX_REPAIRS, WORTH_REPAIRING = 4, 0.01  # Budget: new runs, while this share of the matches lies in such places


class GaussianProcess:
    """Each seed is tens of matches or more. Where a run fails, the next starts from all sides with more curvature."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    def refine(self, seeds: Seeds, ranking: Ranking | None = None) -> Iterator[Hypothesis]:
        positions = self.scene.target.xy if seeds.goals is None else seeds.goals
        for sources, targets in zip(seeds.sources, seeds.targets, strict=True):
            for start in seeds.starts:
                if found := self._fit(sources[targets >= 0], positions[targets[targets >= 0]], start):
                    yield found

    def _fit(self, points: Ints, goals: Floats, start: Start) -> Hypothesis | None:
        """From (k,) source points that go to (k, d) ``goals``."""
        scene, source = self.scene, self.scene.source
        xy = source.xy[points]
        similarity = fit_similarity(xy, goals, may_mirror=scene.settings.allow_reflection)
        scale = similarity.scale.item()
        if not scale > 0:
            return None
        linear = _linear_part(similarity, xy, goals)
        share = float(np.clip(local_inlier_share(source, points), *SHARE_RANGE))
        spacing = float(source.spacings[points].mean())
        noise = max(start.noise, LEAST_LOCAL_NOISE) * spacing
        curvature = max(
            FIRST_AMPLITUDE * noise / (NEIGHBOURHOOD_RADIUS * spacing) ** 2,
            start.deformation / np.sqrt(xy.var(axis=0).sum()),
        )
        variances = (noise * scale) ** 2, float(curvature) ** 2
        limits = float(LEAST_LOCAL_NOISE * np.median(source.spacings) * scale) ** 2, NOISE_GROWTH**2 * variances[0]
        neighbours, best = np.ascontiguousarray(source.neighbours), None
        for _ in range(1 + MAX_REPAIRS):
            associations = [Association(scene.geometry, LEAF_SIZE) for _ in range(scene.settings.n_threads)]
            front = Front(source.tree, source.xy, neighbours, source.spacings, linear, share, associations)
            front.run(points.astype(np.int32), np.ascontiguousarray(goals), *variances, limits)
            found = self._hypothesis_of(front, scale)
            if found is None or (best and found.log_bayes_factor < best.log_bayes_factor):
                break
            found.rotation[:], found.nonrigidity = similarity.rotation, max(start.deformation, LEAST_LOCAL_NOISE)
            best, is_sound = found, _are_sound(scene, found)
            if np.count_nonzero(is_sound) < len(xy) / 2 or is_sound.mean() > 1 - WORTH_REPAIRING:
                break
            points, goals = found.matches.sources[is_sound], scene.target.xy[found.matches.targets[is_sound]]
            variances = front.noise, 2 * front.curvature
        return admitted(scene.geometry, best)

    def _hypothesis_of(self, front: Front, scale: float) -> Hypothesis | None:
        """Let the points that the front has reached compete for the targets, and compute B of equation 9."""
        scene, source = self.scene, self.scene.source
        mean, variance = np.asarray(front.mean), np.asarray(front.variance)
        points = np.flatnonzero(variance < np.square(WIDEST_GATE * scale * source.spacings))
        points = points[scene.target.covers(mean[points], scene.settings.n_threads)]
        if len(points) < 3:
            return None
        spacing, count = scale * float(source.spacings[points].mean()), int(front.is_anchor[points].sum())
        found = hypothesis_at(scene, points, mean[points], variance[points], front.noise**0.5, spacing, count)
        found.is_local = True
        own = variance[found.links.sources]
        widening = (front.noise + SEQUENTIAL_VARIANCE * own) / (front.noise + own)
        found.log_bayes_factor -= scene.dims / 2 * float(found.links.weights @ np.log(widening))
        return found


def _linear_part(similarity: Similarity, xy: Floats, goals: Floats) -> Floats:
    """The (d, d) least-squares matrix for row vectors. In directions that the points do not span, the similarity's."""
    centred = xy - similarity.origin
    gram = centred.T @ centred
    gram += LINE_RIDGE * np.trace(gram) * np.eye(len(gram))
    return similarity.scale.item() * similarity.rotation + np.linalg.solve(gram, centred.T @ (goals - similarity(xy)))


def _are_sound(scene: Scene, found: Hypothesis) -> Mask:
    """Which matches lie where the fit has held: within two steps of neighbours, about as many fit as anywhere."""
    source, (sources, targets, _) = scene.source, found.matches
    if not len(sources):
        return np.zeros(0, bool)
    squares = np.square(found.predict(sources) - scene.target.xy[targets]).mean(axis=1)
    fits = np.zeros(len(source))
    fits[sources] = squares < (INLIER_NOISES * found.noise) ** 2
    for _ in range(2):
        fits = fits[source.neighbours].mean(axis=1)
    return fits[sources] >= SOUND * np.quantile(fits[sources], 0.7)
