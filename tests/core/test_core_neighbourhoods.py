import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from hgmatch._core.candidates.pair_odds import PairOdds
from hgmatch._core.proposals.neighbourhoods import choose_neighbourhood, partners_under, rank_of_side
from kernel_scenes import cloud_of, geometry_of


def naive_neighbourhood(xy, first, rank, size, n_base, among, is_tight):
    near = np.arange(len(xy)) if among is None else among
    near = near[np.argsort(cdist(xy[[first]], xy[near])[0])][: size + rank if among is None else None]
    rank = min(rank, len(near) - max(n_base - 1, 1))
    base = near[[0, rank]][:n_base]
    if n_base == 3:
        choices = np.delete(near, [0, rank])[max(rank - 3, 0) :][: 1 if is_tight else 4]
        side, others = xy[base[1]] - xy[first], xy[choices] - xy[first]
        squares = np.square(others).sum(axis=1)
        heights = (squares * (side @ side) - np.square(others @ side)) / np.maximum(squares, side @ side)
        base = np.append(base, choices[np.argmax(heights)])
        base = base[np.argsort(np.linalg.norm(xy[np.roll(base, 1)] - xy[np.roll(base, -1)], axis=1))]
    rest = np.setdiff1d(near, base)
    return np.r_[base, rest[np.argsort(cdist([xy[base].mean(axis=0)], xy[rest])[0])]][:size]


@pytest.mark.parametrize(("n", "d"), [(3, 3), (7, 2), (80, 2), (80, 3)])
@pytest.mark.parametrize(("n_base", "is_tight"), [(1, False), (2, False), (3, False), (3, True)])
def test_a_neighbourhood_is_a_base_and_the_points_nearest_to_it(rng, n, d, n_base, is_tight):
    xy = rng.random((n, d))
    for first, rank in zip(rng.integers(n, size=12), [1, 2, 6, 12] * 3, strict=True):
        for among in None, np.union1d(rng.permutation(n)[:30], first):
            terms = first, rank, 16, n_base, among, is_tight
            assert_array_equal(choose_neighbourhood(cloud_of(xy), *terms), naive_neighbourhood(xy, *terms))


def test_the_rank_of_a_side_is_the_count_in_its_ball(rng):
    xy, density, points = rng.random((30, 3)), rng.uniform(1, 9, 30), rng.permutation(30)[:9]
    expected = 4.0 * np.exp(np.log(density[points]).mean()) * np.linalg.norm(xy[points[1]] - xy[points[0]]) ** 3
    assert rank_of_side(cloud_of(xy), density, points, 4.0) == pytest.approx(expected)


@pytest.mark.parametrize("d", [2, 3])
def test_a_partner_is_the_nearest_target_if_it_is_near_and_allowed(rng, d):
    (xy, target), density, maps = rng.random((2, 40, d)), rng.uniform(20, 60, 40), rng.normal(0.3, 0.3, (5, d + 1, d))
    kinds, points = rng.integers(2, size=40, dtype=np.int32), rng.permutation(40)[:25]
    distances = np.linalg.norm((maps[:, :1] + (xy[points] - xy[points[0]]) @ maps[:, 1:])[:, :, None] - target, axis=3)
    nearest = distances.argmin(axis=2)
    fits = (distances.min(axis=2) < 3.5 * 0.2 * density[nearest] ** (-1 / d)) & (kinds[points] == kinds[nearest])
    geometry = geometry_of(xy, target, odds=PairOdds(kinds=(kinds, kinds, np.ones(2))))
    assert 0.05 < fits.mean() < 0.95
    assert_array_equal(partners_under(geometry, density, points, xy[points], maps, 0.2), np.where(fits, nearest, -1))
