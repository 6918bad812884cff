import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group

from hgmatch._support.procrustes import fit_similarity


@pytest.mark.parametrize("d", [2, 3, 5])
@pytest.mark.parametrize("hand", [1, -1])
def test_a_known_similarity_is_recovered(rng, d, hand):
    points, unseen = rng.normal(size=(2, 9, d))
    turn = special_ortho_group.rvs(d, random_state=0) * np.r_[hand, np.ones(d - 1)]
    found = fit_similarity(points, 2.5 * points @ turn + 4, may_mirror=True)
    assert_allclose(found.rotation, turn, atol=1e-12)
    assert found.scale.item() == pytest.approx(2.5)
    assert_allclose(found(unseen), 2.5 * unseen @ turn + 4, atol=1e-12)


@pytest.mark.parametrize("hand", [1, -1])
def test_without_a_mirror_the_fit_is_complex_least_squares(rng, hand):
    points = rng.normal(size=(15, 2))
    partners = points * [hand, 1] + rng.normal(0, 0.3, points.shape)
    z, w = points @ [1, 1j], partners @ [1, 1j]
    found = fit_similarity(points, partners, may_mirror=False)
    assert_allclose(found(points) @ [1, 1j], np.polyval(np.polyfit(z, w, 1), z))


@pytest.mark.parametrize("seed", range(6))
def test_flat_points_are_turned_rather_than_mirrored(rng, seed):
    points, turn = rng.normal(size=(9, 3)) * [1, 1, 0], special_ortho_group.rvs(3, random_state=seed)
    assert_allclose(fit_similarity(points, points @ turn, may_mirror=True).rotation, turn, atol=1e-12)


@pytest.mark.parametrize("may_mirror", [False, True])
def test_stacked_problems_are_solved_apart(rng, may_mirror):
    points, partners = rng.normal(size=(2, 8, 6, 3))
    apart = [fit_similarity(x, y, may_mirror=may_mirror)(x) for x, y in zip(points, partners, strict=True)]
    assert_allclose(fit_similarity(points, partners, may_mirror=may_mirror)(points), apart)


def test_coincident_points_go_to_the_mean_of_their_partners(rng):
    partners = rng.normal(size=(4, 2))
    assert_allclose(fit_similarity(np.ones((4, 2)), partners, may_mirror=False)(np.ones((1, 2)))[0], partners.mean(0))
