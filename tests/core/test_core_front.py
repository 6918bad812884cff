import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from hgmatch._core.inference.association import Association
from hgmatch._core.refine.front import Front
from hgmatch._core.spatial.point_tree import LEAF_SIZE, PointTree
from kernel_scenes import geometry_of

NOISE = 0.03  # in spacings


def cloud(rng, n, d):
    """One point per unit volume."""
    return (rng.random((n, d)) - 0.5) * n ** (1 / d)


def bent(points):
    return points + 0.6 * np.sin(points[:, ::-1] / 4)


def spread_over(source, target, goals, n_threads=1, noise=0.1, curvature=1e-4, finest=1e-6, coarsest=np.inf):
    """From the 30 points in the middle, at their ``goals``."""
    (n, d), tree = source.shape, PointTree(source)
    associations = [Association(geometry_of(source, target), LEAF_SIZE) for _ in range(n_threads)]
    front = Front(tree, source, tree.neighbours(9)[1][:, 1:], np.ones(n), np.eye(d), 0.8, associations)
    seed = np.argsort(np.square(source).sum(axis=1))[:30].astype(np.int32)
    front.run(seed, goals[seed], noise**2, curvature, (finest, coarsest))
    return front


@pytest.mark.parametrize("d", [2, 3])
def test_a_bend_and_its_noise_are_followed_to_the_border(rng, d):
    source = cloud(rng, 1500, d)
    target = bent(source) + rng.normal(0, NOISE, source.shape)
    front = spread_over(source, target, target)
    assert np.mean(cdist(front.mean, target).argmin(axis=1) == np.arange(1500)) > 0.98
    assert np.mean(front.is_anchor) > 0.95
    assert np.sqrt(front.noise) == pytest.approx(NOISE, rel=0.2)
    errors = np.square(front.mean - bent(source)).mean(axis=1)
    assert np.mean(errors / front.variance) == pytest.approx(1, abs=0.6)


def test_one_cell_is_predicted_as_by_least_squares_from_the_others(rng):
    """With noise that may not be learned, and far above the errors, all points weigh alike and no bend shows."""
    source = 5 * (np.argwhere(np.ones((4, 4))) - 1.5) / 1000
    target = source @ [[1.01, 0.02], [0, 0.99]] + rng.normal(0, 1e-6, source.shape)
    front = spread_over(source, target, target, noise=1e-5, finest=1e-10)
    design = np.column_stack([np.ones(16), source])
    for i, others in enumerate(~np.eye(16, dtype=bool)):
        assert_allclose(front.mean[i], design[i] @ np.linalg.lstsq(design[others], target[others])[0], atol=1e-7)


def test_few_points_beyond_the_overlap_take_clutter_for_partners(rng):
    source = cloud(rng, 3000, 2)
    images = bent(source) + rng.normal(0, NOISE, source.shape)
    clutter = cloud(rng, 3000, 2)
    front = spread_over(source, np.r_[images[images[:, 0] < 8], clutter[clutter[:, 0] > 8]], images)
    assert np.mean(front.is_anchor[images[:, 0] < 8]) > 0.9
    assert np.mean(front.is_anchor[images[:, 0] > 16]) < 0.25


def test_threads_change_nothing(rng):
    source = cloud(rng, 3000, 2)
    target = bent(source) + rng.normal(0, 0.1, source.shape)
    one, two = (spread_over(source, target, target, n_threads) for n_threads in (1, 2))
    assert_array_equal(one.mean, two.mean)
    assert_array_equal(one.variance, two.variance)


def test_the_noise_stays_below_its_limit(rng):
    source = cloud(rng, 600, 2)
    target = rng.normal(source, 0.1)
    free, limited = (spread_over(source, target, target, noise=0.05, coarsest=most) for most in (np.inf, 0.06**2))
    assert free.noise > 0.08**2 and limited.noise == 0.06**2
