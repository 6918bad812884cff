import numpy as np
import pytest
from numpy.testing import assert_allclose

from hgmatch._core.linalg.similarity import tightest
from hgmatch._support.procrustes import fit_similarity
from situations import any_turn


def draws(n, size):
    """The kernel's thirty."""
    state = 0
    for _ in range(30 * size):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        yield (state >> 33) % n


@pytest.mark.parametrize("may_mirror", [False, True])
@pytest.mark.parametrize("d", [2, 3])
def test_errors_are_those_of_the_best_draw_s_similarity(rng, d, may_mirror):
    points, rows = rng.normal(size=(300, d)), np.arange(300)
    partners = rng.normal(2 * points * np.r_[1 - 2 * (may_mirror and d == 2), np.ones(d - 1)], 0.1)
    drawn = np.reshape(list(draws(300, max(d, 3))), (30, -1))
    fits = fit_similarity(points[drawn], partners[drawn], may_mirror=may_mirror)
    expected = min(np.square(fits(points) - partners).sum(axis=2), key=lambda errors: np.sort(errors)[100])
    errors, level = tightest(points, partners, rows, rows, 100, may_mirror)
    assert_allclose(errors, expected, rtol=0.02, atol=1e-3)
    assert level == np.sort(errors)[100]


def test_one_of_two_motions_is_found(rng):
    points, rows = rng.normal(size=(60, 2)), np.arange(60)
    partners = np.where(rows[:, None] % 2, points @ any_turn(rng), rng.normal(points, 0.1))
    assert ((tightest(points, partners, rows, rows, 20, False)[0] < 1e-12) == rows % 2).all()


def test_coincident_points_fit_nothing(rng):
    errors, level = tightest(np.zeros((9, 2)), rng.random((9, 2)), np.arange(9), np.arange(9), 3, False)
    assert np.isinf([*errors, level]).all()
