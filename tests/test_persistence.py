import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

import hgmatch
from hgmatch import HypergraphMatcher, Points, datasets
from hgmatch._warp import fit_warp

SOURCE, TARGET, TRUTH = datasets.make_shape(20, shape="cloud", deformation=0.01)

# What version 0.1 stores. Never edit it: it stands for the files that users have.
FORMAT_1 = {
    "sigma0": 10.0,
    "M": 10000.0,
    "s": 50,
    "tol": 1e-05,
    "max_steps": 1000,
    "solver": "qppg",
    "one_to_one": True,
    "triangles": "local",
    "features": "shape",
    "refine": True,
    "deformation": "similarity",
    "allow_reflection": True,
    "max_rotation": None,
    "min_confidence": 0.5,
    "n_coords": None,
    "metric": "auto",
    "n_candidates": 10,
    "n_jobs": None,
    "random_state": 0,
    "verbose": 0,
    "n_features_in_": 2,
    "target_": np.array([[0.0, 0], [7, 1], [2, 5], [9, 8], [4, 11], [13, 3], [1, 9]]),
    "_format_version": 1,
}
MIRRORED = 2 * FORMAT_1["target_"][[3, 0, 6, 1, 5, 2, 4], ::-1]


def opened(state):
    """What unpickling does with a state."""
    matcher = HypergraphMatcher.__new__(HypergraphMatcher)
    matcher.__setstate__(state)
    return matcher


@pytest.fixture(params=["pickle", "joblib", "memory-mapped"])
def stored(request, tmp_path):
    def round_trip(value):
        if request.param == "pickle":
            return pickle.loads(pickle.dumps(value))
        joblib.dump(value, tmp_path / "stored")
        return joblib.load(tmp_path / "stored", mmap_mode="r" if request.param == "memory-mapped" else None)

    return round_trip


def assert_same_matching(copy, original):
    assert_array_equal(copy.indices, original.indices)
    assert_array_equal(copy.confidence, original.confidence)
    assert (copy.score, copy.objective, copy.n_iter) == (original.score, original.objective, original.n_iter)


@pytest.mark.parametrize("make", [HypergraphMatcher, HypergraphMatcher.paper])
def test_a_fitted_matcher_survives(stored, make):
    matcher = make(s=30).fit(TARGET)
    copy = stored(matcher)
    assert copy.get_params() == matcher.get_params()
    assert_array_equal(copy.predict(SOURCE), TRUTH)
    assert_same_matching(copy.match(SOURCE), matcher.match(SOURCE))


def test_column_names_survive(stored):
    copy = stored(HypergraphMatcher().fit(pd.DataFrame(TARGET, columns=["x", "y"])))
    assert_array_equal(copy.predict(pd.DataFrame(SOURCE, columns=["x", "y"])), TRUTH)
    with pytest.raises(ValueError, match="feature names"):
        copy.predict(pd.DataFrame(SOURCE, columns=["y", "x"]))


def test_descriptors_survive(stored, rng):
    descriptors = rng.normal(size=(len(TARGET), 8))
    source, matcher = np.c_[SOURCE, descriptors[TRUTH]], HypergraphMatcher(n_coords=2).fit(np.c_[TARGET, descriptors])
    found = stored(matcher).match(source)
    assert np.mean(found.indices == TRUTH) >= 0.9
    assert_same_matching(found, matcher.match(source))


def test_a_matcher_fitted_on_pairs_still_has_no_target(stored):
    copy = stored(HypergraphMatcher().fit([(SOURCE, TARGET)]))
    assert_array_equal(copy.predict([(SOURCE, TARGET)]), [TRUTH])
    with pytest.raises(ValueError, match="no target"):
        copy.predict(SOURCE)


def test_an_unfitted_matcher_stays_unfitted(stored):
    copy = stored(HypergraphMatcher(s=30))
    assert copy.s == 30
    with pytest.raises(NotFittedError):
        copy.predict(SOURCE)
    assert_array_equal(copy.fit(TARGET).predict(SOURCE), TRUTH)


def test_a_parameter_spoilt_after_fitting_can_be_mended(stored):
    copy = stored(HypergraphMatcher().fit(TARGET).set_params(s=-1))
    with pytest.raises(ValueError, match="s must be"):
        copy.predict(SOURCE)
    assert_array_equal(copy.set_params(s=30).predict(SOURCE), TRUTH)


