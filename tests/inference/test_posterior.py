"""The posterior over a few hypotheses, worked out by hand from equations 14 to 16 of doc/model.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from hgmatch._core.inference.ranking import Ranking
from hgmatch._inference import posterior
from hgmatch._inference.posterior import MISFIT, TEMPERATURE, UNSEEN
from kernel_scenes import hypothesis_of

ROWS = np.arange(10)
STRONG = 100.0


def hypothesis(log_bayes_factor, targets=ROWS, probability=1.0, sources=ROWS, **fields):
    own = sources[: len(targets)]
    return hypothesis_of(own, targets, probability, log_bayes_factor=log_bayes_factor, points=sources, **fields)


def average(hypotheses):
    return posterior.average(Ranking(20, hypotheses))


def lead(hypotheses):
    return posterior.lead(Ranking(20, hypotheses))


def share_against(odds):
    """Of an answer whose alternatives have these odds against it."""
    return 1 / (1 + (1 + UNSEEN) * odds)


def probabilities(result, targets):
    """Of the pairs that give row i the partner ``targets[i]``."""
    return result.links.weights[result.links.targets == targets[result.links.sources]]


def test_a_lone_hypothesis_is_the_posterior():
    result = average([hypothesis(-3.0, ROWS[::-1], 0.8)])
    assert result.share == 1
    assert_array_equal(result.links.targets, ROWS[::-1])
    assert_allclose(result.links.weights, 0.8)


def test_equal_alternatives_share_the_probability_and_one_gives_the_whole_answer():
    result = average([hypothesis(STRONG, np.roll(ROWS, shift)) for shift in range(4)])
    assert result.share == pytest.approx(share_against(3))
    assert_array_equal(result.links.targets[result.links.weights > 0], result.best.links.targets)


def test_an_alternative_with_a_negative_log_bayes_factor_gets_its_plain_odds():
    best = hypothesis(0.0)
    result = average([best, hypothesis(-MISFIT * np.log(3), ROWS[::-1])])
    assert result.best is best
    assert result.share == pytest.approx(share_against(1 / 3))


@pytest.mark.parametrize(("behind", "share"), [(13, share_against(1)), (60, 1)])
def test_a_strong_alternative_ties_within_three_standard_errors(behind, share):
    """Ten matches in the plane have a standard error of the root of 20, and three of those are 13.4."""
    best = hypothesis(STRONG)
    result = average([best, hypothesis(STRONG - behind, ROWS[::-1])])
    assert result.best is best
    assert result.share == pytest.approx(share, abs=1e-6)


def test_an_alternative_that_only_lies_along_the_same_curve_is_no_tie():
    best, slid = (hypothesis(STRONG - 13 * shift, np.roll(ROWS, shift), thinness=9.0) for shift in (0, 1))
    assert lead([best, slid]) == 13
    slid.thinness = 8.5  # which leaves it an evidence of 2
    assert lead([best, slid]) == 13 - 2 * 2


def test_two_equally_good_parts_are_no_tie():
    first, second = (hypothesis(STRONG, rows, sources=rows) for rows in (ROWS, ROWS + 10))
    assert average([first, second]).share == pytest.approx(1)


def test_a_guess_settles_a_tie():
    guessed = hypothesis(STRONG - 5, ROWS[::-1], log_prior=5.0)
    result = average([hypothesis(STRONG), guessed])
    assert result.best is guessed
    assert result.share == pytest.approx(share_against(np.exp(-5)))


def test_an_answer_about_other_points_is_no_alternative():
    best, part = hypothesis(STRONG), hypothesis(STRONG / 2, ROWS + 10, sources=ROWS + 10)
    assert lead([best, part]) == np.inf
    assert lead([best, part, hypothesis(-4.0, ROWS[::-1])]) == STRONG + 4
    assert average([best, part]).share == pytest.approx(1)


def test_an_answer_found_many_times_counts_once():
    other = hypothesis(-2.0, ROWS[::-1])
    once, often = (average([hypothesis(-1.0)] * times + [other]) for times in (1, 5))
    assert_allclose(often.links.weights, once.links.weights)
    assert often.share == pytest.approx(once.share)


def test_a_weak_version_of_an_answer_does_not_tip_a_tie():
    result = average([hypothesis(STRONG), hypothesis(STRONG, ROWS[::-1]), hypothesis(STRONG - 9)])
    assert result.share == pytest.approx(share_against(1), rel=0.01)


def test_versions_of_one_answer_are_doubted_only_where_they_differ():
    result = average([hypothesis(STRONG), hypothesis(STRONG, np.r_[1, 0, 2:10])])
    assert result.share == pytest.approx(1)
    assert_allclose(probabilities(result, ROWS), [0.5, 0.5] + [1] * 8)


def test_versions_are_averaged_at_the_temperature():
    """With half their matches in common, they count as two but for 0.5^6."""
    result = average([hypothesis(STRONG), hypothesis(STRONG - MISFIT * TEMPERATURE, np.r_[4, 0:4, 5:10])])
    assert_allclose(probabilities(result, ROWS), [expit(1)] * 5 + [1] * 5, atol=0.01)


def test_a_hypothesis_without_pairs_gives_none():
    assert average([hypothesis(-3.0, ROWS[:0])]).links.weights.shape == (0,)
