"""What a hypothesis' errors say about it, and the parts of it that may grow into a better one."""

from math import log

import numpy as np

from .._core.linalg.similarity import tightest
from .._core.refine.residuals import count_company, errors_around, trend
from .._inputs.point_set import PointSet
from .._inputs.scene import Scene
from .._support.types import Ints, Mask
from .hypothesis import Hypothesis, Seeds

CORE = 0.5  # the share of its matches from which a hypothesis restarts
SMALLEST_HALF = 6  # matches, as many as a seed has
REGULAR = 0.25  # the spread of the distances to near neighbours, over their mean: half that of points at random
SAMPLE = 100  # matches, among which the tightest are sought
TIGHTER = 4.0  # a third of Gaussian errors never fit so many times more tightly than all
UNEVEN = 1.9  # under noise alone, one neighbourhood in twenty fits 1.4 times worse than a third of them do
LEAST_SLIP = 0.015  # spacings: a slip leaves larger mean errors, even along an evenly sampled outline
TREND = 1.5  # standard errors, and more in a large set, where a needless growth is costly


def core_matches(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """The part of a hypothesis that fits best. A part that has slipped by a point fits worse, and so do its borders."""
    best = errors_around(scene.geometry, found).argsort()[: max(3, int(CORE * found.n_sure))]
    return found.sure.sources[best], found.sure.targets[best]


def is_uneven(scene: Scene, found: Hypothesis) -> bool:
    """Whether some neighbourhoods fit so much worse than most that they may have slipped."""
    errors = errors_around(scene.geometry, found)
    errors.sort()
    least = LEAST_SLIP * (1 + scene.source.neighbours.shape[1]) * found.noise / found.relative_noise
    return len(errors) > 0 and bool(errors[len(errors) * 19 // 20] > max(UNEVEN * errors[len(errors) // 3], least))


def tight_matches(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """The matches that one similarity fits best. A loose hypothesis may cover two motions that are each far tighter."""
    step, source, target = found.n_sure // SAMPLE + 1, scene.source.xy, scene.target.xy
    sources, targets = found.sure.sources[::step].copy(), found.sure.targets[::step].copy()
    if (count := max(len(sources) // 3, 2 * max(source.shape[1], 3))) < len(sources):
        errors, level = tightest(source, target, sources, targets, count, scene.settings.allow_reflection)
        if level < (found.noise / TIGHTER) ** 2:
            return sources[errors <= level], targets[errors <= level]
    return sources, targets


def halves(scene: Scene, found: Hypothesis) -> Seeds:
    """Of the sure matches, on each side of the two widest axes. Where one end has slipped, the other may mend it."""
    sources, targets, _ = found.sure
    order, size = scene.source.xy[sources, :2].T.argsort(), max(len(sources) // 2, SMALLEST_HALF)
    places = np.hstack([order[:, :size], order[:, -size:]]).reshape(-1, size)
    return Seeds(sources[places], targets[places])


def has_trend(scene: Scene, found: Hypothesis) -> bool:
    """Whether neighbouring matches err alike, which shows a bend that the hypothesis has not followed."""
    return trend(scene.geometry, found) > TREND + max(log(found.n_sure / SAMPLE), 0) / 2


def has_blanks(scene: Scene, found: Hypothesis) -> bool:
    """Whether it leaves more whole neighbourhoods without a match than its share of matches explains."""
    n_left = len(found.points) - found.n_sure
    expected = n_left * (n_left / len(found.points)) ** scene.source.neighbours.shape[1]
    return int(are_alone(scene.source, found.sure.sources)[found.points].sum()) > 2 * expected + SMALLEST_HALF


def are_alone(points: PointSet, matched: Ints) -> Mask:
    """Which points are neither matched nor have a neighbour that is."""
    is_alone = count_company(points.cloud, matched) == 0
    is_alone[matched] = False
    return is_alone


def is_regular(points: PointSet) -> bool:
    """Whether all are about equally far from their three nearest neighbours, as in a grid."""
    nearest = points.distances[:, :3].ravel()
    return bool(nearest.sum() ** 2 * (1 + REGULAR**2) > len(nearest) * (nearest @ nearest))


def company(points: PointSet, chosen: Ints) -> float:
    """The share of the chosen points' neighbours that are chosen too."""
    return float(count_company(points.cloud, chosen)[chosen].sum()) / len(chosen) / points.neighbours.shape[1]
