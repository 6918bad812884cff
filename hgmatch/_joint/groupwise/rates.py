"""How often objects are seen, how many points are outliers, and how alike the traits of one object's points are.

An object's *count* is the number of sets that show it, and its *exposure* the number that cover its place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from ..likeness import fit_likeness
from ..poses import Footprint

FIRST_RATE = 0.7  # Prior: at which an object of one set is in another, until the group tells
EXCEPTION = 12.0  # Prior: log odds against a set that is cropped, or has other rates than the rest
MOST_RELIABLE = 4.0  # Prior: no object is missed so many times less often than the usual one
RARE_OBJECT = 0.1  # Prior: the probability that a point is a rare object, where it looks like an outlier


class SetRates(NamedTuple):
    """The rates that hold for one set."""

    objects: Floats  # the probability that each is in the set
    outliers: float
    log_prior: float = 0.0  # below 0 if they are not the usual ones

    @classmethod
    def estimate(cls, objects: Floats, outliers: float, presence: Floats, in_view: Mask, n_covered: int) -> "SetRates":
        """From the usual rates, and each object's probability of a partner among the set's ``n_covered`` points.

        A set that clearly shows fewer of the objects in its view, or more outliers, is allowed rates of its own.
        """
        rates, n_matches = cls(objects, outliers), max(presence.sum(), 1)
        depth, missed = n_matches / max(objects[in_view].sum(), n_matches), objects[in_view & (presence <= 0.5)]
        if n_matches * np.log(depth) + np.log((1 - depth * missed) / (1 - missed)).sum() > EXCEPTION:
            rates = cls(depth * objects, outliers, -EXCEPTION)
        share = max(1 - n_matches / n_covered, outliers)
        if n_covered * (share * np.log(share / outliers) + outliers - share) > EXCEPTION:
            rates = cls(rates.objects, share, rates.log_prior - EXCEPTION)
        return rates

    def log_all_unmatched(self, in_view: Mask, n_covered: int) -> float:
        """The log odds, against the null model, that every object in view is missing and every point an outlier."""
        log_outliers = n_covered * (np.log(self.outliers) + 1 - self.outliers)
        return float(np.log1p(-self.objects[in_view]).sum() + log_outliers + self.log_prior)


def exposures(positions: Floats, counts: Ints, footprints: Sequence[Footprint]) -> Ints:
    """Of the objects at these positions."""
    order = np.argsort(positions[:, 0], kind="stable")
    positions, covering = positions[order], np.zeros(len(positions), np.intp)
    along = np.ascontiguousarray(positions[:, 0])
    for footprint in footprints:
        near = slice(
            *along.searchsorted([footprint.centre[0] - footprint.radius, footprint.centre[0] + footprint.radius])
        )
        covering[order[near]] += footprint.covers(positions[near])
    return np.maximum(covering, counts)


def learn_rates(counts: Ints, exposure: Ints) -> tuple[float, float]:
    """The `Parameters` ``rate`` and ``outliers``.

    In a complete collection they approach 1 and 0 as the sets add up, and so forbid a label to slip.
    """
    n_points = counts[exposure > 1].sum()  # that another set covers
    share = counts @ (counts - 1) / max(int(counts @ (exposure - 1)), 1)
    rate = (share * n_points + 1) / (n_points + 2)
    outliers = (np.sum((counts == 1) & (exposure > 1)) + 0.5) / (n_points + 1)
    return float(rate), float(outliers)


def object_rates(counts: Ints, exposure: Ints, rate: float, outliers: float) -> Floats:
    """How likely each object is to be in one more set. A point that only one of many sets has is likely an outlier."""
    rates = (counts - 1 + rate) / exposure
    as_object = (1 - rate) ** (exposure - 1) * (1 - outliers)
    seen_once = np.maximum(rate * as_object / (as_object + outliers), RARE_OBJECT * rates)
    return np.minimum(np.where(counts == 1, seen_once, rates), 1 - (1 - rate) / MOST_RELIABLE)


def learn_likeness(traits: Floats, objects: Ints) -> Floats:
    """Per column of ``traits``, which are standard normal or NaN, the correlation between the points of one object."""
    order = np.argsort(objects, kind="stable")
    same = np.flatnonzero(np.diff(objects[order]) == 0)
    return fit_likeness(traits[order[same]], traits[order[same + 1]], np.ones(len(same)))
