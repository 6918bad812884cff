import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from hgmatch._core.spatial.point_grid import PointGrid
from hgmatch._core.spatial.point_tree import PointTree

SHAPES = {
    "cloud": lambda points: points,
    "lattice with copies": lambda points: np.round(2 * points),
    "line": lambda points: points * np.eye(points.shape[1])[0],
    "cluster and strays": lambda points: points * np.where(np.arange(len(points)) % 50, 1e-4, 10)[:, None],
    "one place": np.ones_like,
}


@pytest.fixture(params=[(1, 2), (17, 2), (64, 3), (65, 2), (512, 3), (513, 2), (1500, 3), (100, 5), (600, 4)], ids=str)
def cloud(request, rng):
    return rng.normal(size=request.param)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_nearest_points_are_those_of_a_full_sort(rng, cloud, shape):
    points = shape(cloud)
    queries, tree = np.r_[points[:20], 3 * rng.normal(size=(20, points.shape[1]))], PointTree(points)
    table = cdist(queries, points)
    for k in {1, min(9, len(points)), min(70, len(points))}:
        distances, numbers = tree.query(queries, k)
        assert_allclose(distances, np.sort(table)[:, :k], rtol=1e-12)
        assert_allclose(np.take_along_axis(table, numbers, axis=1), distances, rtol=1e-12)
        assert np.diff(np.sort(numbers)).all()


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_all_neighbours_are_those_of_a_full_sort(cloud, shape):
    points = shape(cloud)
    table = cdist(points, points)
    for k in {1, min(9, len(points)), min(40, len(points))}:
        distances, numbers = PointTree(points).neighbours(k)
        assert_allclose(distances, np.sort(table)[:, :k], rtol=1e-11)
        assert_allclose(np.take_along_axis(table, numbers, axis=1), distances, rtol=1e-12)
        assert np.diff(np.sort(numbers)).all()


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_ball_holds_the_points_within_its_radius(rng, cloud, shape):
    points = shape(cloud)
    tree = PointTree(points)
    grid, centres = PointGrid(tree, points), np.r_[points[:5], 3 * rng.normal(size=(5, points.shape[1]))]
    for centre, distances in zip(centres, cdist(centres, points), strict=True):
        for radius in 0, 1e-4, 0.11, 0.7, 4.1, np.inf:
            assert_array_equal(tree.ball(centre, radius), np.flatnonzero(distances < radius))
            assert_array_equal(grid.ball(centre, radius), np.flatnonzero(distances < radius))


@pytest.mark.parametrize("place", [np.nan, np.inf, -1e300])
def test_a_ball_that_is_nowhere_is_empty(cloud, place):
    assert not len(PointGrid(PointTree(cloud), cloud).ball(np.full(cloud.shape[1], place), 1.0))


def test_threads_change_nothing(rng):
    points = np.round(30 * rng.normal(size=(5000, 2)))
    one, two = (PointTree(points, n_threads).query(points, 5, n_threads) for n_threads in (1, 2))
    assert_array_equal(one, two)
    assert_array_equal(*(PointTree(points, n_threads).neighbours(5, n_threads) for n_threads in (1, 2)))


@pytest.mark.parametrize(("d", "k"), [(2, 0), (2, 11), (3, 1)])
def test_impossible_queries_are_refused(rng, d, k):
    with pytest.raises(ValueError, match="cannot find"):
        PointTree(rng.random((10, 2))).query(rng.random((4, d)), k)
