"""Bad input gets a ValueError that names the argument and the cause."""

import numpy as np
import pandas as pd
import pytest

import hgmatch
from common import similar_sets
from hgmatch import HypergraphMatcher

SOURCE, TARGET, TRUTH, _ = similar_sets(12)


def spoiled(value):
    points = SOURCE.astype(type(value) if isinstance(value, np.generic) else object)
    points[7, 1] = value
    return points


BAD_POINTS = {
    "NaN": (spoiled(np.float64("nan")), "NaN or infinity, first in row 7"),
    "infinity": (spoiled(np.float32("inf")), "NaN or infinity, first in row 7"),
    "None": (spoiled(None), "NaN or infinity, first in row 7"),
    "missing value": (pd.DataFrame(spoiled(None)).astype("Float64"), "NaN or infinity, first in row 7"),
    "huge integer": (spoiled(10**400), "too large"),
    "masked": (np.ma.masked_greater(SOURCE, 1), "masked"),
    "two points": (SOURCE[:2], "at least 3 points"),
    "no points": (SOURCE[:0], "at least 3 points"),
    "2 x n": (SOURCE.T, r"transposed.*\(12, 2\)"),
    "3 x n": (np.ones((3, 40)), "transposed"),
    "one coordinate": (SOURCE[:, :1], "at least 2 coordinates"),
    "65 coordinates": (np.ones((70, 65)), "limit is 64"),
    "flat": (SOURCE.ravel(), "one row of numbers per point"),
    "ragged": ([[0, 0], [1, 1], [2]], "one row of numbers per point"),
    "words": ([["a", "b"]] * 4, "one row of numbers per point"),
    "complex": (SOURCE + 1j, "Complex"),
    "a lone pair": ((SOURCE, TARGET), r"list of pairs"),
}


@pytest.mark.parametrize(("points", "message"), BAD_POINTS.values(), ids=BAD_POINTS)
def test_bad_points(points, message):
    with pytest.raises(ValueError, match=f"(?s)^target.*{message}"):
        HypergraphMatcher().fit(points)
    with pytest.raises(ValueError, match=f"(?s)^source.*{message}"):
        hgmatch.match(points, TARGET)


def test_different_dimensions():
    for call in HypergraphMatcher().fit(TARGET).predict, lambda source: hgmatch.match(source, TARGET):
        with pytest.raises(ValueError, match="different dimensions"):
            call(np.ones((5, 3)))


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (TRUTH[:-1], "length 12"),
        (TRUTH[:, None], "length 12"),
        ([[0, 1], [2]] * 6, "differ in length"),
        (TRUTH + 1, "target row below 12"),
        (TRUTH - 2, "target row below 12"),
        (TRUTH / 2, "target row below 12"),
        (TRUTH * np.nan, "target row below 12"),
        (TRUTH > 3, "integers, not bool"),
        (TRUTH + 0j, "integers, not complex"),
        (["a"] * 12, "integers"),
        ([10**400] * 12, "integers"),
        (np.ma.masked_equal(TRUTH, 3), "masked"),
    ],
)
def test_a_bad_truth(truth, message):
    with pytest.raises(ValueError, match=f"truth.*{message}"):
        HypergraphMatcher().fit(TARGET).score(SOURCE, truth)


BAD_PARAMETERS = {
    "sigma0": [0, -1, np.nan, np.inf, "10", True, 10**400],
    "M": [0.5, None],
    "s": [0, 2.5, True],
    "tol": [-1e-9, np.inf],
    "max_steps": [0, 10.0],
    "solver": ["QPPG", None],
    "one_to_one": ["no", 1],
    "triangles": ["all"],
    "features": [["shape"]],
    "refine": [None],
    "deformation": ["tps"],
    "allow_reflection": ["False"],
    "max_rotation": [-1, 181],
    "min_confidence": [-0.1, 1.1],
    "n_jobs": [0, 1.5, True],
    "random_state": [-1, "seed"],
    "verbose": [-1],
}


@pytest.mark.parametrize("name", BAD_PARAMETERS)
def test_a_parameter_out_of_range(name):
    for value in BAD_PARAMETERS[name]:
        with pytest.raises(ValueError, match=f"^{name} must be"):
            HypergraphMatcher(**{name: value}).fit(TARGET)


@pytest.mark.parametrize(
    "params",
    [
        {"sigma0": np.float16(10), "M": np.float32(1e4), "tol": np.float32(1e-5)},
        {"s": np.int8(100), "max_steps": np.uint8(255), "n_jobs": np.int8(-1), "random_state": np.uint8(0)},
        {"refine": np.True_, "min_confidence": np.float32(0.5), "max_rotation": np.uint8(180)},
    ],
    ids=["floats", "integers", "others"],
)
def test_numpy_scalars_are_parameters_like_any_other(params):
    plain = {name: value.item() for name, value in params.items()}
    found, expected = hgmatch.match(SOURCE, TARGET, **params), hgmatch.match(SOURCE, TARGET, **plain)
    assert (found.indices.tolist(), found.n_iter) == (TRUTH.tolist(), expected.n_iter)
