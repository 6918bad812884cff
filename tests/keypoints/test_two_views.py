"""deformation="epipolar"."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from test_keypoints import n_right, with_columns

from hgmatch import filter_matches, match_keypoints
from hgmatch._models import epipolar

TURN = Rotation.from_rotvec([0.03, -0.25, 0.05]).as_matrix()


def views(rng, n, kind, noise=0.4):
    rays = np.c_[rng.uniform(-0.5, 0.5, (n, 2)), np.ones(n)]
    depths = {"cloud": rng.uniform(3, 10, n), "plane": 5 / (1 + 0.4 * rays[:, 0])}.get(kind, 5 + np.sin(7 * rays[:, 0]))
    seen = rays * depths[:, None] @ TURN.T + np.multiply([1.3, 0.1, 0.2], kind != "rotation")
    return [rng.normal(800 * side[:, :2] / side[:, 2:] + 400, noise) for side in (rays, seen)]


def with_wrong(rng, first, second, count):
    return [np.r_[side, rng.uniform(side.min(axis=0), side.max(axis=0), (count, 2))] for side in (first, second)]


@pytest.mark.parametrize(("n", "n_wrong"), [(30, 0), (60, 30), (200, 200), (300, 600), (2000, 2000)])
def test_points_at_random_depths_need_the_lines(rng, n, n_wrong):
    mask = filter_matches(*with_wrong(rng, *views(rng, n, "cloud"), n_wrong), deformation="epipolar")
    assert mask[:n].mean() > 0.95
    assert mask[n:].sum() <= 1 + 0.02 * n_wrong  # some lie on their lines


@pytest.mark.parametrize("kind", ["plane", "rotation"])
@pytest.mark.parametrize(("n", "n_wrong"), [(40, 0), (200, 200), (300, 1200)])
def test_undetermined_lines_let_no_wrong_match_in(rng, kind, n, n_wrong):
    mask = filter_matches(*with_wrong(rng, *views(rng, n, kind), n_wrong), deformation="epipolar")
    assert mask[:n].mean() > 0.97
    assert mask[n:].sum() <= 0.003 * n_wrong


def test_an_object_that_moves_is_left_out(rng):
    first, second = views(rng, 500, "hills")
    moving = np.linalg.norm(first - 300, axis=1) < 130
    second[moving] += [0, 90]
    descriptors = rng.normal(rng.normal(size=(500, 32)), 0.3, (2, 500, 32))
    assert n_right(match_keypoints(first, second, *descriptors)) > 490
    found = with_columns(first, second, *descriptors, deformation="epipolar")
    assert (found.indices[moving] == -1).all()
    assert n_right(found.pairs) == len(found.pairs) > 0.98 * np.sum(~moving)
    assert (found.warp, found.warps) == (None, ())
    both = with_columns(first, second, *descriptors, deformation="epipolar", max_parts=2)
    assert np.mean(both.parts == moving) > 0.97


def test_a_match_that_only_its_line_supports_is_not_sure(rng):
    first, second = views(rng, 500, "hills")
    rays = np.c_[(first[:10] - 400) / 800, np.ones(10)]
    depths = np.geomspace(0.8, 2.5, 10)[:, None]  # far along the lines, as other windows of a row would be
    seen = depths * rays @ TURN.T + [1.3, 0.1, 0.2]
    second[:10] = 800 * seen[:, :2] / seen[:, 2:] + 400
    descriptors = rng.normal(rng.normal(size=(500, 32)), 0.3, (2, 500, 32))
    matches, confidence = match_keypoints(first, second, *descriptors, deformation="epipolar", return_confidence=True)
    is_moved = matches[:, 0] < 10
    assert is_moved.sum() >= 8
    assert confidence[is_moved].max() < 0.9 < np.median(confidence[~is_moved])


def test_a_few_points_on_a_plane_with_weak_descriptors_are_matched_by_its_homography(rng):
    first, second = views(rng, 30, "plane")
    descriptors = rng.normal(rng.normal(size=(30, 8)), 0.9, (2, 30, 8))
    matches = match_keypoints(first, second, *descriptors, deformation="epipolar")
    assert n_right(matches) == len(matches) >= 20


def test_the_solvers_are_exact(rng):
    def lifted(kind):
        return [np.c_[side / 400 - 1, np.ones(30)] for side in views(rng, 30, kind, noise=0)]

    cloud, plane = lifted("cloud"), lifted("plane")
    homography = epipolar.homography(*(side[:4] for side in plane))
    assert_allclose(epipolar.plane_errors(homography, *plane), 0, atol=1e-14)
    from_eight = epipolar.fundamental(*(side[:8] for side in cloud))
    for matrix in from_eight, epipolar.from_parallax(homography, *(side[:2] for side in cloud)):
        assert_allclose(epipolar.line_errors(matrix, *cloud)[0], 0, atol=1e-12)
    sideways = np.array([[0, 0, 0], [0, 0, -1.0], [0, 1, 0]])
    assert epipolar.line_errors(sideways, np.array([[0, 0, 1.0]]), np.array([[5, 2, 1.0]]))[0] == pytest.approx(2)
