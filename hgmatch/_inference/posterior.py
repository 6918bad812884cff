"""The posterior over the hypotheses, given that the sets are related: equations 14 to 16 of doc/model.md.

Hypotheses that agree on most matches are *versions* of one answer; the others are *alternatives*.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from .._core.inference.hypothesis import Hypothesis, Links
from .._core.inference.ranking import SAME_ANSWER, Ranking, tabulate
from .._support.types import Floats

MISFIT = 2.0  # Prior: real shapes fit the model only roughly, so a log Bayes factor counts half as much as a log prior
TEMPERATURE = 3.0  # Prior: of the average. It is broad, since a tight part of a fit can outweigh a wrong rest
UNSEEN = 0.25  # Prior: for the alternatives that a search has found, it has missed this share as many again
LUCKY_ERRORS = 3.0  # Tolerance: standard errors by which one answer may be ahead of another by luck,
LUCKY_SHARE = 2.0  # Tolerance: but by no more than so many times the other's own evidence
DUPLICATE_POWER = 6  # Tolerance: of their likeness, to which two hypotheses count as one: by half at a likeness of 0.9
NEGLIGIBLE_LOG_WEIGHT = -5.0  # Tolerance: against the best
MAX_AVERAGED = 50  # Budget: hypotheses


class Posterior(NamedTuple):
    """All probabilities are conditional on the sets being related.

    best : the hypothesis that stands for the most probable answer
    links : the probability of each pair if that answer is right, averaged over its versions (equation 16)
    share : the probability of that answer, before calibration
    """

    best: Hypothesis
    links: Links
    share: float


def average(ranking: Ranking) -> Posterior:
    """Average the hypotheses of a ranking that is not empty."""
    first = max(ranking.hypotheses, key=lambda found: found.log_bayes_factor)
    hypotheses = ranking.hypotheses[:MAX_AVERAGED]
    plain = np.array([found.log_bayes_factor / MISFIT + found.log_prior for found in hypotheses]) / TEMPERATURE
    with_luck = plain + np.array([allowance(ranking, first, found) for found in hypotheses]) / MISFIT / TEMPERATURE
    kept = np.flatnonzero(with_luck > with_luck.max() + NEGLIGIBLE_LOG_WEIGHT)
    hypotheses, plain, with_luck = [hypotheses[number] for number in kept], plain[kept], with_luck[kept]
    if len(hypotheses) == 1:
        return Posterior(hypotheses[0], hypotheses[0].links, 1.0)

    sources, targets, table = tabulate(hypotheses)
    overlap = table @ table.T
    norms = np.sqrt(overlap.diagonal()) + 1e-100
    likeness = overlap / norms / norms[:, None]
    np.fill_diagonal(likeness, 1)

    # The best hypothesis is the one that shares most with the average. Luck is no reason to prefer another.
    weights = _weights(plain, likeness)
    best = (overlap @ weights).argmax()
    is_version = likeness[best] > SAME_ANSWER
    versions = (weights + 1e-300) * is_version
    agrees = is_version.copy()
    if hypotheses[best].is_beyond_doubt:  # two bodies that move apart are both right
        agrees |= [not ranking.is_alternative(hypotheses[best], other) for other in hypotheses]
    share = float(_weights(with_luck * TEMPERATURE, likeness)[agrees].sum())
    share /= 1 + UNSEEN * (1 - share)
    return Posterior(hypotheses[best], Links(sources, targets, versions @ table / versions.sum()), share)


def lead(ranking: Ranking) -> float:
    """By how much the first hypothesis is ahead of its best alternative, beyond luck, as a log Bayes factor."""
    best, other = ranking.hypotheses[0], ranking.best_alternative()
    if other is None:
        return np.inf
    ahead = best.log_bayes_factor - other.log_bayes_factor - allowance(ranking, best, other)
    return ahead + MISFIT * (best.log_prior - other.log_prior)


def allowance(ranking: Ranking, best: Hypothesis, other: Hypothesis) -> float:
    """Equation 14: how much of the best one's lead over another answer may be luck. 0 for a version of the same.

    In a grid, all copies fit, and their log Bayes factors differ by noise. Each of the k matches adds the variance d of
    its squared residual. And each point that only the other matches shows that a wrong copy can win or lose a match,
    worth B / k, by luck. An alternative is no such copy if it has no evidence of its own, beyond lying along the same
    curve or surface.
    """
    behind = best.log_bayes_factor - other.log_bayes_factor
    evidence = other.log_bayes_factor - other.thinness * other.n_matches
    if evidence <= 0 or behind <= 0 or not ranking.is_alternative(best, other):
        return 0.0
    count, d = max(best.n_expected, 1), best.predicted.shape[1]
    error = sqrt(count * d + 2 * ranking.count_exclusive(best, other) * (best.log_bayes_factor / count) ** 2)
    return min(behind, LUCKY_ERRORS * error, LUCKY_SHARE * evidence)


def _weights(log_odds: Floats, likeness: Floats) -> Floats:
    """Equation 15: the probability of each hypothesis. One that was reached from several seeds counts once."""
    odds = np.exp(log_odds - log_odds.max()) + 1e-100
    weights = odds * odds / (likeness**DUPLICATE_POWER @ odds)
    return weights / weights.sum()
