"""Raw point clouds: voxels, descriptors, `match_scans` and ``--scans``."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from hgmatch import Points, match_scans
from hgmatch._cli import main, scans
from hgmatch._core.candidates.descriptors import mean_of_neighbours, point_histograms
from hgmatch._scans.surfaces import describe, refine_pose
from hgmatch._scans.voxels import count_voxels, thin, voxel_for

ROTATION, SHIFT = Rotation.from_rotvec([1, -2, 0.5]).as_matrix(), np.array([3.0, -1, 2])


def terrain(n, start=0.0, seed=0, shape=5):
    """n noisy points of a landscape, 40 wide from ``start``."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 40, (n, 2)) + np.array([start, 0])
    waves = np.random.default_rng(shape).normal(0, 0.25, (2, 12))
    return np.c_[xy, rng.normal(0.8 * np.sin(xy @ waves + np.arange(12)).sum(axis=1), 0.02)]


def posed(points):
    return points @ ROTATION.T + SHIFT


def test_thinning_by_hand():
    cloud = np.array([[0.1, 0, 0], [2.5, 0, 0], [0.3, 0, 0], [-0.5, 0, 0], [0.8, 0, 0]])
    centroids, rows = thin(cloud, 1.0)
    assert_allclose(centroids[:, 0], [-0.5, 0.4, 2.5])
    assert_array_equal(rows, [3, 2, 1])


def test_the_voxel_size_gives_the_count_but_stays_above_the_spacing():
    cloud = terrain(20_000)
    assert count_voxels(cloud, voxel_for([cloud], 1000, 0.01)) == pytest.approx(1000, rel=0.11)
    assert voxel_for([cloud], 1000, 5.0) == 5.0


def test_histograms_against_darboux_frames(rng):
    points, normals = rng.normal(size=(2, 12, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    neighbours = np.array([rng.permutation(np.delete(np.arange(12), i))[:6] for i in range(12)], np.int32)
    weights = (rng.random((12, 6)) < 0.8) / np.linalg.norm(points[neighbours] - points[:, None], axis=2)
    weights[5] = 0
    expected = np.zeros((12, 33))
    for i, g in np.argwhere(weights):
        u, other, line = normals[i], normals[neighbours[i, g]], (points[neighbours[i, g]] - points[i]) * weights[i, g]
        if abs(u @ line) < abs(other @ line):
            u, other, line = other, u, -line
        v = np.cross(line, u) / np.linalg.norm(np.cross(line, u))
        features = np.array([np.arctan2(np.cross(u, v) @ other, u @ other) / np.pi, v @ other, u @ line])
        shares = np.maximum(1 - np.abs(5 * (features[:, None] + 1) - np.arange(11)), 0)
        expected[i] += shares.ravel() / np.count_nonzero(weights[i])
    assert_allclose(point_histograms(points, normals, 2, neighbours[2:], weights[2:]), expected[2:], atol=1e-7)
    means = np.einsum("ng,ngc->nc", weights, expected[neighbours]) / np.maximum(weights.sum(1), 1e-300)[:, None]
    assert_allclose(mean_of_neighbours(expected, neighbours, weights), means, atol=1e-12)


def test_descriptors_do_not_depend_on_the_pose():
    points = terrain(1500)
    assert_allclose(describe(posed(points), 1), describe(points, 1), atol=1e-4)


def test_icp_removes_a_small_error():
    rough = np.eye(4)
    rough[:3, :3], rough[:3, 3] = Rotation.from_rotvec([0.005, 0, 0.01]).as_matrix(), [0.3, -0.2, 0.2]
    assert_allclose(refine_pose(terrain(3000), terrain(15_000, 10, 1), rough, 1), np.eye(4), atol=0.02)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1000, 5e8)])
def test_scans_of_different_density_in_any_frame(unit, origin):
    source, target = terrain(60_000), posed(terrain(8000, 14, 1))
    source[0] = 1e7  # a stray return
    found = match_scans(unit * source + origin, unit * target + origin)
    warp = pickle.loads(pickle.dumps(found)).warp
    assert_allclose((warp(unit * source[1:99] + origin) - origin) / unit, posed(source[1:99]), atol=0.05)
    i, j = found.pairs.T
    assert len(found.indices) == len(source)
    assert len(i) > 100
    errors = np.linalg.norm(posed(source[i]) - target[j], axis=1)
    assert np.median(errors) < 1
    assert_allclose(found.residuals[i] / unit, errors, atol=0.05)


