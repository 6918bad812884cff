import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import ortho_group

from hgmatch._core.seeds import agreement


def naive_agreement(source, target, triangle, tolerance):
    near, far = cdist(source, source[triangle]), cdist(target, target[triangle])
    shrink = near[triangle].sum() / far[triangle].sum()
    return np.maximum(1 - np.square(near - shrink * far).sum(axis=1) / np.square(tolerance * near).sum(axis=1), 0)


@pytest.mark.parametrize(("d", "tolerance"), [(2, 0.1), (3, 0.2), (6, 0.1)])
def test_agreement_compares_the_distances_to_the_vertices(rng, d, tolerance):
    source = rng.normal(size=(23, d))
    target = 3 * (source + rng.normal(0, 0.2, source.shape))
    triangles = np.array([rng.choice(23, 3, replace=False) for _ in range(15)], np.int32)
    expected = np.array([naive_agreement(source, target, triangle, tolerance) for triangle in triangles])
    assert 0.1 < np.mean(expected > 0) < 1
    assert_allclose(agreement(source, target, triangles, tolerance), expected, atol=1e-4)


@pytest.mark.parametrize("d", [2, 3])
def test_right_matches_agree_under_any_similarity_and_a_wrong_one_does_not(rng, d):
    source = rng.normal(size=(10, d))
    target = 7 * source @ ortho_group.rvs(d, random_state=0) + 5
    target[9] += 100
    assert_allclose(agreement(source, target, np.array([[0, 1, 2]], np.int32), 0.1), [[1] * 9 + [0]], atol=1e-6)


def test_nothing_agrees_with_a_collapsed_triangle(rng):
    assert_allclose(agreement(rng.normal(size=(6, 2)), np.ones((6, 2)), np.array([[0, 1, 2]], np.int32), 0.1), 0)


def test_no_triangles_give_no_rows(rng):
    points = rng.normal(size=(6, 2))
    assert agreement(points, points, np.empty((0, 3), np.int32), 0.1).shape == (0, 6)
