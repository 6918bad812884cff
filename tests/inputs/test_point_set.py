import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import special_ortho_group

from hgmatch._core.spatial.point_tree import PointTree
from hgmatch._inputs.point_set import point_set, standardise


@pytest.mark.parametrize(("size", "offset"), [(1, 0), (50, 4e6), (1e-300, 0), (1e300, 1e301)])
def test_standardising_can_be_undone_in_any_units(rng, size, offset):
    plain = rng.normal(size=(20, 3))
    points = size * plain + offset
    xy, centre, unit = standardise(points)
    radius = np.sqrt(plain.var(axis=0).sum())
    assert_allclose(xy, (plain - plain.mean(axis=0)) / radius, atol=1e-10)
    assert unit / size == pytest.approx(radius)
    assert_allclose(xy * unit + centre, points)
    assert_array_equal(points, size * plain + offset)


def test_copies_of_one_point_are_one_point_at_the_origin():
    points = point_set(np.full((4, 2), 7.0))
    assert_array_equal(points.xy, [[0, 0]])
    assert_array_equal(points.point_of_row, [0, 0, 0, 0])
    assert points.unit == 1


@pytest.mark.parametrize("d", [2, 3, 5])
def test_the_frame_is_a_rotation_onto_the_principal_axes(rng, d):
    raw = rng.normal(size=(40, d)) @ rng.normal(size=(d, d)) + 9
    points = point_set(raw)
    assert np.linalg.det(points.axes) == pytest.approx(1)
    assert_allclose(points.xy * points.unit, (raw[points.rows] - raw.mean(axis=0)) @ points.axes, atol=1e-10)
    assert_allclose(points.xy.T @ points.xy / 40, np.diag(points.widths**2), atol=1e-10)
    assert (np.diff(points.widths) < 0).all()
    assert (np.diff(points.xy[:, 0]) > 0).all()


@pytest.mark.parametrize("d", [2, 3])
def test_the_users_order_and_frame_leave_no_trace(rng, d):
    raw, order = rng.normal(size=(40, d)), rng.permutation(40)
    points, moved = point_set(raw), point_set(30 * raw[order] @ special_ortho_group.rvs(d, random_state=0) - 500)
    assert_allclose(moved.xy, points.xy, atol=1e-10)
    assert_array_equal(order[moved.rows], points.rows)


def test_repeated_rows_share_a_point_that_names_the_first_of_them(rng):
    copy_of = rng.integers(0, 15, 200)
    points = point_set(rng.normal(size=(15, 2))[copy_of])
    assert len(points) == 15
    assert_array_equal(points.rows[points.point_of_row], np.unique(copy_of, return_index=True)[1][copy_of])


def test_neighbours_are_the_nearest_other_points(rng):
    points = point_set(rng.normal(size=(30, 2)))
    distances = cdist(points.xy, points.xy)
    for k in 1, 8, 20:
        assert_array_equal(points.nearest(k), np.argsort(distances)[:, 1 : k + 1])
    assert points.spacing == pytest.approx(np.sort(distances)[:, 1:3].mean())
    assert_array_equal(points.around(points.xy[4], 6), np.sort(np.argsort(distances[4])[:6]))
    assert_array_equal(points.around(points.xy[4], 99), np.arange(30))


def test_queries_keep_two_axes_across_batches(rng):
    sites, points = rng.random((5, 2)), rng.random((300_003, 2))
    distances, numbers = PointTree(sites).query(points, 1, 2)
    assert_array_equal(numbers, cdist(points, sites).argmin(axis=1, keepdims=True))
    assert_allclose(distances, cdist(points, sites).min(axis=1, keepdims=True))
