"""Cases that break other tools, each with its right answer."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import hgmatch
from scenery import grid, hide, turn


def accuracy(source, target, truth, **params):
    return np.mean(hgmatch.match(source, target, **params).indices == truth)


@pytest.mark.parametrize("degrees", [0, 45, 100, 180, 290])
def test_any_rotation_with_half_clutter(rng, degrees):
    source = rng.random((60, 2))
    assert accuracy(source, *hide(source, rng, clutter=rng.random((60, 2)), noise=0.002, degrees=degrees)) >= 0.98


@pytest.mark.parametrize("d", [2, 3])
def test_mirror_image_matches_only_if_allowed(rng, d):
    source = rng.random((50, d))
    target, truth = hide(source * np.r_[-1, np.ones(d - 1)], rng, noise=0.001)
    assert accuracy(source, target, truth, allow_reflection=True) == 1
    assert len(hgmatch.match(source, target).pairs) == 0
    assert accuracy(source, *hide(source, rng), allow_reflection=True) == 1


@pytest.mark.parametrize("scale", [0.01, 100])
def test_scale_factor(rng, scale):
    source = rng.random((50, 2))
    assert accuracy(source, *hide(source, rng, noise=0.001, scale=scale)) == 1


@pytest.mark.parametrize(
    "frame",
    [
        lambda points: points * 50 + [500_000, 4_000_000],
        lambda points: points * 1e-9,
        lambda points: points * 1e200,
        lambda points: points * 1e-200,
        lambda points: points.astype(np.float32),
    ],
    ids=["map", "nano", "huge", "tiny", "float32"],
)
def test_units(rng, frame):
    source = rng.random((50, 2))
    target, truth = hide(source, rng, noise=0.001)
    assert accuracy(frame(source), frame(target), truth) == 1


@pytest.mark.parametrize(("n", "d"), [(3, 2), (4, 2), (5, 2), (3, 3), (4, 3), (5, 3)])
def test_exact_copies_of_few_points(rng, n, d):
    for _ in range(10):
        source = rng.random((n, d))
        assert accuracy(source, *hide(source, rng)) == 1


def test_a_narrow_triangle_in_space_is_not_stretched_onto_its_reverse(rng):
    source = np.array([[0.043, 0.823, 0.415], [0.830, 0.010, 0.365], [0.079, 0.653, 0.274]])
    assert accuracy(source, *hide(source, rng)) == 1


@pytest.mark.parametrize("d", [4, 6, 10, 16])
def test_more_dimensions(rng, d):
    source = rng.normal(size=(50, d))
    assert accuracy(source, *hide(source, rng, noise=0.01, clutter=rng.normal(size=(10, d)))) == 1


@pytest.mark.parametrize("noise", [0, 0.0005])
@pytest.mark.parametrize("scattered", [False, True])
def test_twelve_points_among_three_hundred_both_ways(rng, scattered, noise):
    many = rng.random((300, 2))
    rows = np.arange(12) if scattered else np.argsort(np.linalg.norm(many - 0.4, axis=1))[:12]
    few, place = hide(many[rows], rng, noise=noise)
    assert accuracy(few[place], many, rows) == 1
    truth = np.full(300, -1)
    truth[rows] = place
    assert accuracy(many, few, truth) == 1


@pytest.mark.parametrize("n", [170, 340, 700])
def test_thirty_percent_overlap(rng, n):
    field = rng.random((n, 2)) * [1.7, 1]
    left, right = np.flatnonzero(field[:, 0] < 1), np.flatnonzero(field[:, 0] > 0.7)
    target, place = hide(field[right], rng, noise=0.02 / np.sqrt(n))
    truth = np.full(n, -1)
    truth[right] = place
    assert accuracy(field[left], target, truth[left]) >= 0.98


def spiral(rng):
    along = rng.uniform(1, 9, 80)
    return np.column_stack([along * np.cos(along), along * np.sin(along)])


@pytest.mark.parametrize(
    "shape",
    [
        lambda rng: np.vstack([rng.normal(0, 0.01, (50, 2)), rng.normal(0, 1, (30, 2))]),
        lambda rng: rng.normal(size=(200, 2)) * np.exp(rng.normal(0, 1.5, (200, 1))),
        lambda rng: rng.random((80, 2)) * [100, 1],
        spiral,
        lambda rng: rng.random((30, 1)) * [1, 2],
        lambda rng: rng.random((30, 1)) * [1, 2, 3],
        lambda rng: rng.random((50, 2)) @ [[1, 0, 1], [0, 1, 0.5]],
    ],
    ids=["cluster", "heavy tail", "thin", "curve", "line", "line in space", "plane in space"],
)
def test_awkward_layouts(rng, shape):
    source = shape(rng)
    assert accuracy(source, *hide(source, rng, noise=0.05 * pdist(source).min())) == 1


@pytest.mark.parametrize("seed", range(1, 6))
def test_matches_spread_from_a_dense_core_to_far_strays(seed):
    rng = np.random.default_rng(seed)
    source = rng.normal(size=(200, 2)) * np.exp(rng.normal(0, 1.5, (200, 1)))
    assert accuracy(source, *hide(source, rng, noise=0.05 * pdist(source).min())) == 1


@pytest.mark.parametrize("deformation", ["smooth", "affine"])
@pytest.mark.parametrize("linear", [[[1, 0], [0.4, 1]], [[1.5, 0], [0, 1]], [[1, 0.3], [0, 0.6]]])
def test_another_viewpoint(rng, linear, deformation):
    source = rng.random((70, 2))
    target, truth = hide(source @ linear, rng, noise=0.001, clutter=rng.random((10, 2)))
    assert accuracy(source, target, truth, deformation=deformation) == 1


def test_repeated_points_go_to_the_right_place_and_show_the_doubt(rng):
    source = rng.random((30, 2))[np.r_[:30, :5, 0]]
    target, truth = hide(source, rng)
    found = hgmatch.match(source, target, min_confidence=0)
    assert sorted(found.indices) == list(range(36))
    np.testing.assert_allclose(target[found.indices], target[truth])
    assert found.confidence[5:30].min() > 0.99
    np.testing.assert_allclose(found.confidence[[0, 1, 30, 31]], [1 / 3, 1 / 2, 1 / 3, 1 / 2])


def test_points_all_in_one_place_have_no_match(rng):
    assert len(hgmatch.match(np.ones((5, 2)), rng.random((6, 2))).pairs) == 0
    assert len(set(hgmatch.match(np.ones((5, 2)), np.ones((5, 2)), min_confidence=0).indices) - {-1}) == 5


def test_several_sources_may_share_a_target(rng):
    points = rng.random((40, 2))
    target, truth = hide(points, rng, noise=0.002)
    source = np.vstack([points, points[:5] + rng.normal(0, 0.0005, (5, 2))])
    assert accuracy(source, target, truth[np.r_[:40, :5]], one_to_one=False) == 1
    assert np.bincount(hgmatch.match(source, target).pairs[:, 1]).max() == 1


def test_mirror_symmetric_shape(rng):
    half = rng.uniform(0.1, 1, (20, 2))
    source = np.vstack([half, half * [-1, 1]])
    target, truth = hide(source, rng, noise=0.001)
    assert accuracy(source, target, truth) == 1
    assert hgmatch.match(source, target, allow_reflection=True, min_confidence=0).confidence.max() < 0.9


@pytest.mark.parametrize(("d", "n"), [(2, 400), (3, 100)])
def test_unrelated_curves_are_not_laid_on_each_other(rng, d, n):
    def curve():
        waves = np.arange(1, 4)[:, None, None]
        phases = 2 * waves * rng.random((n, 1)) + rng.uniform(0, 6, (3, 1, d))
        return (rng.normal(size=(3, 1, d)) * np.sin(phases) / waves).sum(axis=0)

    assert np.mean([hgmatch.match(curve(), curve()).indices < 0 for _ in range(8)]) >= 0.95


def polygon(n):
    return np.array([turn(360 * corner / n)[0] for corner in range(n)])


@pytest.mark.parametrize(
    "source",
    [grid(4, 4), grid(6, 6), grid(5, 8), grid(12, 12), grid(4, 4, 4), *map(polygon, (3, 4, 7, 12, 40))],
    ids=lambda points: "x".join(map(str, points.shape)),
)
def test_symmetric_sets_get_one_consistent_answer_and_low_confidence(rng, source):
    target, _ = hide(source, rng)
    found = hgmatch.match(source, target, min_confidence=0)
    np.testing.assert_allclose(pdist(target[found.indices]), 1.7 * pdist(source), rtol=1e-6)
    assert found.confidence.max() < 0.6


@pytest.mark.parametrize(("side", "seed"), [(16, 11), (20, 4)])
def test_a_grid_is_not_left_on_its_own_diagonals(side, seed):
    source = grid(side, side)
    target, _ = hide(source, np.random.default_rng(seed))
    found = hgmatch.match(source, target, min_confidence=0)
    np.testing.assert_allclose(pdist(target[found.indices]), 1.7 * pdist(source), rtol=1e-6)


def test_part_of_a_grid_is_ambiguous(rng):
    source, target = grid(4, 4), hide(grid(9, 9), rng)[0]
    found = hgmatch.match(source, target, min_confidence=0)
    stretch = pdist(target[found.indices]) / pdist(source)
    np.testing.assert_allclose(stretch, stretch[0], rtol=1e-6)
    assert found.confidence.max() < 0.5


@pytest.mark.parametrize("noise", [0, 0.001, 0.01, 0.03])
@pytest.mark.parametrize("cell", [np.eye(2), [[1, 0], [0.5, 0.75**0.5]]], ids=["square", "hexagonal"])
@pytest.mark.parametrize(("side", "target_side"), [(6, 6), (5, 12), (30, 30)])
def test_noise_does_not_choose_among_the_copies_in_a_grid(rng, side, target_side, cell, noise):
    source = rng.normal(grid(side, side) @ cell, noise)
    target, _ = hide(rng.normal(grid(target_side, target_side) @ cell, noise), rng)
    assert not len(hgmatch.match(source, target).pairs)


def test_a_grid_whose_flaws_are_in_both_sets_has_one_answer(rng):
    source = rng.normal(grid(7, 7), 0.03)
    target, truth = hide(rng.normal(source, 0.01), rng)
    np.testing.assert_array_equal(hgmatch.match(source, target).indices, truth)


def bent_pair(rng, n=60):
    source = rng.random((n, 2))
    target, _ = hide(source + 0.05 * np.sin(3 * source[:, ::-1]), rng, noise=0.1 / n**0.5, clutter=rng.random((15, 2)))
    return np.vstack([source, rng.random((15, 2))]), target


@pytest.mark.parametrize("n", [25, 60, 200, 900])
def test_order_and_frame_do_not_matter(rng, n):
    source, target = bent_pair(rng, n)
    found = hgmatch.match(source, target).indices
    order = rng.permutation(len(source))
    np.testing.assert_array_equal(hgmatch.match(source[order] @ turn(77) * 9 - 4, target).indices, found[order])
    moved, place = hide(target, rng)
    np.testing.assert_array_equal(hgmatch.match(source, moved).indices, np.where(found < 0, -1, place[found]))


def test_swapping_the_sets_gives_the_inverse(rng):
    source, target = bent_pair(rng)
    forward, backward = hgmatch.match(source, target), hgmatch.match(target, source)
    sure = np.flatnonzero(forward.confidence > 0.9)
    assert len(sure) > 25
    assert np.mean(backward.indices[forward.indices[sure]] == sure) >= 0.95


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("scale", [0.5, 0.85, 1.1, 3])
def test_rigid_never_matches_across_a_change_of_scale(rng, scale, d):
    for n in 4, 15, 60:
        source = rng.random((n, d))
        assert accuracy(source, *hide(source, rng, scale=1), deformation="rigid") == 1
        assert len(hgmatch.match(source, hide(source, rng, scale=scale)[0], deformation="rigid").pairs) == 0


@pytest.mark.parametrize("refine", [True, False])
def test_max_rotation(rng, refine):
    source = rng.random((40, 2))
    assert accuracy(source, *hide(source, rng, degrees=-25), max_rotation=30, refine=refine) == 1
    assert accuracy(source, *hide(source, rng, degrees=120), max_rotation=30, refine=refine) < 0.1


def test_max_rotation_settles_a_symmetric_shape(rng):
    assert accuracy(grid(6, 6), *hide(grid(6, 6), rng, degrees=20), max_rotation=30) == 1


@pytest.mark.parametrize("n", [30, 100, 300, 1000])
@pytest.mark.parametrize("draw", ["random", "standard_normal"])
def test_unrelated_sets(rng, draw, n):
    found = hgmatch.match(*getattr(rng, draw)((2, n, 2)))
    assert len(found.pairs) <= 0.05 * n
    assert found.score < 0.05
    assert found.warp is None
