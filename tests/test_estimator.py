import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import hgmatch
from common import similar_sets
from hgmatch import HypergraphMatcher

SOURCE, TARGET, TRUTH, _ = similar_sets(20, noise=0.001, n_clutter=3)


@pytest.fixture(params=[HypergraphMatcher, HypergraphMatcher.paper], ids=["defaults", "paper"])
def make(request):
    return request.param


def outcome(matching):
    return matching.indices.tolist(), matching.confidence.tolist(), matching.objective, matching.n_iter


def read_only(points):
    points = points.copy()
    points.flags.writeable = False
    return points


@parametrize_with_checks(
    [HypergraphMatcher(), HypergraphMatcher.paper()],
    expected_failed_checks=lambda _: {"check_methods_subset_invariance": "a partner depends on the other points"},
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_predict_match_and_score_agree(make):
    matcher = make().fit(TARGET)
    matching = matcher.match(SOURCE)
    assert_array_equal(matcher.predict(SOURCE), TRUTH)
    assert_array_equal(matching.pairs, np.column_stack([np.arange(20), TRUTH]))
    assert outcome(hgmatch.match(SOURCE, TARGET, **matcher.get_params())) == outcome(matching)
    assert 0.5 < matcher.score(SOURCE) == matching.score <= 1


def test_a_score_with_a_truth_counts_invented_matches_too(make):
    truth = np.where(np.arange(20) < 5, -1, TRUTH)
    assert make().fit(TARGET).score(SOURCE, truth) == 0.75


def test_the_source_may_be_the_larger_set():
    assert_array_equal(hgmatch.match(TARGET, SOURCE).pairs[:, ::-1], sorted(enumerate(TRUTH), key=lambda pair: pair[1]))


@pytest.mark.parametrize(
    "form",
    [
        pytest.param(lambda points: pd.DataFrame(points, columns=["x", "y"]), id="data frame"),
        pytest.param(np.ndarray.tolist, id="list"),
        pytest.param(np.float32, id="float32"),
        pytest.param(lambda points: (1000 * points).astype(np.int16), id="int16"),
        pytest.param(lambda points: (1000 * points + 30_000).astype(np.uint16), id="uint16"),
        pytest.param(read_only, id="read-only"),
        pytest.param(np.asfortranarray, id="column-major"),
        pytest.param(lambda points: np.repeat(points, 2, axis=1)[:, ::2], id="strided"),
        pytest.param(lambda points: points.astype(">f8"), id="big-endian"),
    ],
)
def test_forms_of_input(make, form):
    assert_array_equal(make().fit(form(TARGET)).predict(form(SOURCE)), TRUTH)


def test_columns_in_another_order_are_refused():
    matcher = HypergraphMatcher().fit(pd.DataFrame(TARGET, columns=["x", "y"]))
    with pytest.raises(ValueError, match="same order"):
        matcher.predict(pd.DataFrame(SOURCE, columns=["y", "x"]))


def test_within_a_pair_only_the_same_columns_in_another_order_are_refused():
    source, target = pd.DataFrame(SOURCE, columns=["x", "y"]), pd.DataFrame(TARGET, columns=["east", "north"])
    assert_array_equal(hgmatch.match(source, target).indices, TRUTH)
    assert_array_equal(HypergraphMatcher().fit([(source, target)]).predict([(source, target)]), [TRUTH])
    for call in hgmatch.match, hgmatch.affinity_tensor, lambda *pair: HypergraphMatcher().fit([pair]):
        with pytest.raises(ValueError, match=r"same columns in another order: \['x', 'y'\] and \['y', 'x'\]"):
            call(source, source[["y", "x"]])


class Rounding(HypergraphMatcher):
    def __init__(self, *, decimals=3, s=50):
        super().__init__(s=s)
        self.decimals = decimals

    def fit(self, X, y=None):
        return super().fit(X if isinstance(X, list) else np.round(X, self.decimals))


def test_a_subclass_may_have_parameters_of_its_own():
    matcher = clone(Rounding(decimals=2)).fit(TARGET)
    assert_array_equal(matcher.target_, TARGET.round(2))
    assert outcome(matcher.match(SOURCE)) == outcome(hgmatch.match(SOURCE, TARGET.round(2), s=50))
    assert outcome(pickle.loads(pickle.dumps(matcher)).match(SOURCE)) == outcome(matcher.match(SOURCE))
    for count in 1, 2:
        assert list(map(outcome, matcher.match([(SOURCE, TARGET)] * count))) == [outcome(matcher.match(SOURCE))] * count


def test_the_fitted_target_is_a_copy(make):
    target = TARGET.copy()
    matcher = make().fit(target)
    assert_array_equal(target, TARGET)
    target[:] = 0
    assert_array_equal(matcher.target_, TARGET)
    assert_array_equal(matcher.predict(SOURCE), TRUTH)


def test_repeated_points_are_legal(make):
    source, target = np.r_[SOURCE, SOURCE[:2]], np.r_[TARGET, TARGET[:3]]
    found = make().fit(target).predict(source)
    assert_array_equal(target[found[2:20]], TARGET[TRUTH[2:]])


def test_collinear_points_are_legal(make, rng):
    line = rng.random((12, 1)) * [1, 2]
    found = make(min_confidence=0).fit(line[::-1]).predict(line)
    assert found.shape == (12,)
    assert set(found) <= set(range(12))


def test_in_a_pipeline(make):
    lift = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 2)))[0].T
    pipeline = make_pipeline(PCA(2), make()).fit(TARGET @ lift)
    assert_array_equal(pipeline.predict(SOURCE @ lift), TRUTH)


