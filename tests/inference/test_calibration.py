"""From statistics to confidence: equations 17 and 18 of doc/model.md, and the script that fits their coefficients."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from calibration import fit_product
from hgmatch._core.inference.ranking import Ranking
from hgmatch._inference import calibration
from hgmatch._inference.calibration import JUST_REFUSED, PREFERRED, RELATED, RIGHT, SATURATION
from hgmatch._inference.null_model import null_score
from hgmatch._inference.posterior import Posterior
from hgmatch._refine.diagnostics import evenness
from kernel_scenes import hypothesis_of, scene_of

SCENE = scene_of(*np.random.default_rng(0).random((2, 32, 2)))
ROWS = np.arange(16)


def best_of(log_bayes_factor=12.0, **fields):
    return hypothesis_of(ROWS, ROWS, log_bayes_factor=log_bayes_factor, **{"relative_noise": 0.2} | fields)


def related(best, alternative=4.0):
    other = hypothesis_of(ROWS, ROWS[::-1], log_bayes_factor=alternative)
    return calibration.probability_related(SCENE, Ranking(32, [best, other]))


def test_no_slope_is_negative():
    assert min(*RELATED[1:], PREFERRED, *RIGHT[1:]) >= 0


def test_the_statistics_of_a_pair_by_hand():
    best = best_of(nonrigidity=0.1)
    margin, blur = min(12 - null_score(SCENE, best), 10), (0.2 / 0.3) ** 2
    even = min(evenness(SCENE.source, 2), evenness(SCENE.target, 2))
    lead = (12 - 4) / np.sqrt(10 + 16 * blur)
    statistics = 1, margin, lead, (12 - 4) / (12 + 20), 16 / 32, -(0.1**2), -0.2, -even * blur
    assert related(best) == pytest.approx(expit(np.dot(RELATED, statistics)))


@pytest.mark.parametrize(("thinness", "score"), [(0, 4), (0.25, 4 + 8 * 0.25), (3, 2 * 4)])
def test_an_alternative_on_half_of_a_curve_counts_as_if_it_went_on(thinness, score):
    other = hypothesis_of(ROWS[:8], ROWS[:7:-1], log_bayes_factor=4.0, thinness=thinness)
    statistics = calibration.pair_statistics(SCENE, Ranking(32, [best_of(), other]))
    assert statistics.relative_lead == pytest.approx((12 - score) / (12 + 20))


def test_a_pair_is_likelier_related_with_more_evidence_and_with_less_to_explain_it_away():
    usual = related(best_of())
    assert related(best_of(20.0)) > usual
    assert related(best_of(), alternative=11.0) < usual
    assert related(best_of(nonrigidity=0.3)) < usual
    assert related(best_of(relative_noise=0.5)) < usual


def test_a_tie_between_two_answers_stays_a_tie():
    best = best_of()
    assert calibration.probability_preferred(Posterior(best, best.links, 0.5)) == 0.5


@pytest.mark.parametrize("probability_related", [1, 0.8, 0.01])
def test_the_confidence_by_hand(probability_related):
    rows = np.arange(32)
    best = hypothesis_of(rows, rows, 0.9, thinness=0.5, predicted=SCENE.target.xy + 0.2, noise=0.1, relative_noise=0.15)
    isolation = np.log(0.1 + SCENE.target.distances[:, 0] / SCENE.target.spacing)
    log_odds = SATURATION * np.arcsinh(logit(0.9) / SATURATION)
    statistics = 1, log_odds, log_odds * (1 - 0.25) * (1 - 0.5), log_odds * 0.9, isolation, -2
    if_related = expit(PREFERRED * logit(0.95)) * expit(np.dot(RIGHT, np.broadcast_arrays(*statistics)))
    confidence = calibration.confidence(SCENE, Posterior(best, best.links, 0.95), best.links, probability_related)
    assert_allclose(confidence, np.maximum(probability_related * if_related, JUST_REFUSED))


def test_the_fit_recovers_the_slopes_of_a_product_of_two_regressions():
    rng = np.random.default_rng(0)
    first, second = np.c_[np.ones(20_000), rng.normal(size=20_000)], rng.normal(2, 2, (20_000, 1))
    labels = rng.random(20_000) < expit(first @ [-0.5, 2]) * expit(0.7 * second[:, 0])
    assert_allclose(fit_product([first, second], labels, np.ones(20_000)), [-0.5, 2, 0.7], atol=0.1)
