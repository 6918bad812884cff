"""Weigh hypotheses against each other, and against "the sets are unrelated".

Evidence takes the targets to lie at random. Real ones keep their distance, cluster, or lie on curves and lattices, and
then a wrong overlay earns evidence too. But so does every other wrong overlay, so the leader's rivals measure that.
"""

from typing import NamedTuple

import numpy as np

from .._growth.hypothesis import Hypothesis, Links
from .._support.types import Floats
from .chance import standard_error

DECISIVE = 30.0  # log odds that chance and a flexible warp do not reach
TEMPERATURE = 2.0  # real shapes fit the model only roughly, so differences in evidence count for less than they say
ERRORS_PER_NAT = 1.5  # and between blurred hypotheses, so many standard errors count as one
CHARITY = 16.0  # evidence against a match counts for less still, since every flaw of the model adds to it
NEGLIGIBLE = 8.0  # tempered log odds behind the best
BENEFIT = 2.6  # log odds for a full match before any evidence: people match sets that they believe related
FEW = 10  # points. More have the evidence to speak for themselves, and get less of that benefit
KINDRED = 0.4  # hypotheses that share this much are versions of one answer
UNSEEN = 0.1  # the share of copies that a search which found two may have missed
SIGNIFICANT = 3.0  # standard errors by which a leader must be ahead of a rival that has real evidence too
SUSPICION = 2.0  # a rival's evidence casts doubt on a lead of up to so many times its size


class Verdict(NamedTuple):
    leader: Hypothesis
    links: Links  # the probability of each pair if the leader is broadly right: one consistent answer
    confidence: Floats  # of each of those pairs, all things considered
    share: float  # the probability that the leader is broadly right
    related: float  # and that any hypothesis is


def lead(hypotheses: list[Hypothesis], by_chance: float = 0.0) -> float:
    """The evidence that the first has beyond any other answer, and beyond chance."""
    best = hypotheses[0]
    rivals = (found for found in hypotheses[1:] if found.evidence > 0 and _is_rival(best, found))
    return best.evidence - max([by_chance, *(_levelled(best, found) for found in rivals)])


def weigh(hypotheses: list[Hypothesis], by_chance: float = 0.0) -> Verdict:
    """``by_chance`` is the evidence that the best would have if the sets were unrelated."""
    best = max(hypotheses, key=lambda found: found.evidence)
    raised = {found for found in hypotheses if found is not best and found.evidence > 0 and _is_rival(best, found)}
    standing = {found: _levelled(best, found) if found in raised else found.evidence for found in hypotheses}
    temperature = max(TEMPERATURE, ERRORS_PER_NAT * standard_error(best))
    standing = {found: (own - best.evidence) / temperature + found.prior for found, own in standing.items()}
    top = max(standing.values())
    rivals = sorted((found for found in standing if top - standing[found] < NEGLIGIBLE), key=lambda h: -standing[h])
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
    odds = np.exp(np.array([standing[found] for found in rivals]) - top)
    weights = odds * odds / (likeness**4 @ odds)
    total = weights.sum()
    weights /= total
    if ((odds > 1 - UNSEEN) & (likeness[0] < KINDRED)).any():
        weights *= 1 - UNSEEN
    # A few points can fit by chance in many ways, so a small overlap is less credible.
    log_odds = top + np.log(total) + (best.evidence - by_chance) / TEMPERATURE
    n_points = len(rivals[0].points)
    log_odds += BENEFIT * min(FEW / n_points, 1) ** 2 + np.log(max(table[0].sum(), 1) / n_points)
    related = (1 + np.tanh((log_odds if log_odds > 0 else log_odds / CHARITY) / 2)) / 2

    # A rival that only chance may have put behind takes its share of the confidence, but not the lead.
    may_lead = np.array([found not in raised or found.prior > best.prior + 1 for found in rivals])
    leader = int(np.argmax(overlap @ (weights * may_lead) if may_lead.any() else weights))
    family = weights * (likeness[leader] > KINDRED)
    links = Links(pairs // stride, pairs % stride, family @ table / family.sum())
    confidence = related * (weights @ table)
    return Verdict(rivals[leader], links, confidence, float(related * family.sum()), float(related))


def _is_rival(best: Hypothesis, other: Hypothesis) -> bool:
    """Whether it gives other partners to the points that both match. If those are few, it may be another part."""
    both = best.links, other.links
    sizes = [int(max(links[side].max(initial=0) for links in both)) + 1 for side in (0, 1)]
    keys = (links.sources * sizes[1] + links.targets for links in both)
    _, here, there = np.intersect1d(*keys, assume_unique=True, return_indices=True)
    agreed = both[0].weights[here] @ both[1].weights[there]
    contested = max(
        np.sqrt(np.prod([np.bincount(links[side], links.weights**2, sizes[side]) for links in both], axis=0)).sum()
        for side in (0, 1)
    )
    is_apart = best.is_crisp and best.evidence > DECISIVE and contested < KINDRED / 2 * both[1].weights.sum()
    return bool(agreed <= KINDRED * contested and not is_apart)


def _levelled(best: Hypothesis, rival: Hypothesis) -> float:
    """A rival's evidence, with the part of the best one's lead that may be chance.

    Each match adds the noise of its residual. And the points that only the rival matches show how many a wrong overlay
    can win or lose by luck.
    """
    count, d = max(best.links.weights.sum(), 1), best.expected.shape[1]
    lost = min(np.isin(rival.sure[side], best.sure[side], invert=True).sum() for side in (0, 1))
    error = np.sqrt(count * d + 2 * lost * (best.evidence / count) ** 2)
    return min(best.evidence, rival.evidence + min(SIGNIFICANT * error, SUSPICION * rival.evidence))
