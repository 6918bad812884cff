import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hgmatch._core.inference.pattern import pattern_odds
from hgmatch._core.refine.residuals import count_chosen_neighbours, errors_around, trend
from kernel_scenes import cloud_of, geometry_of, hypothesis_of, neighbours_of

N = 90


def draw(rng, d):
    """Two sets, and a hypothesis that covers most of the source and matches most of that, row by row."""
    source, target = rng.random((2, N, d))
    points = np.flatnonzero(rng.random(N) < 0.9)
    rows, errors = points[rng.random(len(points)) < 0.8], np.zeros((N, d))
    errors[rows] = rng.normal(0.1 * np.sin(5 * source[rows]), 0.02) * np.where(rng.random((len(rows), 1)) < 0.1, 9, 1)
    return (
        source,
        target,
        hypothesis_of(rows, rows, points=points, predicted=(target - errors)[points], noise=0.01),
        errors,
    )


@pytest.mark.parametrize("d", [2, 3])
def test_errors_around_each_match_and_their_trend(rng, d):
    source, target, found, errors = draw(rng, d)
    geometry, rows = geometry_of(source, target), found.matches.sources
    own, neighbours = np.linalg.norm(errors[rows], axis=1), neighbours_of(source)[0][rows]
    capped = np.full(N, 4 * np.sort(own)[len(own) // 2])
    capped[rows] = np.minimum(own, capped[rows])
    assert_allclose(errors_around(geometry, found), capped[rows] + capped[neighbours].sum(axis=1))
    products = (errors[rows] * errors[neighbours[:, :2]].sum(axis=1)).sum(axis=1)
    assert trend(geometry, found) == pytest.approx(products.sum() / np.linalg.norm(products))


@pytest.mark.parametrize("d", [2, 3])
def test_the_odds_that_the_targets_pattern_gives(rng, d):
    source, target, found, _ = draw(rng, d)
    target[:, -1] *= 0.05
    (neighbours, distances), rows, mass = neighbours_of(target), found.matches.targets, 3.0 * 70.0
    apart = np.sort(mass * distances[rows, 0] ** d)[int(0.05 * len(rows))] / 2
    crowded = np.log(1.5 / (mass * np.maximum(distances[rows, 1], 0.02) ** d)).mean()

    def relative_widths(xy):
        neighbours, distances = neighbours_of(xy)
        around = xy[np.c_[rows, neighbours[rows]]]
        return np.linalg.svd(around - around.mean(axis=1, keepdims=True))[1][:, 1:] / 3 / distances[rows, -1:]

    widths = np.maximum(np.minimum(relative_widths(source), relative_widths(target)), 0.01 / distances[rows, -1:])
    gains = np.log(np.maximum(0.21 / widths, 1))
    thin = (gains + np.minimum(gains, 0.6)).sum() / len(rows)
    assert thin > 0
    assert_allclose(pattern_odds(geometry_of(source, target, 70.0), found, 3.0), [apart, crowded, thin])


def test_a_hypothesis_without_matches_has_no_errors(rng):
    geometry, none = geometry_of(*rng.random((2, N, 2))), np.arange(0)
    found = hypothesis_of(none, none, points=np.arange(N))
    assert (len(errors_around(geometry, found)), trend(geometry, found), pattern_odds(geometry, found, 3.0)) == (
        0,
        0,
        (0, 0, 0),
    )


def test_company_counts_the_chosen_neighbours(rng):
    xy, chosen = rng.random((N, 2)), rng.permutation(N)[:30]
    assert_array_equal(count_chosen_neighbours(cloud_of(xy), chosen), np.isin(neighbours_of(xy)[0], chosen).sum(axis=1))
