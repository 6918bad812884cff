import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

import hgmatch
from common import similar_sets
from hgmatch import HypergraphMatcher, PairTransformer, Points
from hgmatch._support import progress as _progress

CASES = [similar_sets(n, seed=n, noise=0.001, n_clutter=n % 3) for n in (12, 13, 14, 15)]
PAIRS, TRUTHS = [case[:2] for case in CASES], [case.truth for case in CASES]


def assert_all_right(predictions, truths=TRUTHS):
    assert [found.tolist() for found in predictions] == [truth.tolist() for truth in truths]


def test_a_pair_means_fit_on_the_target_then_the_call_on_the_source():
    matcher = HypergraphMatcher().fit(PAIRS)
    alone = [hgmatch.match(*pair) for pair in PAIRS]
    assert_all_right(matcher.predict(PAIRS))
    assert [matching.objective for matching in matcher.match(PAIRS)] == [matching.objective for matching in alone]
    assert matcher.score(PAIRS) == pytest.approx(np.mean([matching.score for matching in alone]))
    assert matcher.score(PAIRS, [np.full(12, -1), *TRUTHS[1:]]) == 0.75


@pytest.mark.parametrize(
    "form",
    [
        pytest.param(np.array, id="4-D array"),
        pytest.param(lambda pairs: np.array(pairs).tolist(), id="nested lists"),
        pytest.param(lambda pairs: [np.array(pair) for pair in pairs], id="3-D arrays"),
        pytest.param(lambda pairs: [tuple(map(pd.DataFrame, pair)) for pair in pairs], id="data frames"),
        pytest.param(lambda pairs: np.fromiter(pairs, object), id="object array"),
        pytest.param(lambda pairs: pd.Series(pairs, index=np.arange(len(pairs)) + 5), id="series"),
    ],
)
@pytest.mark.parametrize("count", [1, 2])
def test_forms_of_a_list_of_pairs(form, count):
    pairs = form(PAIRS[:1] * count)
    assert_all_right(HypergraphMatcher().fit(pairs).predict(pairs), TRUTHS[:1] * count)


def test_pairs_leave_a_fitted_target_alone():
    source, target = PAIRS[0]
    matcher = HypergraphMatcher().fit(target)
    assert_all_right(matcher.predict(PAIRS))
    assert_array_equal(matcher.predict(source), TRUTHS[0])


def test_fitting_on_pairs_leaves_no_target():
    source, target = PAIRS[0]
    with pytest.raises(ValueError, match="no target"):
        HypergraphMatcher().fit(target).fit(PAIRS).predict(source)
    with pytest.raises(ValueError, match="no target"):
        PairTransformer(PCA(2)).fit(target).fit(PAIRS).transform(source)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ((PAIRS[0][0] * np.nan, PAIRS[0][1]), "source contains NaN"),
        ((PAIRS[0][0], np.ones((5, 3))), "different dimensions"),
        ((PAIRS[0][0], PAIRS), "target must be"),
        ((np.ones(5), PAIRS[0][1]), "source must be"),
        (([], PAIRS[0][1]), "source must be"),
        (CASES[0], r"\(source, target\)"),
        (None, r"\(source, target\)"),
        (dict(zip(["source", "target"], PAIRS[0], strict=True)), r"\(source, target\)"),
    ],
)
@pytest.mark.parametrize("place", [0, 2])
def test_the_error_of_a_bad_pair_names_its_index(bad, message, place):
    pairs = [*PAIRS[:place], bad, *PAIRS[place:]]
    for call in HypergraphMatcher().fit, HypergraphMatcher().fit(PAIRS).predict:
        with pytest.raises(ValueError, match=f"^pair {place}: .*{message}"):
            call(pairs)


def test_truths_must_fit_the_pairs():
    matcher = HypergraphMatcher().fit(PAIRS)
    with pytest.raises(ValueError, match="length 4"):
        matcher.score(PAIRS, TRUTHS[:3])
    with pytest.raises(ValueError, match=r"^pair 0: .*length 12"):
        matcher.score(PAIRS, TRUTHS[::-1])


