"""Weigh hypotheses against each other, and against "the sets are unrelated"."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp, softmax

from .._growth.hypothesis import Hypothesis, Links
from .._inputs.point_set import PointSet
from .._support.types import Floats

TEMPERATURE = 2.0  # real shapes fit the model only roughly, so differences in evidence count for less than they say
CHARITY = 16.0  # evidence against a match counts for less still, since every flaw of the model adds to it
NEGLIGIBLE = 8.0  # tempered log odds behind the best
BENEFIT = 2.3  # log odds for a full match before any evidence: people match sets that they believe related
KINDRED = 0.4  # hypotheses that share this much are versions of one answer
NO_ACCIDENT = 10.0  # evidence that a second answer reaches only where the target repeats itself
UNSEEN = 0.1  # the share of copies that a search which found two may have missed
SIGNIFICANT = 3.0  # standard errors by which one answer must fit more tightly than another
ROUNDING = 1e-4  # of the spacing: errors below this are all alike


class Verdict(NamedTuple):
    leader: Hypothesis
    links: Links  # the probability of each pair if the leader is broadly right: one consistent answer
    confidence: Floats  # of each of those pairs, all things considered
    share: float  # the probability that the leader is broadly right


def weigh(hypotheses: list[Hypothesis], unrelated: float = 0.0) -> Verdict:
    """``hypotheses`` has the best first, and ``unrelated`` is the evidence for no match."""
    best = hypotheses[0].evidence
    rivals = [found for found in hypotheses if best - found.evidence < NEGLIGIBLE * TEMPERATURE]
    stride = max(int(found.links.targets.max(initial=0)) for found in rivals) + 1
    keys = [found.links.sources * stride + found.links.targets for found in rivals]
    pairs = np.unique(np.concatenate(keys))
    table = np.zeros((len(rivals), len(pairs)))
    for row, key, found in zip(table, keys, rivals, strict=True):
        row[np.searchsorted(pairs, key)] = found.links.weights

    overlap = table @ table.T
    norms = np.sqrt(np.diag(overlap)) + 1e-100
    likeness = overlap / norms / norms[:, None]
    np.fill_diagonal(likeness, 1)
    # An answer that was reached from several starts counts once, and its weaker versions take little from it.
    tempered = np.array([found.evidence for found in rivals]) / TEMPERATURE
    log_weights = 2 * tempered - logsumexp(tempered[None], axis=1, b=likeness**4)
    weights = softmax(log_weights)
    if any(found.evidence == best and like < KINDRED for found, like in zip(rivals, likeness[0], strict=True)):
        weights *= 1 - UNSEEN
    # A few points can fit by chance in many ways, so a small overlap is less credible.
    prior = BENEFIT + np.log(max(table[0].sum(), 1) / len(rivals[0].points))
    log_odds = logsumexp(log_weights) - unrelated / TEMPERATURE + prior
    related = expit(log_odds if log_odds > 0 else log_odds / CHARITY)

    leader = int(np.argmax(overlap @ weights))
    family = weights * (likeness[leader] > KINDRED)
    links = Links(pairs // stride, pairs % stride, family @ table / family.sum())
    return Verdict(rivals[leader], links, np.minimum(weights @ table, related), float(min(family.sum(), related)))


def level_ties(hypotheses: list[Hypothesis], target: PointSet) -> list[Hypothesis]:
    """Give the best one's evidence to other answers that match as many points as tightly, but for chance.

    Evidence takes the targets to lie at random. Among the copies in a grid, it would let noise and density choose.
    """
    best = hypotheses[0]
    count = len(best.partners)

    def error(found: Hypothesis) -> float:
        expected = found.expected[np.searchsorted(found.points, found.sure.sources)]
        return float(np.sqrt(np.square(expected - target.xy[found.sure.targets]).mean()))

    def is_tied(found: Hypothesis) -> bool:
        left_over = min(len(best.points), len(target)) - count
        return (
            found.evidence > NO_ACCIDENT
            and len(found.partners.items() & best.partners.items()) < KINDRED * count
            and len(found.partners) >= max(count - np.sqrt(left_over), 1)
            and error(found) - ROUNDING * target.spacing
            <= error(best) * np.exp(SIGNIFICANT / np.sqrt(count * target.xy.shape[1]))
        )

    levelled = (replace(found, evidence=best.evidence) if is_tied(found) else found for found in hypotheses)
    return sorted(levelled, key=lambda found: -found.evidence)
