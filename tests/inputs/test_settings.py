"""What the user may say about a pair: ``initial``, ``max_shift``, ``noise``, ``max_parts`` and ``known``."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import transform

import hgmatch
from common import similar_sets
from hgmatch import HypergraphMatcher
from hgmatch._inputs.checks import check_known
from hgmatch._inputs.settings import Settings
from hgmatch._warp import fit_warp

SOURCE, TARGET, *_ = similar_sets(10, n_clutter=2)
SOLID = np.random.default_rng(0).random((10, 3))

ENTRIES = pytest.mark.parametrize(
    "call",
    [
        pytest.param(lambda **params: hgmatch.match(SOURCE, TARGET, **params), id="match"),
        pytest.param(lambda **params: HypergraphMatcher(**params).fit(TARGET), id="fit"),
        pytest.param(lambda **params: HypergraphMatcher().fit(TARGET).set_params(**params).predict(SOURCE), id="late"),
    ],
)


def test_the_estimator_has_the_same_parameters_and_defaults():
    assert HypergraphMatcher().get_params() == {field.name: field.default for field in fields(Settings)}


@ENTRIES
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("initial", np.eye(2), r"\(d \+ 1, d \+ 1\).*\(2, 2\)"),
        ("initial", np.eye(2, 4), r"not of shape \(2, 4\)"),
        ("initial", [1, 2], r"not of shape \(2,\)"),
        ("initial", np.eye(4), r"\(3, 3\) matrix.*2-D"),
        ("initial", fit_warp(SOLID, SOLID, "rigid", False), "transformation of 2-D points"),
        ("initial", np.diag([1, np.nan, 1]), "NaN or infinity"),
        ("initial", np.diag([1, 0, 1]), "singular"),
        ("initial", np.diag([1, 1, 0]), "singular"),
        ("initial", [[1, 0, 0], [0, 1, 0], [1, 1, 0]], "singular"),
        ("initial", "identity", "real numbers"),
        ("max_shift", -1, "at least 0, not -1"),
        ("max_shift", np.inf, "finite"),
        ("max_shift", np.nan, "finite"),
        ("max_shift", "5", "number"),
        ("max_shift", True, "number"),
        ("max_shift", (1, 2), "number"),
        ("noise", 0, "above 0"),
        ("noise", np.nan, "finite"),
        ("noise", [0.1, 0.2], "number"),
        ("max_parts", 0, "at least 1, not 0"),
        ("max_parts", 1.5, "integer"),
        ("max_parts", True, "integer"),
        ("max_parts", "some", "'auto', 'all', None or an integer"),
        ("deformation", "homography", "'projective'.*'translation'"),
    ],
)
def test_a_bad_parameter_is_named_with_its_cause(call, name, value, cause):
    with pytest.raises(ValueError, match=f"^{name} .*{cause}"):
        call(**{name: value})


def test_a_projective_map_needs_a_plane():
    with pytest.raises(ValueError, match=r"^deformation='projective' needs 2-D points, not 3-D"):
        hgmatch.match(SOLID, SOLID, deformation="projective")


def test_a_guess_that_sends_a_point_to_infinity():
    with pytest.raises(ValueError, match=r"^initial takes source row 1 to infinity"):
        hgmatch.match([[0, 0], [1, 0], [0, 2]], TARGET, initial=[[1, 0, 0], [0, 1, 0], [-1, 0, 1]])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_initial_acts_on_columns_in_any_units_and_form(scale):
    matrix = np.array([[0, -scale, 5e6], [scale, 0, -3], [0, 0, 1]])
    expected = scale * SOURCE[:, ::-1] * [-1, 1] + [5e6, -3]
    for initial in matrix, matrix.tolist(), -2 * matrix, fit_warp(SOURCE, expected, "affine", False):
        assert_allclose(Settings(initial=initial).guess(SOURCE), expected)


def test_initial_may_be_a_transform_of_scikit_image():
    shift = pytest.importorskip("skimage.transform").EuclideanTransform(translation=(1, 2))
    assert_allclose(Settings(initial=shift).guess(SOURCE) - SOURCE, [[1, 2]] * 10)


@pytest.mark.parametrize(("max_parts", "count"), [("auto", 1), (None, np.inf), (1, 1), (np.uint8(3), 3)])
def test_the_number_of_parts(max_parts, count):
    assert Settings(max_parts=max_parts).n_parts == count


@pytest.mark.parametrize("method", ["match", "predict"])
@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ([0, 1], r"shape \(k, 2\), not \(2,\)"),
        ([[0, 1, 2]], r"shape \(k, 2\)"),
        ([[True, False]], "pairs of a source row and a target row"),
        ([[0, 1], [2]], "differ in length"),
        ({0: 1}, "real numbers"),
        ([["0", "1"]], "real numbers"),
        ([[0, np.nan]], "NaN"),
        ([[0, 1], [10, 2]], r"\[1\] is \(10, 2\).*source row below 10"),
        ([[0, 12]], "target row below 12"),
        ([[0, -1]], r"is \(0, -1\)"),
        ([[0.5, 1]], r"is \(0.5, 1\)"),
        ([[3, 1], [3, 2]], "source row 3 more than one partner"),
        ([[1, 4], [2, 4]], "target row 4 more than one partner"),
    ],
)
def test_bad_known_pairs_are_named_with_their_cause(method, known, cause):
    call = getattr(HypergraphMatcher().fit(TARGET), method)
    with pytest.raises(ValueError, match=f"^known.*{cause}"):
        call(SOURCE, known=known)
    with pytest.raises(ValueError, match=f"^pair 0: known.*{cause}"):
        call([(SOURCE, TARGET)], known=[known])


@pytest.mark.parametrize(
    ("known", "one_to_one", "expected"),
    [
        (None, True, []),
        ([], True, []),
        ([(2, 1), (0, 3), (2, 1)], True, [[0, 3], [2, 1]]),
        (np.array([[2.0, 1]]), True, [[2, 1]]),
        (np.uint8([[1, 4], [2, 4]]), False, [[1, 4], [2, 4]]),
    ],
)
def test_forms_of_known(known, one_to_one, expected):
    assert check_known(known, 10, 12, one_to_one).tolist() == expected


def test_max_parts_all_is_any_number():
    assert (Settings(max_parts="all").max_parts, Settings(max_parts="all").n_parts) == (None, np.inf)
    matcher = hgmatch.HypergraphMatcher(max_parts="all").fit(SOURCE)
    assert matcher.predict(SOURCE).tolist() == list(range(len(SOURCE)))
    assert matcher.max_parts == "all"


def shift_in_place(points):
    assert len(points), "like an interpolator, it cannot take an empty array"
    points += [1, 2]
    return points


@pytest.mark.parametrize(
    "initial",
    [
        [[1, 0, 1], [0, 1, 2]],
        lambda points: (points + np.array([1, 2])).tolist(),
        shift_in_place,
        hgmatch.Matching(
            np.arange(10), np.ones(10), 1, 1, 1, fit_warp(SOURCE, SOURCE + np.array([1, 2]), "rigid", False)
        ),
    ],
    ids=["without its last row", "a function", "in place", "a Matching"],
)
def test_the_forms_of_initial(initial):
    source, target = SOURCE.copy(), SOURCE[::-1] + np.array([1, 2])
    found = hgmatch.HypergraphMatcher(initial=initial, max_shift=1e-6).fit(target).match(source)
    assert found.indices.tolist() == list(range(10))[::-1]
    assert_allclose(source, SOURCE)


def test_initial_may_be_a_non_rigid_transform_of_scikit_image():
    corners = 100.0 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    mesh = pytest.importorskip("skimage.transform").estimate_transform("piecewise-affine", corners, corners + 1)
    found = hgmatch.match(SOURCE, SOURCE[::-1] + 1, initial=mesh, max_shift=1e-6)
    assert found.indices.tolist() == list(range(10))[::-1]


def test_initial_may_be_a_function_with_an_inverse():
    def shift(points):
        return shift_in_place(points)

    shift.inverse = None
    assert len(hgmatch.match(SOURCE, SOURCE + np.array([1, 2]), initial=shift, max_shift=1e-6).pairs) == 10


def test_initial_may_be_a_motion_of_scipy_s():
    quarter = transform.Rotation.from_euler("z", 90, degrees=True)
    point = np.array([[1.0, 0, 5]])
    assert_allclose(Settings(initial=quarter).guess(point), [[0, 1, 5]], atol=1e-12)
    with pytest.raises(ValueError, match=r"^initial must be a \(3, 3\) matrix .*2-D"):
        hgmatch.match(SOURCE, TARGET, initial=quarter)
    if not hasattr(transform, "RigidTransform"):
        pytest.skip("RigidTransform needs SciPy 1.16")
    motion = transform.RigidTransform.from_components([10, 20, 30], quarter)
    assert_allclose(Settings(initial=motion).guess(point), [[10, 21, 35]])
    with pytest.raises(ValueError, match=r"^initial must be one transformation"):
        Settings(initial=transform.RigidTransform.identity(3))


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        (lambda points: points.T, r"must return numbers of shape \(10, 2\).*\(2, 10\)"),
        (lambda points: None, "must return numbers"),
        (lambda points: points * np.nan, "takes source row 0 to infinity or NaN"),
        (lambda x, y: (x, y), r"failed on the source, an array of shape \(10, 2\)"),
        (hgmatch.Matching(np.full(10, -1), np.zeros(10), 0, 0, 0, None), "is a Matching without a transformation"),
    ],
)
def test_a_faulty_initial_is_named(initial, message):
    with pytest.raises(ValueError, match=f"^initial {message}"):
        hgmatch.match(SOURCE, TARGET, initial=initial)
