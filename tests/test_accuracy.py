"""Guard the defaults on a sample of each suite. benchmarks/accuracy.py measures them all."""

from functools import cache

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import hgmatch
from common import accuracy

FLOORS = {
    "car_both_clutter": 0.9,
    "car_clean": 0.95,
    "car_clutter": 0.78,
    "fish_def": 0.97,
    "fish_noise": 0.45,
    "fish_occlusion": 0.97,
    "fish_outlier": 0.97,
    "fish_rot": 0.98,
    "house_10v30": 0.89,
    "house_20v30": 0.97,
    "house_30v30": 0.98,
    "lung_3d": 0.97,
    "stars": 0.98,
    "willow_duck": 0.89,
}


def sample(cases):
    """Two cases far apart, since most suites run from easy to hard. One, where cases are large and slow."""
    return [cases[tenths * len(cases) // 10] for tenths in ((3, 7) if len(cases[0].source) < 200 else (3,))]


@pytest.fixture(scope="module")
def outcomes(suite):
    """``outcomes(name)`` lists the forced matching and the truth of each case in a suite's sample."""

    @cache
    def run(name):
        return [(hgmatch.match(case.source, case.target, min_confidence=0), case.truth) for case in sample(suite(name))]

    return run


def pooled(outcomes, names):
    """The confidence of every forced match, and whether it is right."""
    rows = [
        np.c_[found.confidence, found.indices == truth][found.indices >= 0]
        for name in names
        for found, truth in outcomes(name)
    ]
    confidence, right = np.concatenate(rows).T
    return confidence, right > 0


@pytest.mark.parametrize("name", FLOORS)
def test_accuracy_stays_above_its_floor(outcomes, name):
    assert np.mean([accuracy(found.indices, truth) for found, truth in outcomes(name)]) >= FLOORS[name]


def test_an_exact_seed_is_kept_among_crowded_targets(suite):
    case = suite("house_10v30")[32]
    assert accuracy(hgmatch.match(case.source, case.target).indices, case.truth) == 1


def test_confidence_is_the_share_that_is_right(outcomes, suite):
    # Doubtful matches are rare, and those of one pair err together, so a share needs many pairs.
    hard = suite("car_both_clutter")[::2] + suite("fish_noise")[::2]
    more = [(hgmatch.match(case.source, case.target, min_confidence=0), case.truth) for case in hard]
    confidence, right = pooled(lambda name: outcomes(name) if name in FLOORS else more, [*FLOORS, "more"])
    assert right[confidence >= 0.9].mean() >= 0.95
    for band in confidence < 0.5, (confidence >= 0.5) & (confidence < 0.9):
        assert band.sum() >= 100
        assert right[band].mean() == pytest.approx(confidence[band].mean(), abs=0.15)


def test_the_default_threshold_keeps_right_matches_and_invents_no_stars(outcomes):
    threshold = hgmatch.HypergraphMatcher().min_confidence
    confidence, right = pooled(outcomes, FLOORS)
    assert np.mean(confidence[right] >= threshold) >= 0.9
    confidence, right = pooled(outcomes, ["stars"])
    assert right[confidence >= threshold].mean() >= 0.98


def test_a_grid_search_needs_no_labels(suite):
    cases = [sample(suite(name))[0] for name in ("house_20v30", "car_clean")]
    pairs, truths, everything = [case[:2] for case in cases], [case.truth for case in cases], np.arange(len(cases))
    grid = {"s": [2, 100], "refine": [False, True]}
    search = GridSearchCV(hgmatch.HypergraphMatcher(), grid, cv=[(everything, everything)], refit=False)
    chosen = search.fit(pairs).best_index_
    labelled = search.fit(pairs, truths).cv_results_["mean_test_score"]
    assert labelled.min() <= labelled.max() - 0.2
    assert labelled[chosen] >= labelled.max() - 0.03
