import numpy as np
import pytest
from numpy.testing import assert_allclose

from hgmatch._core.linalg.kriging import krige

SIZES = 0.5, 0.3, 0.8, 0.6


def covariance(a, b):
    shift, slope, bend, length = SIZES
    return shift**2 + slope**2 * a @ b.T + bend**2 / (1 + np.square(a[:, None] - b).sum(axis=2) / length**2)


@pytest.mark.parametrize(("d", "k"), [(2, 1), (2, 9), (3, 64)])
def test_it_is_gaussian_process_regression_on_the_listed_neighbours(d, k):
    rng = np.random.default_rng(k)
    queries, places, values = rng.normal(size=(12, d)), rng.normal(size=(70, d)), rng.normal(size=(70, 4))
    noise, neighbours = rng.uniform(0.01, 1, 70), np.array([rng.permutation(70)[:k] for _ in queries], np.int32)
    neighbours[1:][rng.random((11, k)) < 0.3] = neighbours[-1] = -1
    for query, own, mean, variance in zip(
        queries[:, None], neighbours, *krige(queries, places, values, noise, neighbours, *SIZES), strict=True
    ):
        own = own[own >= 0]
        across = covariance(places[own], query)[:, 0]
        weights = np.linalg.solve(covariance(places[own], places[own]) + np.diag(noise[own]), across)
        assert_allclose(mean, weights @ values[own], atol=1e-8)
        assert_allclose(variance, covariance(query, query)[0, 0] - weights @ across, atol=1e-8)


def test_places_may_coincide_without_noise():
    places, neighbours = np.zeros((5, 2)), np.arange(5, dtype=np.int32)[None]
    mean, variance = krige(places[:1], places, np.ones((5, 1)), np.zeros(5), neighbours, *SIZES)
    assert_allclose([mean[0, 0], variance[0]], [1, 0], atol=1e-6)


def test_too_many_neighbours_are_refused():
    with pytest.raises(ValueError, match="at most 64"):
        krige(*np.zeros((3, 1, 2)), np.ones(1), np.zeros((1, 65), np.int32), *SIZES)