def test_clone_and_pickle(make):
    matcher = make(s=50).fit(TARGET)
    assert outcome(pickle.loads(pickle.dumps(matcher)).match(SOURCE)) == outcome(matcher.match(SOURCE))
    assert clone(matcher).get_params() == matcher.get_params()
    with pytest.raises(NotFittedError):
        clone(matcher).predict(SOURCE)


def test_a_matching_is_frozen_even_after_pickling():
    matching = hgmatch.match(SOURCE, TARGET)
    for copy in matching, pickle.loads(pickle.dumps(matching)):
        assert outcome(copy) == outcome(matching)
        with pytest.raises(dataclasses.FrozenInstanceError):
            copy.score = 0
        with pytest.raises(ValueError, match="read-only"):
            copy.indices[0] = 0


def on_another_bit_generator(seed):
    return np.random.RandomState(np.random.PCG64(seed))


@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng, on_another_bit_generator])
def test_the_same_random_state_gives_the_same_answer(make, seed):
    matcher = make(random_state=seed(3)).fit(TARGET)
    again = make(random_state=seed(3), n_jobs=2).fit(TARGET)
    assert outcome(matcher.match(SOURCE)) == outcome(matcher.match(SOURCE)) == outcome(again.match(SOURCE))


@pytest.mark.parametrize("seed", [int, np.random.default_rng, on_another_bit_generator])
def test_another_random_state_draws_other_triangles(seed):
    one, other = (HypergraphMatcher.paper(random_state=seed(number)).fit(TARGET).match(SOURCE) for number in (0, 1))
    assert one.objective != other.objective


def test_one_fitted_matcher_serves_several_threads(make):
    matcher, sources = make().fit(TARGET), [SOURCE[skipped:] for skipped in range(6)]
    with ThreadPoolExecutor(3) as pool:
        assert list(map(outcome, pool.map(matcher.match, sources))) == [outcome(matcher.match(s)) for s in sources]


@pytest.mark.parametrize(("name", "value"), [("sigma0", 1), ("M", 2), ("s", 30), ("tol", 1e4)])
def test_each_hyperparameter_takes_effect(make, name, value):
    source, target, *_ = similar_sets(30, noise=0.03)
    usual, changed = (make(**params).fit(target).match(source) for params in ({}, {name: value}))
    assert changed.n_iter != usual.n_iter or (changed.indices != usual.indices).any()


@pytest.mark.parametrize(
    "change", [{"features": "sines"}, {"triangles": "random"}, {"allow_reflection": True}], ids=str
)
def test_parameters_set_after_fit_never_meet_a_stale_index(change):
    late = HypergraphMatcher().fit(TARGET).set_params(**change)
    assert outcome(late.match(SOURCE)) == outcome(hgmatch.match(SOURCE, TARGET, **change))


def test_reaching_max_steps_warns(make):
    with pytest.warns(ConvergenceWarning, match="max_steps=1"):
        make(max_steps=1).fit(TARGET).predict(SOURCE)
