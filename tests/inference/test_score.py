import numpy as np
import pytest

import hgmatch
from hgmatch import datasets
from hgmatch._inference import score as _score
from hgmatch._inference.score import agreement, consistency


@pytest.mark.parametrize(("n", "d"), [(3, 2), (4, 2), (4, 3), (50, 2), (50, 3), (50, 6)])
def test_an_exact_copy_scores_one_even_if_mirrored(rng, n, d):
    points = rng.normal(size=(n, d))
    assert consistency(points, 5 * points[::-1, ::-1] + 3, np.arange(n)[::-1]) == pytest.approx(1)


def test_the_score_is_a_share_of_the_smaller_set(rng):
    points, rows = rng.random((60, 2)), np.arange(60)
    some = np.where(rows < 15, rows, -1)
    assert consistency(points, points, some) == pytest.approx(15 / 60)
    assert consistency(points, points[:20], some) == pytest.approx(15 / 20)
    assert consistency(points[:30], points, some[:30]) == pytest.approx(15 / 30)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_fewer_than_three_matches_score_nothing(rng, count):
    points = rng.random((10, 2))
    assert consistency(points, points, np.where(np.arange(10) < count, np.arange(10), -1)) == 0


def test_unrelated_and_collapsed_matches_score_low(rng):
    source, target = rng.random((2, 200, 2))
    assert consistency(source, target, np.arange(200)) < 0.02
    assert consistency(source, target, np.zeros(200, int)) <= 1 / 200 + 1e-12
    assert consistency(source, target, (4 * source[:, 0]).astype(int)) <= 4 / 200
    assert consistency(source, np.ones((200, 2)), np.arange(200)) == 0


def test_a_match_is_judged_by_its_error_against_the_gap_between_targets():
    grid = np.mgrid[:7, :7].reshape(2, -1).T.astype(float)
    target, middle = grid.copy(), 24
    target[middle, 0] += 0.2
    gap = np.sort(np.linalg.norm(target - target[middle], axis=1))[1 : 1 + _score.GAP_NEIGHBOURS].mean()
    expected = np.exp(-((0.2 / (_score.TOLERANCE * gap)) ** 2))
    assert agreement(grid, target, np.arange(49), np.array([middle, 0])) == pytest.approx([expected, 1])


def test_noise_costs_and_a_smooth_bend_hardly_does(rng):
    points, noise, rows = rng.random((200, 2)), rng.normal(size=(200, 2)), np.arange(200)
    assert consistency(points, points + 0.05 * np.sin(4 * points[:, ::-1]), rows) > 0.97
    slight, heavy = (consistency(points, points + level * noise, rows) for level in (0.003, 0.03))
    assert slight > 0.9
    assert heavy < 0.35


def test_order_and_units_do_not_matter(rng):
    source, order = rng.random((50, 2)), rng.permutation(50)
    target = source + rng.normal(0, 0.02, source.shape)
    moved = consistency(1e-9 * source[order], 50 * target @ [[0.6, 0.8], [-0.8, 0.6]] + 4e6, order)
    assert moved == pytest.approx(consistency(source, target, np.arange(50)))


def test_a_sample_stands_for_a_large_set(rng, monkeypatch):
    source, rows = rng.random((5000, 2)), np.arange(5000)
    target = source + rng.normal(0, 0.004, source.shape) * source[:, :1]
    sampled = consistency(source, target, rows)
    monkeypatch.setattr(_score, "SAMPLE", 5000)
    assert sampled == pytest.approx(consistency(source, target, rows), abs=0.015)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"s": 5, "sigma0": 1, "M": 100},
        {"refine": False, "one_to_one": False},
        {"deformation": "rigid", "min_confidence": 0},
        {"features": "sines", "allow_reflection": True},
    ],
    ids=str,
)
def test_no_parameter_changes_the_rule(params):
    source, target, _ = datasets.make_shape(25, shape="cloud", noise=0.005, clutter=0.2)
    matcher = hgmatch.HypergraphMatcher(**params).fit(target)
    found = matcher.match(source)
    assert 0 < found.score < 1
    assert matcher.score(source) == found.score == consistency(source, target, found.indices)
