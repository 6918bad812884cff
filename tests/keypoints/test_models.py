"""Descriptors and putative matches under one map, and with what the user knows."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from test_keypoints import n_right, scene, with_columns
from test_photographs import windows

import hgmatch
from hgmatch import filter_matches, match_keypoints

COSINE, SINE = np.cos(0.6), np.sin(0.6)
MATRICES = {
    "translation": [[1, 0, 40], [0, 1, -25], [0, 0, 1]],
    "rigid": [[COSINE, -SINE, 40], [SINE, COSINE, -25], [0, 0, 1]],
    "similarity": [[3 * COSINE, -3 * SINE, 40], [3 * SINE, 3 * COSINE, -25], [0, 0, 1]],
    "affine": [[1.2, 0.4, 40], [-0.1, 0.7, -25], [0, 0, 1]],
    "projective": [[1.2, 0.3, 40], [-0.1, 0.9, -25], [8e-4, -4e-4, 1]],
}


def apply(matrix, points):
    images = np.c_[points, np.ones(len(points))] @ np.transpose(matrix)
    return images[:, :-1] / images[:, -1:]


def moved(matrix, n=240, copies=4, noise=0.3):
    first, _, *descriptors = scene(n, copies=copies)
    return first, np.random.default_rng(1).normal(apply(matrix, first), noise), *descriptors


@pytest.mark.parametrize("n_target", [240, 200])
@pytest.mark.parametrize("name", MATRICES)
def test_one_map_holds_for_the_whole_set(name, n_target):
    first, second, one, other = moved(MATRICES[name])
    corner = (first < 180).all(axis=1)
    second[corner] -= 300  # an object that moves on its own
    found = with_columns(first, second[:n_target], one, other[:n_target], deformation=name, max_parts=1)
    rows = np.flatnonzero(~corner[:n_target])
    assert n_right(found.pairs) == len(found.pairs) >= 0.97 * len(rows)
    assert (found.indices[corner] == -1).all()
    assert_allclose(apply(found.warp.matrix, first), apply(MATRICES[name], first), atol=0.5)
    assert_array_equal(found.parts, np.minimum(found.indices, 0))
    i, j = found.pairs.T
    assert_allclose(found.residuals[i], np.linalg.norm(found.warp(first[i]) - second[j], axis=1))
    assert (found.reason, len(found.warps)) == (None, 1)
    assert_array_equal(pickle.loads(pickle.dumps(found)).residuals, found.residuals)


@pytest.mark.parametrize("name", ["rigid", "similarity", "affine"])
def test_without_max_parts_the_released_names_warn(name):
    with pytest.warns(UserWarning, match="max_parts=1") as caught:
        found = with_columns(*scene(), deformation=name)
    assert caught[0].filename.endswith("test_keypoints.py")
    assert_array_equal(found.indices, with_columns(*scene()).indices)
    assert found.warps == ()
    assert np.isnan(found.residuals).all()


@pytest.mark.parametrize("name", ["translation", "projective"])
def test_the_new_names_always_hold(name):
    assert with_columns(*moved(MATRICES[name]), deformation=name).warp.matrix.shape == (3, 3)


@pytest.mark.parametrize("name", ["rigid", "affine", "smooth"])
@pytest.mark.parametrize(("max_parts", "count"), [(1, 1), (2, 2), (None, 3)])
def test_parts_come_largest_first(name, max_parts, count):
    first, second, *descriptors = moved(np.eye(3), 400, copies=2)
    truth = np.searchsorted([250, 410], first[:, 0])
    second += np.array([[0, 0], [200, 300], [500, -400]])[truth]
    found = with_columns(first, second, *descriptors, deformation=name, max_parts=max_parts)
    assert np.mean(found.parts == np.where(truth < count, truth, -1)) > 0.97
    assert len(found.warps) == (0 if name == "smooth" else count)
    assert name == "smooth" or np.nanmax(found.residuals) < 2


@pytest.mark.parametrize("name", ["translation", "rigid", "similarity", "projective", "epipolar"])
@pytest.mark.parametrize("n", [30, 300])
def test_unrelated_sets_have_a_reason_and_no_warp(rng, name, n):
    first, second, *descriptors = scene(n, copies=1)
    found = with_columns(first, rng.permutation(second), *descriptors, deformation=name, max_parts=1)
    assert (len(found.pairs), found.warp) == (0, None)
    assert "chance" in found.reason


@pytest.mark.parametrize("n", [6, 12])
@pytest.mark.parametrize("name", ["translation", "rigid", "affine"])
def test_small_sets(name, n):
    assert n_right(with_columns(*moved(MATRICES[name], n, copies=1), deformation=name, max_parts=1).pairs) == n


@pytest.mark.parametrize(("name", "truth"), [("rigid", "similarity"), ("translation", "rigid")])
def test_a_map_that_is_ruled_out_gives_nothing(name, truth):
    assert not len(with_columns(*moved(MATRICES[truth]), deformation=name, max_parts=1).pairs)


@pytest.mark.parametrize("d", [2, 3])
def test_mirror_and_rotation_limits(d):
    first, _, *descriptors = scene(d=d, copies=2)
    rigid = {"deformation": "rigid", "max_parts": 1}
    mirrored = first * np.r_[-1, np.ones(d - 1)]
    found = with_columns(first, mirrored, *descriptors, **rigid)
    assert not len(found.pairs)
    assert "allow_reflection" in found.reason
    found = with_columns(first, mirrored, *descriptors, **rigid, allow_reflection=True)
    assert np.linalg.det(found.warp.matrix) == pytest.approx(-1)
    turned = first @ Rotation.from_rotvec([0, 0, 1.2]).as_matrix()[:d, :d]
    assert not len(with_columns(first, turned, *descriptors, **rigid, max_rotation=30).pairs)
    assert n_right(with_columns(first, turned, *descriptors, **rigid, max_rotation=75).pairs) == 240


@pytest.mark.parametrize("params", [{}, {"deformation": "rigid", "max_parts": 1}])
@pytest.mark.parametrize("knowledge", ["nothing", "initial", "max_shift", "known"])
def test_knowledge_chooses_among_windows(rng, params, knowledge):
    (first, one), (second, other) = windows(rng, [(0, 0)]), windows(rng, [(0, 0), (150, 0), (300, 0)])
    initial = [[1, 0, 145], [0, 1, 4], [0, 0, 1]]
    given = {
        "initial": {"initial": initial},
        "max_shift": {"initial": initial, "max_shift": 20},
        "known": {"known": [[3, 43]]},
    }
    found = with_columns(first, second, one, other, **params, **given.get(knowledge, {}))
    if knowledge == "nothing":
        assert not len(found.pairs)
        assert "equally well" in found.reason
    else:
        assert np.sum(found.indices == np.arange(40, 80)) == len(found.pairs) >= 38


@pytest.mark.parametrize("params", [{}, {"deformation": "affine", "max_parts": 1}])
def test_hints_may_be_wrong_and_constraints_may_not(params):
    arrays, wrong = moved(MATRICES["affine"]), [[0, -1, 480], [1, 0, 0], [0, 0, 1]]
    for hint in {"initial": wrong}, {"noise": 0.03}, {"noise": 3}, {"known": [[5, 5], [9, 9]]}:
        assert n_right(with_columns(*arrays, **params, **hint).pairs) >= 232, hint
    for reach in 0, 10, 60:
        assert not len(with_columns(*arrays, **params, initial=wrong, max_shift=reach).pairs)
    found = with_columns(*arrays, **params, known=[[5, 5], [9, 100]])
    assert not len(found.pairs)
    assert "check known" in found.reason


@pytest.mark.parametrize("reach", [6, 30, 100])
def test_max_shift_finds_partners_among_very_many_copies(reach):
    first, second, *descriptors = moved([[1, 0, 3], [0, 1, 2], [0, 0, 1]], 600, copies=60)
    assert n_right(match_keypoints(first, second, *descriptors)) < 200
    matches = match_keypoints(first, second, *descriptors, max_shift=reach, min_confidence=0)
    assert n_right(matches) >= 590
    assert np.linalg.norm(first[matches[:, 0]] - second[matches[:, 1]], axis=1).max() <= reach
    assert n_right(match_keypoints(first, second, *descriptors, max_shift=reach)) >= 570


@pytest.mark.parametrize("one_to_one", [True, False])
def test_max_shift_in_the_filter(one_to_one):
    first, second = scene()[:2]
    near = np.linalg.norm(first - second, axis=1) <= 9
    assert_array_equal(filter_matches(first, second, max_shift=9, min_confidence=0, one_to_one=one_to_one), near)
    assert not filter_matches(first, second + 100, max_shift=9).any()


def test_objective_is_that_of_the_tensor_of_lengths():
    first, _, one, other = scene(60, d=3, copies=2)
    sides, params = (
        (np.c_[first, one], np.c_[first + 9, other]),
        {"n_coords": 3, "deformation": "rigid", "max_parts": 1},
    )
    found, tensor = hgmatch.match(*sides, **params), hgmatch.affinity_tensor(*sides, **params)
    x = np.eye(60)[found.indices]
    assert found.objective == pytest.approx(tensor.contract(x, x, x) / 6, rel=1e-5)
    assert found.objective > 0


def test_parameters_that_do_not_suit_the_points():
    first, second, *descriptors = scene(d=3)
    with pytest.raises(ValueError, match="'epipolar' needs descriptors or putative matches"):
        hgmatch.match(first[:, :2], second[:, :2], deformation="epipolar")
    with pytest.raises(ValueError, match="needs 2-D points, not 3-D"):
        match_keypoints(first, second, *descriptors, deformation="epipolar")
    with pytest.raises(ValueError, match=r"initial must be a \(4, 4\)"):
        filter_matches(first, second, initial=np.eye(3))
    with pytest.raises(TypeError, match="'known' is not a parameter"):
        filter_matches(first, second, known=[[0, 0]])
