"""Sets large enough to be searched by patches and refined from regions."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hgmatch
from common import accuracy, bent_field
from hgmatch._proposals import triangle_tensors
from hgmatch._refine import propagation
from scenery import hide


def bend(points):
    return points + 0.02 * np.sin(5 * np.roll(points, 1, axis=1))


@pytest.mark.parametrize(
    "edge", [triangle_tensors.MAX_PATCH, propagation.MAX_REGION, int(triangle_tensors.LARGE_TARGET / 1.1)]
)
@pytest.mark.parametrize("side", [-2, 2])
def test_no_cliff_where_the_strategy_changes(edge, side):
    source, target, truth, _ = bent_field(edge + side)
    assert accuracy(hgmatch.match(source, target).indices, truth) >= 0.98


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("layout", ["uniform", "uneven", "islands"])
def test_a_bend_with_clutter(rng, layout, d):
    def draw(n):
        if layout == "islands":
            return np.linspace(0, 1, 3 * d).reshape(d, 3).T[rng.integers(3, size=n)] + rng.normal(0, 0.02, (n, d))
        return rng.random((n, d)) if layout == "uniform" else rng.normal(size=(n, d)) * rng.choice([0.03, 0.3], (n, 1))

    source = draw(6000)
    target, truth = hide(bend(source), rng, noise=2e-5 if d == 2 else 2e-4, clutter=bend(draw(1200)))
    assert accuracy(hgmatch.match(source, target).indices, truth) >= 0.98


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_sheared_volume_where_few_triangles_keep_their_shape(seed):
    rng = np.random.default_rng(seed)
    source = rng.random((10_000, 3))
    target, truth = hide(bend(source), rng, noise=0.025 * 1e4 ** (-1 / 3), clutter=rng.random((2000, 3)))
    assert accuracy(hgmatch.match(source, target).indices, truth) >= 0.98


@pytest.mark.parametrize("d", [2, 3])
def test_thirty_percent_overlap(rng, d):
    field = rng.random((14_000, d)) * np.r_[1.7, np.ones(d - 1)]
    left, right = np.flatnonzero(field[:, 0] < 1), np.flatnonzero(field[:, 0] > 0.7)
    target, place = hide(bend(field[right]), rng, noise=0.025 * len(left) ** (-1 / d))
    truth = np.full(len(field), -1)
    truth[right] = place
    found = hgmatch.match(field[left], target).indices
    assert accuracy(found, truth[left]) >= 0.98
    assert np.mean((found == truth[left])[found >= 0]) >= 0.98


@pytest.mark.parametrize("d", [2, 3])
def test_small_fields_in_one_catalogue_from_several_threads(rng, d):
    catalogue = rng.random((100_000, d))
    matcher = hgmatch.HypergraphMatcher().fit(catalogue)
    truths = [np.argsort(np.linalg.norm(catalogue - centre, axis=1))[:100] for centre in rng.random((4, d))]
    views = [hide(catalogue[truth], rng, noise=0.025 * 1e5 ** (-1 / d)) for truth in truths]
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(matcher.predict, [view[place] for view, place in views]))
    assert min(map(accuracy, found, truths)) >= 0.97


def test_a_large_source_onto_a_small_part_of_it(rng):
    source = rng.random((20_000, 2))
    rows = np.argsort(np.linalg.norm(source - 0.3, axis=1))[:100]
    target, place = hide(source[rows], rng, noise=1e-4)
    np.testing.assert_array_equal(hgmatch.match(source, target).pairs, np.column_stack([rows, place])[np.argsort(rows)])


def test_a_large_mirror_image(rng):
    source, target, truth, _ = bent_field(3000)
    assert accuracy(hgmatch.match(source * [-1, 1], target, allow_reflection=True).indices, truth) >= 0.98


def test_a_long_curve(rng):
    along = rng.random(1500)
    source = np.column_stack([along, 0.2 * np.sin(9 * along**2)])
    target, truth = hide(bend(source), rng, noise=1e-5)
    assert accuracy(hgmatch.match(source, target).indices, truth) >= 0.95


def test_unrelated_sets_give_nothing_unless_forced(rng):
    source, target = rng.random((2, 8000, 2))
    assert len(hgmatch.match(source, target).pairs) == 0
    assert sorted(hgmatch.match(source, target, min_confidence=0).indices) == list(range(8000))


def test_threads_change_nothing():
    source, target, _, _ = bent_field(8000)
    one, two = (hgmatch.match(source, target, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.indices, two.indices)
    np.testing.assert_array_equal(one.confidence, two.confidence)
    assert np.median(np.linalg.norm(one.warp(source) - target[one.indices], axis=1)) < 0.06


def test_unrelated_sets_just_too_large_for_one_region(rng):
    """Their best hypothesis is blurred, but covers only a region."""
    for draw in rng.random, rng.standard_normal:
        assert len(hgmatch.match(*draw((2, propagation.MAX_REGION + 50, 2))).pairs) == 0
