"""From a few statistics to a match's confidence: equations 17 and 18 of doc/model.md.

The posterior alone is too sure of itself, since real data fit the model only roughly. So the confidence is a product of
three logistic regressions, the same at every size:

    P(the sets are related) * P(the best answer is preferred to its alternatives) * P(the match is right, given both)

Every statistic is signed so that more is better, and no slope is negative, so the confidence is monotone in each.
``benchmarks/calibration.py fit`` prints the coefficients. Run it after any change to the search or the model.
"""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from .._core.inference.hypothesis import Hypothesis, Links
from .._core.inference.ranking import Ranking
from .._inputs.scene import Scene
from .._refine.diagnostics import evenness
from .._support.types import Floats
from .null_model import blur, null_score
from .pixels import most_log_bayes_factor
from .posterior import Posterior

WEAKEST_ALTERNATIVE = -20.0  # Prior: the log Bayes factor of a wrong answer, if the search has found none better
# Prior: a margin outside these limits says no more. It comes from repeated structure, or from curves.
MARGIN_LIMITS = -30.0, 10.0
LEAST_VARIANCE = 10.0  # Prior: of a lead. That of the best of many chance fits is a few units, whatever their size
SUREST = 1e-9  # Tolerance: probabilities are kept this far from 0 and 1
SATURATION = 4.0  # Prior: log odds from which a match's posterior counts only logarithmically, as the tails are inexact
CROWDED = 0.1  # Tolerance, in spacings: targets that are nearer to each other are no harder to tell apart
FAR_OFF = 3.0  # Tolerance, in noise levels: a larger residual says no more
JUST_REFUSED = 0.49  # Tolerance: a confidence just short of the default threshold


class PairStatistics(NamedTuple):
    """Of the hypothesis with the highest log odds, which has k expected matches."""

    intercept: float
    margin: float  # its log odds less the null model's score, within MARGIN_LIMITS
    lead: float  # its log odds less `_score_of_alternative`, in standard errors
    relative_lead: float  # the same lead, over its own log Bayes factor: the copies of a lattice all score highly
    coverage: float  # k as a share of the smaller set
    rigidity: float  # minus the square of its non-rigidity, in radii, up to 1
    precision: float  # minus its noise, in spacings, up to 1
    irregularity: float  # minus its `blur` times the sets' lesser `evenness`: packed sets fit loosely in many ways


class MatchStatistics(NamedTuple):
    """Each is a number, or has one for each match."""

    intercept: float | Floats
    log_odds: float | Floats  # of the match under the best answer, saturated
    sharp_log_odds: float | Floats  # the same, as far as neither heavy noise nor a curve lets matches slip
    supported_log_odds: float | Floats  # the same, times the mean probability of its eight neighbours' matches
    isolation: float | Floats  # the log of CROWDED plus its target's distance to the next, in spacings
    fit: float | Floats  # minus its residual per axis, in noise levels, up to FAR_OFF


# Fitted: on the problems of benchmarks/calibration.py. A few accidents weigh much, so two fits can differ by a third.
RELATED = PairStatistics(
    intercept=-4.36,
    margin=0.02,
    lead=0.48,
    relative_lead=2.64,
    coverage=7.18,
    rigidity=18.87,
    precision=5.9,
    irregularity=7.25,
)
PREFERRED = 0.94  # the slope on the log odds of `Posterior.share`. It has no intercept, so a tie stays one
RIGHT = MatchStatistics(
    intercept=0.34, log_odds=0.45, sharp_log_odds=0.41, supported_log_odds=0.23, isolation=0.3, fit=0.13
)


def probability_related(scene: Scene, ranking: Ranking) -> float:
    """The probability that the top-ranked hypothesis is not a chance fit."""
    return _logistic(sum(slope * value for slope, value in zip(RELATED, pair_statistics(scene, ranking), strict=True)))


def probability_preferred(posterior: Posterior) -> float:
    """That the best answer is the right one, among those that the search has found."""
    return _logistic(PREFERRED * answer_log_odds(posterior))


