"""Weigh hypotheses against each other, and against "the sets are unrelated".

Evidence takes the targets to lie at random. Real ones keep their distance, cluster, or lie on curves and lattices, and
then a wrong overlay earns evidence too. But so does every other wrong overlay, so the leader's rivals measure that.
"""

from math import log, sqrt, tanh
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._core.inference.ranking import DECISIVE, KINDRED, Ranking, tabulate
from .._refine.hypothesis import Hypothesis, Links
from .._support.types import Floats
from .null_model import standard_error

TEMPERATURE = 2.0  # real shapes fit the model only roughly, so differences in evidence count for less than they say
VERSIONS_TEMPERATURE = 6.0  # and less still between versions of one answer, where a tight part can outweigh the rest
CHOICE_TEMPERATURE = 2.5  # between near ties, the answer that shares most with the others is the safer choice
SAME_ANSWER = 6  # the power of their likeness to which two hypotheses count as one: by half at a likeness of 0.9
MAX_WEIGHED = 50  # hypotheses
ERRORS_PER_NAT = 1.5  # and between blurred versions, so many standard errors count as one
RELATED_TEMPERATURE = 1.5  # the same against chance, whose share has been taken off
N_LEVELLING, USUAL_RIVAL = 3, -7.5  # wrong answers, and their mean evidence among twenty points at random
UNRELATED_TEMPERATURE = 16.0  # evidence against a match counts for less still, since every flaw of the model adds to it
NEGLIGIBLE = 8.0  # tempered log odds behind the best
BENEFIT = 5.0  # log odds for a full match before any evidence: people match sets that they believe related
LISTED_BENEFIT = -2.0  # but they list candidates between any two images, to find out whether they are related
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


class _Entry(NamedTuple):
    found: Hypothesis
    sharp: float  # its tempered log odds against the best, as another answer,
    broad: float  # and as a version of the same
    is_raised: bool  # whether they allow for the part of the best one's lead that may be chance


class _Vote(NamedTuple):
    """Among the hypotheses, if the sets are related."""

    leader: Hypothesis
    links: Links
    given: Floats  # the probability of each of those, under all answers
    share: float
    log_total: float  # of the odds of all distinct answers, against the best


def best_rival(ranking: Ranking) -> Hypothesis | None:
    """Of the first: the next that is another answer."""
    best, *others = ranking.hypotheses
    return next((found for found in others if ranking.is_rival(best, found)), None)


def lead(ranking: Ranking) -> float:
    """The evidence that the first has beyond the best other answer."""
    best, rival = ranking.hypotheses[0], best_rival(ranking)
    if rival is None:
        return np.inf
    return best.log_bayes_factor - _levelled(ranking, best, rival) + TEMPERATURE * (best.log_prior - rival.log_prior)


def weigh(ranking: Ranking, by_chance: float = 0.0, benefit: float = BENEFIT) -> Verdict:
    """``by_chance`` is the evidence that the best would have if the sets were unrelated."""
    best = max(ranking.hypotheses, key=attrgetter("log_bayes_factor"))
    entries = _entries(ranking, best)
    first = entries[0].found
    vote = (
        _vote(entries, best)
        if len(entries) > 1
        else _Vote(first, first.links, first.links.weights, 1, entries[0].sharp)
    )
    # A few points can fit by chance in many ways, so a small overlap is less credible.
    prior = benefit * min(FEW / len(first.points), 1) ** 3 + log(max(first.n_expected, 1) / len(first.points))
    level = _level(ranking, best)
    beyond_chance = best.log_bayes_factor + first.log_prior - max(by_chance + min(level, 0), level)
    log_odds = vote.log_total - first.log_prior + beyond_chance / RELATED_TEMPERATURE + prior
    related = (
        1.0
        if vote.leader.is_piecewise
        else (1 + tanh((log_odds if log_odds > 0 else log_odds / UNRELATED_TEMPERATURE) / 2)) / 2
    )
    # A pair that is refused anyway keeps its own probability, since people mostly match sets that are related.
    confidence = np.maximum(related * vote.given, np.minimum(vote.given, min(related, REFUSED)))
    return Verdict(vote.leader, vote.links, confidence, related * vote.share, related)


