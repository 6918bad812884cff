import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from hgmatch._core.linalg.regression import Regression, limit_lanes, warp_basis


@pytest.fixture(autouse=True, params=[2, 4, 8])
def each_width_of_vector(request):
    limit_lanes(request.param)
    yield
    limit_lanes(8)


def kernel_without_trend(points, length):
    """The rational quadratic kernel, with the affine functions projected out on both sides."""
    affine = np.column_stack([np.ones(len(points)), points])
    project = np.eye(len(points)) - affine @ np.linalg.pinv(affine)
    return project @ (1 + cdist(points, points, "sqeuclidean") / (4 * length**2)) ** -2 @ project


def covariance_of_bends(points, n_bends, length):
    bends = warp_basis(points, n_bends, length)[1 + points.shape[1] :, : len(points)]
    return bends.T @ bends


def fitted(rng, n, d, n_bends):
    """A solved problem in which every third point is unobserved, and its design, goals, precisions and priors."""
    basis = warp_basis(rng.normal(size=(n, d)), n_bends, 1.0)
    goal, prior = rng.normal(size=(d, n)), rng.uniform(0.1, 3, len(basis))
    precision = rng.uniform(0.5, 20, n) * (np.arange(n) % 3 > 0)
    regression = Regression(basis, n, d)
    np.asarray(regression.goal)[:, :n], np.asarray(regression.precision)[:n] = goal, precision
    np.asarray(regression.prior)[: len(prior)] = prior
    assert regression.run()
    return regression, basis[:, :n].T, goal, precision, prior


SIZES = pytest.mark.parametrize(("n", "d", "n_bends"), [(3, 2, 0), (16, 2, 5), (37, 2, 20), (9, 3, 9), (30, 5, 7)])


@pytest.mark.parametrize("d", [2, 3])
def test_the_basis_starts_with_the_affine_functions_and_is_padded_with_zeros(rng, d):
    points = rng.normal(size=(21, d))
    basis = warp_basis(points, 6, 1.0)
    assert len(basis) == 1 + d + 6
    assert_array_equal(basis[: 1 + d, :21], np.r_[np.ones((1, 21)), points.T])
    assert not basis[:, 21:].any()
    assert_allclose(basis[: 1 + d] @ basis[1 + d :].T, 0, atol=1e-5)


@pytest.mark.parametrize(("d", "length"), [(2, 0.3), (2, 1.0), (3, 2.0)])
def test_all_bends_give_the_kernel_matrix(rng, d, length):
    points = rng.normal(size=(25, d))
    assert_allclose(covariance_of_bends(points, 25, length), kernel_without_trend(points, length), atol=1e-6)


def test_a_few_bends_approach_the_kernel_matrix(rng):
    points = rng.uniform(-1.2, 1.2, (200, 2))
    exact = kernel_without_trend(points, 1.0)
    errors = [np.trace(exact - covariance_of_bends(points, rank, 1.0)) / np.trace(exact) for rank in (5, 15, 36)]
    assert 0.01 > errors[2] > 0
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


@pytest.mark.parametrize(("fewest", "enough"), [(0, 0), (0, 0.01), (12, 0.1)])
def test_bends_are_the_pivoted_cholesky_factor_until_little_is_left(rng, fewest, enough):
    points = rng.normal(size=(45, 2))
    left, bends = (1 + cdist(points, points, "sqeuclidean") / 4) ** -2, []
    pivot = np.argmin(np.square(points).sum(axis=1))
    while len(bends) < 30 and (len(bends) < fewest or left[pivot, pivot] > enough):
        bends.append(left[pivot] / np.sqrt(left[pivot, pivot]))
        left = left - np.outer(bends[-1], bends[-1])
        pivot = np.argmax(np.diag(left))
    affine = np.column_stack([np.ones(45), points])
    expected = bends - bends @ affine @ np.linalg.pinv(affine)
    assert_allclose(warp_basis(points, 30, 1.0, fewest, enough)[3:, :45], expected, atol=1e-7)


def test_repeated_points_on_a_line_add_no_bends():
    points = np.repeat([[-1.0, 0], [0, 0], [0.5, 0], [2, 0]], 3, axis=0)
    assert len(warp_basis(points, 12, 1.0)) == 3 + 4
    assert_allclose(covariance_of_bends(points, 12, 1.0), kernel_without_trend(points, 1.0), atol=1e-6)


@SIZES
def test_the_posterior_is_that_of_dense_bayesian_regression(rng, n, d, n_bends):
    regression, design, goal, precision, prior = fitted(rng, n, d, n_bends)
    covariance = np.linalg.inv(design.T * precision @ design + np.diag(1 / prior))
    weights = goal * precision @ design @ covariance
    assert_allclose(np.asarray(regression.weights)[:, : len(prior)], weights, atol=1e-10)
    assert_allclose(np.asarray(regression.fitted)[:, :n], weights @ design.T, atol=1e-10)
    assert_allclose(regression.variance[:n], np.diag(design @ covariance @ design.T), atol=1e-10)
    assert_allclose(regression.freedom[: len(prior)], 1 - np.diag(covariance) / prior, atol=1e-10)


@SIZES
def test_the_occam_factor_completes_the_marginal_likelihood(rng, n, d, n_bends):
    regression, design, goal, precision, prior = fitted(rng, n, d, n_bends)
    seen = precision > 0
    marginal = multivariate_normal(cov=design[seen] * prior @ design[seen].T + np.diag(1 / precision[seen]))
    misfit = (precision * (goal - np.asarray(regression.fitted)[:, :n]) ** 2).sum()
    best_fit = (d * np.log(precision[seen] / (2 * np.pi)).sum() - misfit) / 2
    charge = d * regression.log_occam - (np.square(regression.weights)[:, : len(prior)] / prior).sum() / 2
    assert best_fit + charge == pytest.approx(marginal.logpdf(goal[:, seen]).sum())


def test_a_second_fit_forgets_the_first(rng):
    regression, design, _, _, prior = fitted(rng, 16, 2, 5)
    np.asarray(regression.precision)[:] = 0
    assert regression.run()
    assert not np.any(regression.weights)
    assert_allclose(regression.variance[:16], design**2 @ prior)
    assert regression.log_occam == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("precision", [-1e6, np.nan])
def test_a_posterior_that_does_not_exist_is_reported(rng, precision):
    regression = fitted(rng, 16, 2, 5)[0]
    regression.precision[0] = precision
    assert not regression.run()