def test_workers_keep_the_order_and_the_index_of_a_bad_pair():
    matcher = HypergraphMatcher(n_jobs=2).fit(PAIRS)
    assert_all_right(matcher.predict(PAIRS))
    with joblib.parallel_config(backend="threading"), pytest.raises(ValueError, match=r"^pair 4: source"):
        matcher.predict([*PAIRS, (np.ones((2, 2)), np.ones((4, 2)))])


def test_no_more_workers_start_than_there_are_pairs():
    asked = []

    class Recording(joblib.parallel.BACKENDS["threading"]):
        def configure(self, n_jobs, *args, **kwargs):
            asked.append(n_jobs)
            return super().configure(n_jobs, *args, **kwargs)

    with joblib.parallel_config(backend=Recording(nesting_level=0)):
        HypergraphMatcher(n_jobs=50).fit(PAIRS).predict(PAIRS)
    assert asked == [4]


@pytest.mark.parametrize("can_stream", [True, False])
def test_verbose_counts_the_pairs_on_any_backend(monkeypatch, capsys, can_stream):
    monkeypatch.setattr(_progress, "QUIET_SECONDS", -1)
    monkeypatch.setattr(joblib.parallel.BACKENDS["threading"], "supports_return_generator", can_stream)
    with joblib.parallel_config(backend="threading"):
        assert_all_right(HypergraphMatcher(verbose=1, n_jobs=2).fit(PAIRS).predict(PAIRS))
    output = capsys.readouterr()
    assert output.out == ""
    assert "1/4 pairs" in output.err
    assert output.err.endswith("4/4 pairs\n")


@pytest.mark.parametrize("truths", [TRUTHS, None], ids=["labels", "no labels"])
def test_grid_search_over_the_four_hyperparameters(truths):
    grid = {"sigma0": [1, 10], "M": [100, 1e4], "s": [20, 50], "tol": [1e-5, 1e-3]}
    search = GridSearchCV(HypergraphMatcher(), grid, cv=2, n_jobs=2, error_score="raise")
    search.fit(PAIRS[:2], truths and truths[:2])
    scores = [
        HypergraphMatcher(**search.best_params_).fit(target).score(source, truths and truth)
        for source, target, truth, _ in CASES[:2]
    ]
    assert search.best_score_ == pytest.approx(np.mean(scores))
    assert_all_right(search.predict(PAIRS))


def test_each_pair_has_its_own_known_pairs():
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    pairs, known = [(square, square)] * 3, [[[0, 1], [1, 2]], None, np.array([[0, 3], [1, 0]])]
    matcher = HypergraphMatcher(deformation="rigid", min_confidence=0).fit(pairs)
    found = matcher.predict(pairs, known=known)
    assert_all_right(found, [np.array([1, 2, 3, 0]), matcher.fit(square).predict(square), np.array([3, 0, 1, 2])])
    assert_all_right([matching.indices for matching in matcher.match(pairs, known=known)], found)
    for wrong in known[:2], 7:
        with pytest.raises(ValueError, match=r"^known must be a list of length 3"):
            matcher.predict(pairs, known=wrong)


def test_a_grid_search_over_what_the_user_knows(rng):
    sources = rng.uniform(0, 100, (2, 15, 2))
    pairs = [(Points(xy, brightness=xy[:, 0]), Points(xy[::-1] + 30, labels=[None] * 15)) for xy in sources]
    shift = np.array([[1, 0, 30], [0, 1, 30], [0, 0, 1]])
    grid = [
        {"initial": [shift, hgmatch.match(*pairs[0]).warp], "max_shift": [None, 1]},
        {"deformation": ["translation", "projective"], "noise": [0.1], "max_parts": [1, None]},
    ]
    search = GridSearchCV(HypergraphMatcher(), grid, cv=2, error_score="raise").fit(pairs, [np.arange(15)[::-1]] * 2)
    assert search.cv_results_["mean_test_score"].tolist() == [1] * 8