def test_the_order_of_rows_does_not_matter(rng):
    source, target, order = terrain(5000), posed(terrain(5000, 10, 1)), rng.permutation(5000)
    found, shuffled = match_scans(source, target, 1.3), match_scans(source[order], target, 1.3)
    assert_allclose(shuffled.warp.matrix, found.warp.matrix, atol=1e-6)
    assert_array_equal(shuffled.indices, found.indices[order])


@pytest.mark.parametrize(
    ("source", "target", "reason"),
    [
        (terrain(2000), terrain(2000, shape=6), "No pose"),
        (terrain(1000) * [1, 1, 0], terrain(1000, seed=1) * [1, 1, 0], "No pose"),
        (terrain(500)[:, :1] * [1, 2, 3], terrain(500)[:, :1] * [1, 2, 3], "on a line"),
        (terrain(30), terrain(2000), "fewer than 100"),
        (np.ones((500, 3)), terrain(2000), "fewer than 100"),
    ],
)
def test_a_reason_instead_of_a_pose(source, target, reason):
    found = match_scans(source, target)
    assert found.warp is None
    assert not len(found.pairs)
    assert reason in found.reason


@pytest.mark.parametrize(("voxel", "advice"), [(1e-300, "larger"), (0.001, "larger"), (20, "smaller")])
def test_a_voxel_in_the_wrong_unit_gets_the_right_advice(voxel, advice):
    assert f"make them {advice}" in match_scans(terrain(2000), terrain(2000, seed=1), voxel).reason


@pytest.mark.parametrize(("n_points", "n_copies"), [(5, 1), (50, 1), (50, 4)])
def test_too_few_points_are_not_blamed_on_small_voxels(n_points, n_copies):
    few = np.tile(terrain(n_points), (n_copies, 1))
    for other in few, terrain(2000):
        assert "fewer than 100" in match_scans(few, other, voxel=0.01).reason


@pytest.mark.parametrize(
    ("source", "params", "message"),
    [
        (np.ones((9, 2)), {}, r"source must have shape \(n, 3\)"),
        (np.full((9, 3), np.nan), {}, "source contains NaN"),
        (Points(np.eye(3), labels=[1, 2, 3]), {}, "source has labels"),
        (1e200 * terrain(9), {}, "source is about 1e.201 across"),
        (np.eye(3), {"voxel": 0}, "voxel must be"),
        (terrain(120_000), {"voxel": 1e-3}, "at most 100,000"),
    ],
)
def test_bad_input(source, params, message):
    with pytest.raises(ValueError, match=message):
        match_scans(source, np.eye(3), **params)


def test_the_command(tmp_path, capsys):
    files = [str(tmp_path / name) for name in ("a.npy", "b.npy")]
    np.save(files[0], terrain(6000))
    np.save(files[1], posed(terrain(6000, 10, 1)))
    assert main(["match", *files, "--scans", "--voxel", "1.2", "--json"]) == 0
    assert_allclose(np.array(json.loads(capsys.readouterr().out)["matrix"])[:3], np.c_[ROTATION, SHIFT], atol=0.05)
    for options, message in (["--voxel", "1"], "needs --scans"), (["--scans", "--deformation", "affine"], "combined"):
        assert main(["match", *files, *options]) == 2
        assert message in capsys.readouterr().err


def test_surfaces_without_a_match_name_the_option(tmp_path, capsys, rng):
    files = [str(tmp_path / name) for name in ("a.npy", "b.npy")]
    np.save(files[0], terrain(600) * [1, 1, 0.3])
    np.save(files[1], terrain(600, 500, 1) * [1, 1, 0.3])
    assert main(["match", *files, "--max-shift", "1"]) == 1
    assert "try --scans" in capsys.readouterr().err
    assert not scans.look_like_scans(*rng.random((2, 1000, 3)))
