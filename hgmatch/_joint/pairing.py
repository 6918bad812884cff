"""Share the points of one set among objects whose positions are predicted."""

from typing import NamedTuple

import numpy as np

from .._core.inference.marginals import log_partition, marginals, swap_odds
from .._core.solvers.assignment import heaviest_matching
from .._core.spatial.point_tree import PointTree
from .._inputs.pair import ANY
from .._support.types import Floats, Ints, Mask
from .clouds import Cloud, widened
from .field import log_density, squared

CANDIDATES = 6  # the nearest points of each prediction
ROUNDS = 30  # of belief propagation, at most
PLAUSIBLE = 0.15  # a less likely pair is not made
ROUNDING = 1e-12  # of a mean position, in the collection's unit
SUREST = 25.0  # log odds; beyond them, sums of odds would lose the 1 that stands for no partner
TRAIT_LIMIT = 5.0  # log odds: traits are weak evidence, and rule nothing out
FIRST_LIKENESS, LIKENESS_WEIGHT, MOST_LIKENESS = 0.5, 5.0, 0.98  # the correlation of a trait between partners


class Expected(NamedTuple):
    """Objects, and what is known of them apart from where they are predicted."""

    rates: Floats  # the probability that each is in the set
    kinds: Ints
    traits: Floats
    likeness: Floats  # per trait, the correlation between an object's value and its point's
    anchors: Floats  # no partner is further than ``reach`` from these, in the set's own coordinates
    reach: Floats | None


class Pairing(NamedTuple):
    objects: Ints  # of each pair
    points: Ints
    probability: Floats
    candidates: Ints  # (n_objects, k)
    weights: Floats  # the probability of each candidate
    odds: Floats

    @property
    def log_odds(self) -> float:
        """Of all ways to pair against no pair at all: the Bethe estimate."""
        return log_partition(self.candidates, self.odds, self.weights, self.candidates.max() + 1)

    def blend(self, xy: Floats) -> tuple[Floats, Floats]:
        """For each pair, the mean position of its object's likely partners, and their variance about it."""
        weights, near = self.weights[self.objects], xy[self.candidates[self.objects]]
        weights = weights / weights.sum(axis=1, keepdims=True)
        mean = np.einsum("nk,nki->ni", weights, near)
        return mean, (weights * squared(near - mean[:, None])).sum(axis=1) / xy.shape[1]


def pair_off(
    expected: Expected,
    predicted: Floats,
    variances: Floats,
    tail: float,
    cloud: Cloud,
    tree: PointTree,
    log_strays: Floats,
) -> Pairing:
    """``tree`` has the cloud's points in the predictions' frame, and ``log_strays`` the density of new points there."""
    distances, candidates = tree.query(predicted, min(CANDIDATES, len(cloud)))
    logs = log_density(distances**2, variances[:, None], predicted.shape[1], tail) - log_strays[candidates]
    logs += np.log(expected.rates / (1 - expected.rates))[:, None]
    if expected.traits.shape[1] and cloud.traits.shape[1]:
        logs += _trait_logs(expected, widened(cloud.traits, expected.traits.shape[1])[candidates])
    logs -= np.maximum(logs.max(axis=1, keepdims=True) - SUREST, 0)
    odds = np.exp(logs) * allowed(expected, np.arange(len(predicted))[:, None], cloud, candidates)
    weights = marginals(candidates, odds, len(cloud), ROUNDS)

    usable = weights > PLAUSIBLE
    first = np.r_[0, np.cumsum(usable.sum(axis=1))].astype(np.int64)
    partners = heaviest_matching(first, candidates[usable], weights[usable], len(cloud))
    chosen = np.where(partners >= 0, np.argmax(candidates == partners[:, None], axis=1), -1).astype(np.int32)
    objects = np.flatnonzero(partners >= 0)
    unswapped = 1 / (1 + swap_odds(candidates, odds, chosen, len(cloud))[objects])
    probability = np.minimum(weights[objects, chosen[objects]], unswapped)
    return Pairing(objects, partners[objects], probability, candidates, weights, odds)


def allowed(expected: Expected, objects: Ints, cloud: Cloud, points: Ints) -> Mask:
    """Which pairs the user's labels and ``max_shift`` permit."""
    own, other = expected.kinds[objects], cloud.kinds[points]
    permitted = (own == other) | (own == ANY) | (other == ANY)
    if expected.reach is not None:
        permitted &= (
            np.sqrt(squared(cloud.xy[points] - expected.anchors[objects])) <= expected.reach[objects] + ROUNDING
        )
    return permitted


def likeness_of(first: Floats, second: Floats) -> Floats:
    """From the traits of partners, row by row."""
    squares = np.square(first - second)
    seen = np.isfinite(squares).sum(axis=0)
    apart = (np.nansum(squares, axis=0) / 2 + LIKENESS_WEIGHT * (1 - FIRST_LIKENESS)) / (seen + LIKENESS_WEIGHT)
    return np.clip(1 - apart, 0, MOST_LIKENESS)


def _trait_logs(expected: Expected, seen: Floats) -> Floats:
    """A partner's traits are normal about the object's, and any other point's are standard normal."""
    rest = 1 - expected.likeness**2
    logs = seen**2 - (seen - expected.likeness * expected.traits[:, None]) ** 2 / rest - np.log(rest)
    return np.clip(np.nansum(logs, axis=2) / 2, -TRAIT_LIMIT, TRAIT_LIMIT)
