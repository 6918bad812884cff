"""Share the points of one set among objects whose positions are predicted (doc/collections.md, equation 3)."""

from typing import NamedTuple

import numpy as np

from ..._core.groupwise.moments import match_moments, student_log_densities
from ..._core.inference.marginals import log_partition, marginals, swap_odds
from ..._core.solvers.assignment import heaviest_matching
from ..._inputs.pair import ANY
from ..._support.types import Floats, Ints
from ..clouds import Cloud
from ..likeness import stacked, trait_log_odds
from ..links import PLAUSIBLE
from .arrays import squared
from .consensus import Consensus

TAIL = 10.0  # Prior: the degrees of freedom of Student's t; a landmark is now and then misplaced by far
ROUNDS = 50  # Budget: of belief propagation
LEAST_ALONE = 1e-3  # Tolerance: belief propagation gives the probability of no partner no more exactly
ROUNDING = 1e-12  # Tolerance: of a mean position, in the collection's unit
MAX_LOG_ODDS = 25.0  # Tolerance: beyond it, sums of odds would lose the 1 that stands for no partner


class Moments(NamedTuple):
    """Per object; `match_moments` defines them."""

    gradients: Floats
    weights: Floats
    variances: Floats
    errors: Floats


class Association(NamedTuple):
    """m objects, each with k candidates among the set's points."""

    candidates: Ints  # (m, k)
    odds: Floats  # (m, k) of each pair, against a missing object and an outlier
    probabilities: Floats  # (m, k)
    moments: Moments
    n_points: int

    @property
    def log_partition(self) -> float:
        """The log of the summed odds of all assignments."""
        return log_partition(self.candidates, self.odds, self.probabilities, self.n_points)

    def matches(self) -> tuple[Ints, Ints, Floats]:
        """One assignment: its objects, their points, and each pair's probability.

        It has the largest product of the marginal probabilities of its pairs, its missing objects and its outliers.
        """
        p = self.probabilities
        missing = np.maximum(1 - p.sum(axis=1), LEAST_ALONE)
        outlier = np.maximum(1 - np.bincount(self.candidates.ravel(), p.ravel(), self.n_points), LEAST_ALONE)
        gains = p / missing[:, None] / outlier[self.candidates]
        usable = (gains > 1) & (p > PLAUSIBLE)
        first = np.r_[0, np.cumsum(usable.sum(axis=1))].astype(np.int64)
        partners = heaviest_matching(first, self.candidates[usable], np.log(gains[usable]), self.n_points)
        chosen = np.where(partners >= 0, np.argmax(self.candidates == partners[:, None], axis=1), -1).astype(np.int32)
        objects = np.flatnonzero(partners >= 0)
        unswapped = 1 / (1 + swap_odds(self.candidates, self.odds, chosen, self.n_points)[objects])
        return objects, partners[objects], np.minimum(self.probabilities[objects, chosen[objects]], unswapped)


def associate(xy: Floats, candidates: Ints, means: Floats, scales: Floats, log_priors: Floats) -> Association:
    """Marginal probabilities over the one-to-one assignments, by belief propagation.

    Each object's partner follows Student's t about its row of ``means`` (m, d), with its matrix of ``scales``
    (m, d, d). That density times exp(``log_priors``) (m, k) is the odds of a pair.
    """
    logs, squares, precisions = student_log_densities(xy, candidates, means, scales, TAIL)
    logs += log_priors
    odds = np.exp(logs - np.maximum(logs.max(axis=1, keepdims=True) - MAX_LOG_ODDS, 0))
    probabilities = marginals(candidates, odds, len(xy), ROUNDS)
    moments = Moments(*match_moments(xy, candidates, means, precisions, squares, probabilities, TAIL))
    return Association(candidates, odds, probabilities, moments, len(xy))


def log_compatibility(consensus: Consensus, cloud: Cloud, candidates: Ints, reach: float | None) -> Floats:
    """The log odds (m, k) that traits give each pair, or -inf if the user's labels or ``max_shift`` forbid it."""
    logs = np.zeros(candidates.shape)
    if consensus.traits.shape[1] and cloud.traits.shape[1]:
        seen = stacked([cloud.traits], consensus.traits.shape[1])[candidates]
        logs += trait_log_odds(consensus.traits[:, None], seen, consensus.parameters.likeness)
    if cloud.kinds.max() != ANY:
        own, other = consensus.kinds[:, None], cloud.kinds[candidates]
        logs[(own != other) & (own != ANY) & (other != ANY)] = -np.inf
    if reach is not None:
        logs[squared(cloud.xy[candidates] - consensus.anchors[:, None]) > (reach + ROUNDING) ** 2] = -np.inf
    return logs