def test_cross_val_score():
    truths = [np.full(12, -1), *TRUTHS[1:]]
    assert cross_val_score(HypergraphMatcher.paper(), PAIRS, truths, cv=2).tolist() == [0.5, 1]


def test_pair_transformer_fits_each_target_and_transforms_both_sets():
    transformed = PairTransformer(StandardScaler()).fit_transform(PAIRS)
    for pair, new_pair in zip(PAIRS, transformed, strict=True):
        for points, new_points in zip(pair, new_pair, strict=True):
            assert_allclose(new_points, (points - pair[1].mean(axis=0)) / pair[1].std(axis=0))


def test_pair_transformer_in_a_pipeline_and_a_grid_search(rng):
    lift = np.linalg.qr(rng.normal(size=(5, 2)))[0].T
    pairs = [(source @ lift, target @ lift) for source, target in PAIRS]
    pipeline = make_pipeline(PairTransformer(PCA(2)), HypergraphMatcher())
    assert_array_equal(pipeline.fit(pairs[0][1]).predict(pairs[0][0]), TRUTHS[0])
    search = GridSearchCV(pipeline, {"pairtransformer__transformer__n_components": [2, 3]}, cv=2, error_score="raise")
    assert_all_right(search.fit(pairs, TRUTHS).predict(pairs))


def test_pair_transformer_needs_a_transformer_and_a_fit():
    with pytest.raises(ValueError, match="fit and transform"):
        PairTransformer(HypergraphMatcher()).fit(PAIRS)
    with pytest.raises(NotFittedError):
        PairTransformer(PCA(2)).transform(PAIRS)


@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
        "check_dataframe_column_names_consistency",
    ],
)
def test_pair_transformer_has_scikit_learns_output_and_names(check):
    getattr(estimator_checks, check)("PairTransformer", PairTransformer(StandardScaler()))


def test_set_output_holds_for_each_set_of_a_list_and_survives_a_clone():
    inner = PCA(2)
    pipeline = make_pipeline(PairTransformer(inner), HypergraphMatcher()).set_output(transform="pandas")
    pipeline = clone(pipeline).fit(PAIRS)
    assert [list(frame.columns) for frame in pipeline[0].transform(PAIRS)[1]] == [["pca0", "pca1"]] * 2
    assert_all_right(pipeline.predict(PAIRS))
    assert isinstance(inner.fit_transform(PAIRS[0][0]), np.ndarray)
    with pytest.raises(ValueError, match="no target"):
        pipeline[0].get_feature_names_out()


def test_pair_transformer_takes_other_column_names_but_no_other_order():
    source, target = pd.DataFrame(PAIRS[0][0], columns=["x", "y"]), pd.DataFrame(PAIRS[0][1], columns=["u", "v"])
    transformer = PairTransformer(StandardScaler())
    assert_allclose(transformer.fit_transform([(source, target)])[0][0], transformer.transform(PAIRS[:1])[0][0])
    assert list(source.columns) == ["x", "y"]
    with pytest.raises(ValueError, match=r"^pair 0: .*another order"):
        transformer.transform([(source, source[["y", "x"]])])


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_pair_transformer_moves_only_the_coordinates_of_points(output):
    source, target = (Points(xy, brightness=xy[:, 0], labels=["a"] * len(xy), features=xy) for xy in PAIRS[0])
    transformer = PairTransformer(StandardScaler(with_std=False)).set_output(transform=output)
    for moved in transformer.fit_transform([(source, target)])[0][0], transformer.fit(target).transform(source):
        assert_allclose(moved.coordinates, PAIRS[0][0] - PAIRS[0][1].mean(axis=0))
        for name in "brightness", "labels", "features":
            assert_array_equal(getattr(moved, name), getattr(source, name))
    with pytest.raises(ValueError, match="on the sky cannot be transformed"):
        PairTransformer(FunctionTransformer()).fit(Points.on_sky([1, 2, 3], [1, 0, 1]))
