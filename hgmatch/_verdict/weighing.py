"""Weigh hypotheses against each other, and against "the sets are unrelated".

Evidence takes the targets to lie at random. Real ones keep their distance, cluster, or lie on curves and lattices, and
then a wrong overlay earns evidence too. But so does every other wrong overlay, so the leader's rivals measure that.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._core.ranking import DECISIVE, KINDRED, Ranking
from .._growth.hypothesis import Hypothesis, Links
from .._support.types import Floats, Ints
from .chance import standard_error

TEMPERATURE = 2.0  # real shapes fit the model only roughly, so differences in evidence count for less than they say
VERSIONS_TEMPERATURE = 6.0  # and less still between versions of one answer, where a tight part can outweigh the rest
MAX_WEIGHED = 50  # hypotheses
ERRORS_PER_NAT = 1.5  # and between blurred versions, so many standard errors count as one
RELATED_TEMPERATURE = 1.5  # the same against chance, whose share has been taken off
N_LEVELLING, USUAL_RIVAL = 3, -7.5  # wrong answers, and their mean evidence among twenty points at random
DOUBTING_TEMPERATURE = 16.0  # evidence against a match counts for less still, since every flaw of the model adds to it
NEGLIGIBLE = 8.0  # tempered log odds behind the best
BENEFIT = 5.0  # log odds for a full match before any evidence: people match sets that they believe related
FEW = 10  # points. More have the evidence to speak for themselves, and get less of that benefit
REFUSED = 0.49  # a confidence just short of the default threshold
UNSEEN = 0.1  # the share of copies that a search which found two may have missed
SIGNIFICANT = 3.0  # standard errors by which a leader must be ahead of a rival that has real evidence too
SUSPICION = 2.0  # a rival's evidence casts doubt on a lead of up to so many times its size


class Verdict(NamedTuple):
    leader: Hypothesis
    links: Links  # the probability of each pair if the leader is broadly right: one consistent answer
    confidence: Floats  # of each of those pairs, all things considered
    share: float  # the probability that the leader is broadly right
    related: float  # and that any hypothesis is


def best_rival(ranking: Ranking) -> Hypothesis | None:
    """Of the first: the next that is another answer."""
    best, *others = ranking.hypotheses
    return next((found for found in others if ranking.is_rival(best, found)), None)


def lead(ranking: Ranking) -> float:
    """The evidence that the first has beyond the best other answer."""
    best, rival = ranking.hypotheses[0], best_rival(ranking)
    if rival is None:
        return np.inf
    return best.evidence - _levelled(ranking, best, rival) + TEMPERATURE * (best.prior - rival.prior)


def weigh(ranking: Ranking, by_chance: float = 0.0) -> Verdict:
    """``by_chance`` is the evidence that the best would have if the sets were unrelated."""
    hypotheses = ranking.hypotheses
    best = max(hypotheses, key=lambda found: found.evidence)
    raised = {found for found in hypotheses if found is not best and found.evidence > 0 and ranking.is_rival(best, found)}
    behind = np.array([best.evidence - (_levelled(ranking, best, one) if one in raised else one.evidence) for one in hypotheses])
    priors, error = np.array([found.prior for found in hypotheses]), ERRORS_PER_NAT * standard_error(best)
    sharp, broad = priors - behind / TEMPERATURE, (priors - behind) / max(VERSIONS_TEMPERATURE, error)
    kept = np.argsort(-sharp, kind="stable")[:MAX_WEIGHED]
    kept = kept[(sharp[kept] > sharp.max() - NEGLIGIBLE) | (broad[kept] > broad.max() - NEGLIGIBLE / 2)]
    weighed, sharp, broad = [hypotheses[number] for number in kept], sharp[kept], broad[kept]
    pairs, table = _tabulate(weighed)
    overlap, counts = table @ table.T, table.sum(axis=1)
    norms = np.sqrt(np.diag(overlap)) + 1e-100
    likeness = overlap / norms / norms[:, None]
    np.fill_diagonal(likeness, 1)

    weights, log_total = _distinct(sharp, likeness)
    if ((sharp - sharp[0] > np.log(1 - UNSEEN)) & (likeness[0] < KINDRED)).any():
        weights *= 1 - UNSEEN
    # A few points can fit by chance in many ways, so a small overlap is less credible.
    n_points = len(weighed[0].points)
    prior = BENEFIT * min(FEW / n_points, 1) ** 3 + np.log(max(counts[0], 1) / n_points)
    level = _level(ranking, best)
    log_odds = (
        log_total
        - weighed[0].prior
        + (best.evidence + weighed[0].prior - max(by_chance + min(level, 0), level)) / RELATED_TEMPERATURE
        + prior
    )
    related = float(1 + np.tanh((log_odds if log_odds > 0 else log_odds / DOUBTING_TEMPERATURE) / 2)) / 2

    # A rival that only chance may have put behind takes its share of the confidence, but not the lead.
    may_lead = np.array([found not in raised or found.prior > best.prior + 1 for found in weighed])
    votes = _distinct(broad, likeness)[0]
    leader = int(np.argmax(overlap @ (weights * may_lead) if may_lead.any() else weights))
    is_version = likeness[leader] > KINDRED
    share, versions = float(weights[is_version].sum()), votes * is_version + 1e-300 * is_version
    links = Links(*pairs, versions @ table / versions.sum())
    given = share * links.weights + (weights * ~is_version) @ table
    # A pair that is refused anyway keeps its own probability, since people mostly match sets that are related.
    confidence = np.maximum(related * given, np.minimum(given, min(related, REFUSED)))
    return Verdict(weighed[leader], links, confidence, related * share, related)


def _level(ranking: Ranking, best: Hypothesis) -> float:
    """By how much the next best answers, which are surely chance, do better on these sets than is usual."""
    answers = [best]
    for found in ranking.hypotheses[:MAX_WEIGHED] if best.evidence < 2 * DECISIVE else ():
        if len(answers) <= N_LEVELLING and all(ranking.is_rival(other, found) for other in answers):
            answers.append(found)
    excess = [found.evidence - USUAL_RIVAL for found in answers[1:]]
    return float(np.clip(np.sum(excess) / N_LEVELLING, USUAL_RIVAL, -USUAL_RIVAL))


def _tabulate(hypotheses: list[Hypothesis]) -> tuple[tuple[Ints, Ints], Floats]:
    """All their pairs, and the probability of each under each."""
    stride = max(int(found.links.targets.max(initial=0)) for found in hypotheses) + 1
    keys = [found.links.sources * stride + found.links.targets for found in hypotheses]
    pairs, places = np.unique(np.concatenate(keys), return_inverse=True)
    table = np.zeros((len(hypotheses), len(pairs)))
    rows = np.repeat(np.arange(len(keys)), list(map(len, keys)))
    table[rows, places] = np.concatenate([found.links.weights for found in hypotheses])
    return np.divmod(pairs, stride), table


def _distinct(log_odds: Floats, likeness: Floats) -> tuple[Floats, float]:
    """Probabilities, and the log of the total odds. An answer that was reached from several starts counts once."""
    odds = np.exp(log_odds - log_odds.max()) + 1e-100
    weights = odds * odds / (likeness**4 @ odds)
    return weights / weights.sum(), float(log_odds.max() + np.log(weights.sum()))


def _levelled(ranking: Ranking, best: Hypothesis, rival: Hypothesis) -> float:
    """A rival's evidence, with the part of the best one's lead that may be chance.

    Each match adds the noise of its residual. And the points that only the rival matches show how many a wrong overlay
    can win or lose by luck.
    """
    count, d = max(best.n_expected, 1), best.expected.shape[1]
    error = sqrt(count * d + 2 * ranking.count_lost(best, rival) * (best.evidence / count) ** 2)
    return min(best.evidence, rival.evidence + min(SIGNIFICANT * error, SUSPICION * max(rival.evidence, 0)))
