import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hgmatch._core.spatial.frame import distinct, on_principal_axes, scatter, standardise


@pytest.mark.parametrize("unit", [1e-300, 1, 1e300])
@pytest.mark.parametrize("order", "CF")
def test_standardised_points_are_centred_and_of_radius_1(rng, unit, order):
    points = rng.normal(5, size=(40, 3))
    radius = np.sqrt(points.var(axis=0).sum())
    xy, centre, length = standardise(np.array(points * unit, order=order))
    assert_allclose(xy, (points - points.mean(axis=0)) / radius, atol=1e-14)
    assert_allclose([*centre / unit, length / unit], [*points.mean(axis=0), radius])


def test_points_in_one_place_keep_the_unit_1():
    xy, centre, unit = standardise(np.full((4, 2), 7))
    assert (xy.any(), centre.tolist(), unit) == (False, [7, 7], 1)


def test_scatter_is_the_product_with_itself(rng):
    xy = rng.normal(size=(30, 4))
    assert_allclose(scatter(xy), xy.T @ xy)


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("seed", range(4))
def test_axes_point_to_the_longer_tails_and_make_a_rotation(d, seed):
    xy = np.random.default_rng(seed).normal(size=(30, d))
    axes = np.linalg.eigh(xy.T @ xy)[1][:, ::-1]
    expected = axes * np.sign(((xy @ axes) ** 3).sum(axis=0))
    expected[:, -1] *= np.sign(np.linalg.det(expected))
    turned, axes = on_principal_axes(xy, 2.0**-10)
    assert_array_equal(turned, np.round(xy @ expected * 1024) / 1024)
    assert_allclose(axes, expected, atol=1e-12)


def test_distinct_points_are_those_of_numpy(rng):
    xy = rng.integers(3, size=(50, 3)).astype(float)
    expected = np.unique(xy, axis=0, return_index=True, return_inverse=True)
    for found, wanted in zip(distinct(xy, np.lexsort(xy.T[::-1])), expected, strict=True):
        assert_array_equal(found.ravel(), wanted.ravel())


@pytest.mark.parametrize("xy", [[[0, 1], [0, 0]], [[1, 0], [0, 0]]])
def test_an_order_that_does_not_sort_is_noticed(xy):
    assert distinct(np.array(xy, float), np.arange(2)) is None
    assert distinct(np.zeros((2, 2)), np.array([1, 0])) is None
