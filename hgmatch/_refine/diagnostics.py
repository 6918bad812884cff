"""What a hypothesis' residuals, and the points that it leaves unmatched, say about where it is wrong."""

from math import log

import numpy as np

from .._core.inference.hypothesis import Hypothesis
from .._core.linalg.similarity import tightest
from .._core.refine.residuals import count_chosen_neighbours, errors_around, trend
from .._inputs.point_set import PointSet
from .._inputs.scene import Scene
from .._support.types import Ints, Mask

SEED_SIZE = 6  # Tolerance: the fewest matches that are worth a restart, as many as a seed from triangles has
REGULAR = 0.7  # Tolerance: on `evenness`, as of a grid of three rows or more, stretched up to twofold
TINY = 1e-100  # Tolerance: keeps a ratio of distances finite where they underflow
TIGHT_SAMPLE = 100  # Budget: matches, among which the tightest are sought
TIGHTER = 4.0  # Tolerance: a third of Gaussian errors never fit so many times more tightly than all
UNEVEN = 1.9  # Tolerance: under noise alone, one neighbourhood in twenty fits 1.4 times worse than a third of them do
LEAST_SLIP = 0.015  # Tolerance, in spacings: a slip leaves larger mean errors, even along an evenly sampled outline
TREND = 1.5  # Tolerance: standard errors, and more among many matches, where a needless refinement is costly


def best_half(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """The matches whose neighbourhoods fit best. A part that has slipped by a point fits worse, as do its borders."""
    best = errors_around(scene.geometry, found).argsort()[: max(3, found.n_matches // 2)]
    return found.matches.sources[best], found.matches.targets[best]


def is_uneven(scene: Scene, found: Hypothesis) -> bool:
    """Whether some neighbourhoods fit so much worse than most that they may have slipped."""
    errors = np.sort(errors_around(scene.geometry, found))
    if not len(errors):
        return False
    least = LEAST_SLIP * (1 + scene.source.neighbours.shape[1]) * found.noise / found.relative_noise
    return bool(errors[len(errors) * 19 // 20] > max(UNEVEN * errors[len(errors) // 3], least))


def tight_matches(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints, bool]:
    """A sample of the matches, and False; or, if one similarity fits a third of them far better, those and True.

    A loose hypothesis may cover two motions that are each much tighter.
    """
    step, source, target = found.n_matches // TIGHT_SAMPLE + 1, scene.source.xy, scene.target.xy
    sources, targets = found.matches.sources[::step].copy(), found.matches.targets[::step].copy()
    count = max(len(sources) // 3, SEED_SIZE, 2 * source.shape[1])
    if count < len(sources):
        squares, level = tightest(source, target, sources, targets, count, scene.settings.allow_reflection)
        if level < (found.noise / TIGHTER) ** 2:
            return sources[squares <= level], targets[squares <= level], True
    return sources, targets, False


def has_trend(scene: Scene, found: Hypothesis) -> bool:
    """Whether neighbouring matches err alike, which shows a deformation that the hypothesis has not followed."""
    return trend(scene.geometry, found) > TREND + max(log(found.n_matches / TIGHT_SAMPLE), 0) / 2


def has_holes(scene: Scene, found: Hypothesis) -> bool:
    """Whether it leaves more whole neighbourhoods without a match than its share of matches explains."""
    n_left = len(found.points) - found.n_matches
    expected = n_left * (n_left / len(found.points)) ** scene.source.neighbours.shape[1]
    return int(are_isolated(scene.source, found.matches.sources)[found.points].sum()) > 2 * expected + SEED_SIZE


def are_isolated(points: PointSet, matched: Ints) -> Mask:
    """Which points are neither ``matched`` nor have a neighbour that is."""
    is_isolated = count_chosen_neighbours(points.cloud, matched) == 0
    is_isolated[matched] = False
    return is_isolated


def evenness(points: PointSet, dims: int) -> float:
    """How far a set's points keep their distance: 0 if they lie at random or cluster, and about 1 if they are packed.

    It is the mean log of the volume within a point's nearest neighbour over that within its k-th, less the mean of
    that in a Poisson process, which is minus the harmonic number of k - 1.
    """
    if (key := (evenness, dims)) not in points.derived:
        ratios = np.maximum(points.distances[:, 0] / np.maximum(points.distances[:, -1], TINY), TINY)
        harmonic = sum(1 / rank for rank in range(1, points.distances.shape[1]))
        points.derived[key] = max(dims * float(np.log(ratios).sum()) / len(points) + harmonic, 0)
    return points.derived[key]


def local_inlier_share(points: PointSet, matched: Ints) -> float:
    """The share of the matched points' neighbours that are matched too."""
    counts = count_chosen_neighbours(points.cloud, matched)
    return float(counts[matched].sum()) / len(matched) / points.neighbours.shape[1]