def _entries(ranking: Ranking, best: Hypothesis) -> list[_Entry]:
    """The hypotheses that are not negligible, the likeliest first."""
    entries, temperature = [], max(VERSIONS_TEMPERATURE, ERRORS_PER_NAT * standard_error(best))
    for found in ranking.hypotheses:
        is_raised = found is not best and found.log_bayes_factor > 0 and ranking.is_rival(best, found)
        behind = best.log_bayes_factor - (_levelled(ranking, best, found) if is_raised else found.log_bayes_factor)
        entries.append(
            _Entry(found, found.log_prior - behind / TEMPERATURE, (found.log_prior - behind) / temperature, is_raised)
        )
    entries.sort(key=attrgetter("sharp"), reverse=True)
    least = entries[0].sharp - NEGLIGIBLE, max(entry.broad for entry in entries) - NEGLIGIBLE / 2
    return [entry for entry in entries[:MAX_WEIGHED] if entry.sharp > least[0] or entry.broad > least[1]]


def _vote(entries: list[_Entry], best: Hypothesis) -> _Vote:
    weighed = [entry.found for entry in entries]
    sharp, broad = np.array([entry[1:3] for entry in entries]).T
    sources, targets, table = tabulate(weighed)
    overlap = table @ table.T
    norms = np.sqrt(overlap.diagonal()) + 1e-100
    likeness = overlap / norms / norms[:, None]
    likeness.flat[:: len(weighed) + 1] = 1

    weights, log_total = _distinct(sharp, likeness)
    if ((sharp - sharp[0] > log(1 - UNSEEN)) & (likeness[0] < KINDRED)).any():
        weights *= 1 - UNSEEN
    # A rival that only chance may have put behind takes its share of the confidence, but not the lead.
    may_lead = [not entry.is_raised or entry.found.log_prior > best.log_prior + 1 for entry in entries]
    votes = _distinct(sharp * TEMPERATURE / CHOICE_TEMPERATURE, likeness)[0]
    leader = (overlap @ (votes * may_lead) if any(may_lead) else weights).argmax()
    is_version = likeness[leader] > KINDRED
    share, versions = float(weights @ is_version), (_distinct(broad, likeness)[0] + 1e-300) * is_version
    links = Links(sources, targets, versions @ table / versions.sum())
    return _Vote(weighed[leader], links, share * links.weights + (weights * ~is_version) @ table, share, log_total)


def _level(ranking: Ranking, best: Hypothesis) -> float:
    """By how much the next best answers, which are surely chance, do better on these sets than is usual."""
    answers = [best]
    for found in ranking.hypotheses[:MAX_WEIGHED] if best.log_bayes_factor < 2 * DECISIVE else ():
        if len(answers) <= N_LEVELLING and all(ranking.is_rival(other, found) for other in answers):
            answers.append(found)
    excess = sum(found.log_bayes_factor - USUAL_RIVAL for found in answers[1:]) / N_LEVELLING
    return min(max(excess, USUAL_RIVAL), -USUAL_RIVAL)


def _distinct(log_odds: Floats, likeness: Floats) -> tuple[Floats, float]:
    """Probabilities, and the log of the total odds. An answer that was reached from several starts counts once."""
    odds = np.exp(log_odds - (top := log_odds.max())) + 1e-100
    weights = odds * odds / (likeness**SAME_ANSWER @ odds)
    return weights / (total := weights.sum()), float(top) + log(total)


def _levelled(ranking: Ranking, best: Hypothesis, rival: Hypothesis) -> float:
    """A rival's evidence, with the part of the best one's lead that may be chance.

    Each match adds the noise of its residual. And the points that only the rival matches show how many a wrong overlay
    can win or lose by luck.
    """
    count, d = max(best.n_expected, 1), best.expected.shape[1]
    error = sqrt(count * d + 2 * ranking.count_lost(best, rival) * (best.log_bayes_factor / count) ** 2)
    return min(
        best.log_bayes_factor,
        rival.log_bayes_factor + min(SIGNIFICANT * error, SUSPICION * max(rival.log_bayes_factor, 0)),
    )
