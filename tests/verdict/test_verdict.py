import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from hgmatch._growth.hypothesis import Hypothesis, Links
from hgmatch._verdict.weighing import BENEFIT, CHARITY, NEGLIGIBLE, TEMPERATURE, UNSEEN, weigh

ROWS = np.arange(10)
DECISIVE = 100.0
PRIOR = BENEFIT + np.log(0.8)  # when 80% of the points are matched


def hypothesis(evidence, targets=ROWS, probability=1.0):
    links = Links(ROWS[: len(targets)], targets, np.full(len(targets), probability))
    return Hypothesis(evidence, ROWS, np.zeros((10, 2)), links, links.weights, np.eye(2), 0.1, 0.1, 0.0)


def confidence_in(verdict, targets):
    """Of the pairs that give row i the partner ``targets[i]``."""
    return verdict.confidence[verdict.links.targets == targets[verdict.links.sources]]


@pytest.mark.parametrize(
    ("evidence", "share"),
    [(1e6, 1), (3, expit(3 / TEMPERATURE + PRIOR)), (-9, expit((-9 / TEMPERATURE + PRIOR) / CHARITY)), (-1e6, 0)],
)
def test_a_lone_hypothesis_is_weighed_against_unrelated_sets(evidence, share):
    verdict = weigh([hypothesis(evidence, ROWS[::-1], 0.8)])
    assert verdict.share == pytest.approx(share)
    assert_array_equal(verdict.links.targets, ROWS[::-1])
    assert_allclose(verdict.links.weights, 0.8)
    assert_allclose(verdict.confidence, min(0.8, share))


def test_equal_rivals_share_the_confidence_and_one_gives_the_whole_answer():
    verdict = weigh([hypothesis(DECISIVE, np.roll(ROWS, shift)) for shift in range(4)])
    assert verdict.share == pytest.approx((1 - UNSEEN) / 4)
    assert_allclose(verdict.confidence, np.full(40, (1 - UNSEEN) / 4))
    assert_array_equal(verdict.links.targets[verdict.links.weights > 0], verdict.leader.links.targets)


def test_a_weaker_rival_gets_its_tempered_odds():
    best = hypothesis(DECISIVE)
    verdict = weigh([best, hypothesis(DECISIVE - TEMPERATURE * np.log(3), ROWS[::-1])])
    assert verdict.leader is best
    assert_allclose(confidence_in(verdict, ROWS), np.full(10, 3 / 4))
    assert_allclose(confidence_in(verdict, ROWS[::-1]), np.full(10, 1 / 4))


def test_a_rival_far_behind_is_left_out():
    verdict = weigh([hypothesis(DECISIVE), hypothesis(DECISIVE - NEGLIGIBLE * TEMPERATURE - 1, ROWS[::-1])])
    assert_allclose(verdict.confidence, np.ones(10))


def test_an_answer_found_many_times_counts_once():
    rival = hypothesis(1.0, ROWS[::-1])
    once, often = (weigh([hypothesis(2.0)] * times + [rival]) for times in (1, 5))
    assert_allclose(often.confidence, once.confidence)
    assert often.share == pytest.approx(once.share)


def test_a_weak_version_of_an_answer_does_not_tip_a_tie():
    verdict = weigh([hypothesis(DECISIVE), hypothesis(DECISIVE, ROWS[::-1]), hypothesis(DECISIVE - 9)])
    assert_allclose(verdict.confidence, (1 - UNSEEN) / 2, rtol=0.01)


def test_versions_of_one_answer_are_doubted_only_where_they_differ():
    verdict = weigh([hypothesis(DECISIVE), hypothesis(DECISIVE, np.r_[1, 0, 2:10])])
    assert verdict.share == pytest.approx(1)
    assert_allclose(confidence_in(verdict, ROWS), [0.5, 0.5] + [1] * 8)


def test_a_hypothesis_without_pairs_gives_none():
    assert weigh([hypothesis(-3.0, ROWS[:0])]).confidence.shape == (0,)
