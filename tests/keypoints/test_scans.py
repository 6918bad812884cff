"""Rigid maps of points in space, among very many wrong matches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import hgmatch
import scans

RIGID = {"deformation": "rigid", "max_parts": 1}
POSE = np.block([[Rotation.from_rotvec([1, -2, 0.5]).as_matrix(), np.c_[[3, -1, 2]]], [0, 0, 0, 1]])


def posed(points):
    return points @ POSE[:3, :3].T + POSE[:3, 3]


@pytest.mark.parametrize(("deformation", "scale"), [("rigid", 1), ("similarity", 1), ("similarity", 37)])
@pytest.mark.parametrize("noise", [0.01, 0.001])
@pytest.mark.parametrize("is_stated", [True, False])
def test_98_percent_wrong(rng, deformation, scale, noise, is_stated):
    first, second = rng.random((2, 1000, 3))
    second[:20] = rng.normal(first[:20], noise)
    second[20:] = 1.6 * second[20:] - 0.3  # so the spacings do not give the scale away
    second = scale * posed(second)
    mask = hgmatch.filter_matches(
        first, second, deformation=deformation, max_parts=1, noise=scale * noise if is_stated else None
    )
    assert mask[:20].sum() >= 18
    assert mask[20:].sum() <= 2


@pytest.mark.parametrize("deformation", ["rigid", "similarity"])
@pytest.mark.parametrize("n", [20, 100, 1000])
def test_all_wrong(rng, deformation, n):
    assert not hgmatch.filter_matches(*rng.random((2, n, 3)), deformation=deformation, max_parts=1).any()


def scan(rng, start, heights):
    """A jittered grid on a landscape, with the heights around each point as its descriptor."""
    xy = rng.normal(np.indices((36, 36)).reshape(2, -1).T + np.array([start, 0]), 0.25)
    ring = (
        heights(xy[:, None] + 2.5 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1], [-1, 1]]))
        - heights(xy)[:, None]
    )
    return np.c_[xy, rng.normal(heights(xy), 0.03), rng.normal(ring, 0.25)]


def hills(xy):
    waves = np.random.default_rng(5).normal(0, 0.22, (2, 12))
    return 0.9 * np.sin(xy @ waves + np.arange(12)).sum(axis=-1)


@pytest.mark.parametrize("deformation", ["rigid", "similarity"])
def test_scans_that_share_no_points(rng, deformation):
    source, target = scan(rng, 0, hills), scan(rng, 15.5, hills)
    target[:, :3] = posed(target[:, :3])
    found = hgmatch.match(source, target, n_coords=3, deformation=deformation, max_parts=1)
    assert_allclose(found.warp(source[:, :3]), posed(source[:, :3]), atol=0.25)
    assert np.nanmedian(found.residuals) < 1


def test_the_check_for_a_mirror_image_keeps_a_right_answer(rng):
    source, target = scan(rng, 0, hills), scan(rng, 0, hills)
    i, j = hgmatch.match(source, target, n_coords=3).pairs.T
    assert len(i) > 300
    assert np.median(np.linalg.norm(source[i, :3] - target[j, :3], axis=1)) < 1


@pytest.mark.parametrize("seed", range(3))
def test_one_flat_wall_is_not_matched_to_another(seed):
    rng = np.random.default_rng(seed)
    walls = [scan(rng, 0, lambda xy: 0 * xy[..., 0]) for _ in "ab"]
    for wall in walls:
        wall[:, 3] = np.minimum(17.5 - np.abs(wall[:, :2] - 17.5).max(axis=1), 3)  # descriptors notice a border
    found = hgmatch.match(*walls, n_coords=3, **RIGID)
    assert found.warp is None
    assert found.confidence.max() < 0.5


@pytest.mark.usefixtures("data_folder")
def test_evaluation_scans():
    for pair in scans.load_pairs()[4::9]:
        assert pair.succeeds(hgmatch.match(pair.source, pair.target, n_coords=3, **RIGID).warp.matrix)


@pytest.mark.usefixtures("data_folder")
def test_a_scan_that_fits_mirrored_too_keeps_its_matches():
    pair = scans.load_pairs()[12]
    i, j = hgmatch.match(pair.source, pair.target, n_coords=3).pairs.T
    errors = np.linalg.norm(pair.source[i, :3] @ pair.pose[:3, :3].T + pair.pose[:3, 3] - pair.target[j, :3], axis=1)
    assert np.sum(errors < 3 * pair.voxel) > max(0.7 * len(i), 50)


def test_the_line_in_an_open3d_script(rng):
    o3d = pytest.importorskip("open3d", exc_type=ImportError)
    clouds, features = [], []
    for points in scan(rng, 0, hills)[:, :3], posed(scan(rng, 8.5, hills)[:, :3]):
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points))
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamHybrid(2.5, 30))
        cloud.orient_normals_to_align_with_direction(POSE[:3, 2] if clouds else [0, 0, 1])
        features.append(
            o3d.pipelines.registration.compute_fpfh_feature(cloud, o3d.geometry.KDTreeSearchParamHybrid(5, 100))
        )
        clouds.append(cloud)
    (source, target), (source_fpfh, target_fpfh) = clouds, features

    pose = hgmatch.match(
        np.c_[source.points, source_fpfh.data.T], np.c_[target.points, target_fpfh.data.T], n_coords=3, **RIGID
    ).warp.matrix

    assert_allclose(pose[:3, :3], POSE[:3, :3], atol=0.01)
    assert o3d.pipelines.registration.evaluate_registration(source, target, 1.0, pose).fitness > 0.7