def confidence(scene: Scene, posterior: Posterior, matches: Links, related: float) -> Floats:
    """Equation 18, for each of the ``matches``. ``related`` is `probability_related`.

    Whoever asks for matches below the default threshold believes that the sets are related. So up to that threshold,
    a match keeps the probability that it has if they are.
    """
    statistics = match_statistics(scene, posterior.best, matches)
    log_odds = sum(slope * value for slope, value in zip(RIGHT, statistics, strict=True))
    if_related = probability_preferred(posterior) / (1 + np.exp(-log_odds))
    return np.maximum(related * if_related, np.minimum(if_related, JUST_REFUSED))


def pair_statistics(scene: Scene, ranking: Ranking) -> PairStatistics:
    best = ranking.hypotheses[0]
    lead = _bounded(scene, best) + best.log_prior - _score_of_alternative(scene, ranking)
    # Each match adds to the variance of a wrong hypothesis' score as far as any place, or any on a curve, would do.
    variance = LEAST_VARIANCE + best.n_expected * (blur(best) + min(best.thinness, 1))
    return PairStatistics(
        intercept=1.0,
        margin=min(max(best.log_odds - null_score(scene, best), MARGIN_LIMITS[0]), MARGIN_LIMITS[1]),
        lead=lead / sqrt(variance),
        relative_lead=lead / (abs(best.log_bayes_factor) - WEAKEST_ALTERNATIVE),
        coverage=best.n_expected / min(len(scene.source), len(scene.target)),
        rigidity=-(min(best.nonrigidity, 1) ** 2),
        precision=-min(best.relative_noise, 1),
        irregularity=-blur(best) * min(evenness(scene.source, scene.dims), evenness(scene.target, scene.dims)),
    )


def answer_log_odds(posterior: Posterior) -> float:
    share = min(max(posterior.share, SUREST), 1 - SUREST)
    return log(share / (1 - share))


def match_statistics(scene: Scene, best: Hypothesis, matches: Links) -> MatchStatistics:
    probabilities = np.minimum(np.maximum(matches.weights, SUREST), 1 - SUREST)
    by_point = np.zeros(len(scene.source))
    by_point[matches.sources] = probabilities
    neighbours, target = scene.source.neighbours, scene.target
    predicted = np.full(scene.source.xy.shape, np.inf)  # another version may have matched points that it does not cover
    predicted[best.points] = best.predicted
    residuals = np.sqrt(np.square(predicted[matches.sources] - target.xy[matches.targets]).mean(axis=1))
    log_odds = SATURATION * np.arcsinh(np.log(probabilities / (1 - probabilities)) / SATURATION)
    return MatchStatistics(
        intercept=1.0,
        log_odds=log_odds,
        sharp_log_odds=log_odds * (1 - blur(best)) * (1 - min(best.thinness, 1)),
        supported_log_odds=log_odds * by_point.take(neighbours[matches.sources]).sum(axis=1) / neighbours.shape[1],
        isolation=np.log(CROWDED + target.distances[matches.targets, 0] / target.spacing),
        fit=-np.minimum(residuals / best.noise, FAR_OFF),
    )


def _score_of_alternative(scene: Scene, ranking: Ranking) -> float:
    """B' of equation 17: the best alternative's log Bayes factor, had it as many matches as the best hypothesis.

    Along a curve any match scores, so a wrong hypothesis could otherwise lead merely by covering more of the curve.
    """
    best, other = ranking.hypotheses[0], ranking.best_alternative()
    if other is None:
        return WEAKEST_ALTERNATIVE
    score = _bounded(scene, other)
    per_match = min(other.thinness, max(score, 0) / max(other.n_expected, 1))
    return max(score + per_match * max(best.n_expected - other.n_expected, 0), WEAKEST_ALTERNATIVE)


def _bounded(scene: Scene, found: Hypothesis) -> float:
    """Its log Bayes factor, within what whole pixels can prove."""
    return min(found.log_bayes_factor, most_log_bayes_factor(scene, found))


def _logistic(log_odds: float) -> float:
    return 1 / (1 + exp(min(-log_odds, 700)))