def test_the_state_is_parameters_and_plain_arrays_under_a_version():
    matcher = HypergraphMatcher().fit(pd.DataFrame(TARGET, columns=["x", "y"]))
    state = matcher.__getstate__()
    target, names = state.pop("target_"), state.pop("feature_names_in_")
    assert type(target) is type(names) is np.ndarray
    assert_array_equal(target, TARGET)
    assert names.tolist() == ["x", "y"]
    assert state == matcher.get_params() | {"n_features_in_": 2, "_described": None, "_format_version": 3}


def test_format_1_opens_and_predicts():
    matcher = opened(FORMAT_1)
    assert (matcher.s, matcher.deformation) == (50, "similarity")
    assert_array_equal(matcher.predict(MIRRORED), [3, 0, 6, 1, 5, 2, 4])


def test_a_parameter_newer_than_the_file_takes_its_default():
    assert opened({name: value for name, value in FORMAT_1.items() if name != "s"}).s == HypergraphMatcher().s


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="not format 4"):
        opened(FORMAT_1 | {"_format_version": 4})


@pytest.mark.parametrize("deformation", ["affine", "smooth"])
def test_a_matching_survives_with_its_warp(stored, deformation):
    found = hgmatch.match(SOURCE, TARGET, deformation=deformation)
    copy = stored(found)
    assert_same_matching(copy, found)
    assert not copy.indices.flags.writeable
    assert_array_equal(copy.warp(SOURCE + 0.1), found.warp(SOURCE + 0.1))
    assert_array_equal(copy.warp.matrix, found.warp.matrix)


def test_a_tensor_survives(stored):
    tensor = hgmatch.affinity_tensor(SOURCE, TARGET, s=10)
    copy = stored(tensor)
    assert copy.shape == tensor.shape
    before, after = (sorted(zip(each.indices.tolist(), each.values, strict=True)) for each in (tensor, copy))
    assert after == before
    assert_array_equal(hgmatch.solve(copy).indices, TRUTH)


def described(xy, rows, on_sky):
    """Points whose brightness, label and feature follow from ``rows``."""
    known = {"brightness": rows, "labels": [[None, "a", 2][row % 3] for row in rows], "features": rows % 5}
    return Points.on_sky(*xy.T, **known) if on_sky else Points(xy, **known)


@pytest.mark.parametrize("on_sky", [False, True])
def test_points_survive_and_stay_frozen(stored, on_sky):
    points = described(SOURCE, TRUTH, on_sky)
    copy = stored(points)
    assert copy.is_on_sky == on_sky
    for name in "coordinates", "brightness", "labels", "features":
        assert_array_equal(getattr(copy, name), getattr(points, name))
        assert not getattr(copy, name).flags.writeable


@pytest.mark.parametrize("on_sky", [False, True])
@pytest.mark.parametrize("form", ["matrix", "warp"])
def test_a_matcher_survives_with_all_that_it_was_told(stored, on_sky, form):
    source, target = described(SOURCE, TRUTH, False), described(TARGET, np.arange(20), on_sky)
    warp = fit_warp(SOURCE, TARGET[TRUTH], "affine", False)
    initial = warp.matrix if form == "matrix" else warp
    matcher = HypergraphMatcher(initial=initial, max_shift=0.5, noise=0.01, max_parts=None).fit(target)
    copy, found = stored(matcher), matcher.match(source)
    assert (copy.max_shift, copy.noise, copy.max_parts) == (0.5, 0.01, None)
    assert_same_matching(copy.match(source), found)
    assert_array_equal(found.indices, TRUTH)
    assert_array_equal(stored(found).residuals, found.residuals)


def test_a_matching_survives_with_its_parts_and_residuals(stored):
    parts, indices = np.repeat([0, 1, -1], [10, 8, 2]), np.r_[np.arange(19), -1]
    warps = tuple(fit_warp(SOURCE, SOURCE + shift, "translation", False) for shift in ([0, 0], [3, 4]))
    found = hgmatch.Matching(indices, np.ones(20), 1.0, 1.0, 1, warps[0], parts, warps, "why", (SOURCE[:19],) * 2)
    copy = stored(found)
    assert_array_equal(copy.parts, parts)
    assert_array_equal(copy.residuals.round(9), [0] * 10 + [5] * 8 + [0, np.nan])
    assert (len(copy.warps), copy.reason) == (2, "why")
    assert not (copy.parts.flags.writeable or copy.residuals.flags.writeable)


def test_a_matching_of_the_first_release_has_one_part_and_no_residuals():
    warp = fit_warp(SOURCE, SOURCE, "rigid", False)
    old = hgmatch.Matching(np.array([2, -1, 0]), np.ones(3), 1.0, 1.0, 1, warp)  # all that it stored
    assert (old.parts.tolist(), old.warps, old.reason) == ([0, -1, 0], (warp,), None)
    assert np.isnan(old.residuals).all()
