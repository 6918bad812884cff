import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from hgmatch._core.inference.ranking import Ranking
from hgmatch._inference import posterior as weighing
from hgmatch._inference.posterior import BENEFIT, RELATED_TEMPERATURE, TEMPERATURE, UNRELATED_TEMPERATURE, UNSEEN
from kernel_scenes import hypothesis_of

ROWS = np.arange(10)
DECISIVE = 100.0
PRIOR = BENEFIT + np.log(0.8)  # when 80% of the points are matched


def hypothesis(evidence, targets=ROWS, probability=1.0, sources=ROWS, **fields):
    return hypothesis_of(sources[: len(targets)], targets, probability, evidence=evidence, points=sources, **fields)


def weigh(hypotheses, by_chance=0.0):
    return weighing.weigh(Ranking(20, hypotheses), by_chance)


def lead(hypotheses):
    return weighing.lead(Ranking(20, hypotheses))


def confidence_in(verdict, targets):
    """Of the pairs that give row i the partner ``targets[i]``."""
    return verdict.confidence[verdict.links.targets == targets[verdict.links.sources]]


@pytest.mark.parametrize(
    ("evidence", "share"),
    [
        (1e6, 1),
        (-3, expit(-3 / RELATED_TEMPERATURE + PRIOR)),
        (-19, expit((-19 / RELATED_TEMPERATURE + PRIOR) / UNRELATED_TEMPERATURE)),
        (-1e6, 0),
    ],
)
def test_a_lone_hypothesis_is_weighed_against_unrelated_sets(evidence, share):
    verdict = weigh([hypothesis(evidence, ROWS[::-1], 0.8)])
    assert verdict.share == pytest.approx(share)
    assert_array_equal(verdict.links.targets, ROWS[::-1])
    assert_allclose(verdict.links.weights, 0.8)
    assert_allclose(verdict.confidence, 0.8 * share if share > 0.5 else share)


def test_what_chance_earns_is_taken_off():
    assert weigh([hypothesis(17.0)], by_chance=20).share == pytest.approx(weigh([hypothesis(-3.0)]).share)


def test_other_answers_that_do_well_raise_the_bar():
    def related(level):
        return weigh([hypothesis(-1.0), *(hypothesis(level, np.roll(ROWS, step)) for step in (1, 2, 3))]).related

    assert related(-14.0) > 0.99 > related(weighing.USUAL_RIVAL) > 0.9 > related(-3.0)


def test_equal_rivals_share_the_confidence_and_one_gives_the_whole_answer():
    verdict = weigh([hypothesis(DECISIVE, np.roll(ROWS, shift)) for shift in range(4)])
    assert verdict.share == pytest.approx((1 - UNSEEN) / 4)
    assert_allclose(verdict.confidence, np.full(40, (1 - UNSEEN) / 4))
    assert_array_equal(verdict.links.targets[verdict.links.weights > 0], verdict.leader.links.targets)


def test_a_rival_without_evidence_gets_its_tempered_odds():
    best = hypothesis(0.0)
    verdict = weigh([best, hypothesis(-TEMPERATURE * np.log(3), ROWS[::-1])])
    assert verdict.leader is best
    assert_allclose(confidence_in(verdict, ROWS), np.full(10, 3 / 4 * verdict.related))
    assert_allclose(confidence_in(verdict, ROWS[::-1]), np.full(10, 1 / 4))


@pytest.mark.parametrize(("behind", "confidence"), [(13, (1 - UNSEEN) / 2), (60, 1)])
def test_a_rival_with_evidence_ties_within_three_standard_errors(behind, confidence):
    """Ten matches in the plane have a standard error of the root of 20, and three of those are 13.4."""
    best = hypothesis(DECISIVE)
    verdict = weigh([best, hypothesis(DECISIVE - behind, ROWS[::-1])])
    assert verdict.leader is best
    assert_allclose(confidence_in(verdict, ROWS), confidence, atol=1e-6)


def test_a_guess_settles_a_tie():
    guessed = hypothesis(DECISIVE - 5, ROWS[::-1], prior=5.0)
    verdict = weigh([hypothesis(DECISIVE), guessed])
    assert verdict.leader is guessed
    assert verdict.share == pytest.approx(expit(5))


def test_an_answer_about_other_points_is_no_rival():
    best, part = hypothesis(DECISIVE), hypothesis(DECISIVE / 2, ROWS + 10, sources=ROWS + 10)
    assert lead([best, part]) == np.inf
    assert lead([best, part, hypothesis(-4.0, ROWS[::-1])]) == DECISIVE + 4
    assert weigh([best, part]).share == pytest.approx(1)


def test_an_answer_found_many_times_counts_once():
    rival = hypothesis(-2.0, ROWS[::-1])
    once, often = (weigh([hypothesis(-1.0)] * times + [rival]) for times in (1, 5))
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
