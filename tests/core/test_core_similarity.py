import numpy as np
import pytest
from numpy.testing import assert_allclose

from hgmatch._core.similarity import similarity_errors
from hgmatch._support.procrustes import fit_similarity


@pytest.mark.parametrize("may_mirror", [False, True])
@pytest.mark.parametrize("d", [2, 3, 5])
def test_errors_are_those_of_each_draw_s_best_similarity(rng, d, may_mirror):
    points = rng.normal(size=(30, d))
    partners = 2 * points * np.r_[-1, np.linspace(0.5, 1, d - 1)] + rng.normal(0, 0.1, points.shape)
    draws = np.array([rng.permutation(30)[:12] for _ in range(5)], np.int32)
    errors, scales = similarity_errors(points, partners, draws, may_mirror)
    expected = fit_similarity(points[draws], partners[draws], may_mirror=may_mirror)
    assert_allclose(scales, expected.scale.ravel(), rtol=1e-3)
    assert_allclose(errors, np.square(expected(points) - partners).sum(axis=2), rtol=0.02, atol=1e-3)


def test_coincident_points_fit_nothing(rng):
    errors, scales = similarity_errors(*rng.random((2, 5, 2)), np.zeros((1, 1), np.int32), False)
    assert np.isinf(errors).all()
    assert scales.tolist() == [0]
