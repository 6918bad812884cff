from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, multivariate_t

from hgmatch._core.groupwise.beam import beam_search
from hgmatch._core.groupwise.closest_points import fit_closest_points
from hgmatch._core.groupwise.moments import leave_one_out, match_moments, student_log_densities
from hgmatch._support.procrustes import fit_similarity


@pytest.mark.parametrize("d", [2, 3, 5])
def test_densities_and_moments(d):
    rng, tail = np.random.default_rng(d), 7.0
    points, means, roots = 2 * rng.normal(size=(9, d)), rng.normal(size=(4, d)), rng.normal(size=(4, d, d + 2))
    scales, candidates = roots @ roots.swapaxes(1, 2), rng.integers(0, 9, (4, 3), np.int32)
    logs, squares, precisions = student_log_densities(points, candidates, means, scales, tail)
    expected = [multivariate_t(means[j], scales[j], tail).logpdf(points[candidates[j]]) for j in range(4)]
    assert_allclose(logs, expected)

    p, errors = rng.uniform(0, 1 / 3, (4, 3)), points[candidates] - means[:, None]
    u = (tail + d) / (tail + np.einsum("mki,mij,mkj->mk", errors, np.linalg.inv(scales), errors))
    weighted = np.minimum(u, 1)[:, :, None] * errors
    gradients = np.einsum("mk,mki->mi", p, weighted)
    covariances = np.einsum("mk,mki,mkj->mij", p, weighted, weighted) - gradients[:, :, None] * gradients[:, None]
    variances = np.trace(np.linalg.solve(scales, covariances), axis1=1, axis2=2) / d
    oracle = gradients, (p * np.minimum(u, 1)).sum(axis=1), variances, (p * u * squares).sum(axis=1)
    for found, true in zip(match_moments(points, candidates, means, precisions, squares, p, tail), oracle, strict=True):
        assert_allclose(found, true)


@pytest.mark.parametrize("d", [2, 3])
def test_a_wide_beam_weighs_every_assignment_by_its_joint_density(d):
    rng, m, n, log_outliers = np.random.default_rng(d), 4, 3, -2.0
    offsets, log_priors = rng.normal(size=(m, n, d)), rng.normal(size=(m, n))
    features, noise = rng.normal(size=(m, d, 5)), rng.uniform(0.5, 1, m)
    expected = {(-1,) * m: 0.0}
    for partners in map(np.array, product(range(-1, n), repeat=m)):
        objects, points = np.flatnonzero(partners >= 0), partners[partners >= 0]
        if 0 < len(points) == len(set(points)):
            rows = features[objects].reshape(-1, 5)
            normal = multivariate_normal(cov=rows @ rows.T + np.diag(np.repeat(noise[objects], d)))
            prior = np.sum(log_priors[objects, points] - log_outliers)
            expected[tuple(partners)] = normal.logpdf(offsets[objects, points].ravel()) + prior
    problem = np.tile(np.arange(n, dtype=np.int32), (m, 1)), offsets, log_priors, features, noise, log_outliers, 1e8
    partners, scores = beam_search(*problem, 100, np.inf, 0)
    assert dict(zip(map(tuple, partners), scores, strict=True)) == pytest.approx(expected, abs=1e-4)
    assert (np.diff(scores) <= 0).all()
    assert len(beam_search(*problem, 5, np.inf, 0)[0]) == 5


def test_leave_one_out():
    rng = np.random.default_rng(0)
    residuals, loadings, variances = rng.normal(size=(2, 3)), rng.normal(0, 0.2, (2, 3, 4)), np.array([2.0, 3.0])
    left, covariances = leave_one_out(residuals, variances, loadings, np.array([0.5, np.inf]))
    added = loadings @ loadings.swapaxes(1, 2)
    inverse = np.linalg.inv(np.eye(3) - added[0] / 2)
    assert_allclose(left, [inverse @ residuals[0], residuals[1]])
    assert_allclose(covariances, [2 * inverse - 0.5 * np.eye(3), 3 * np.eye(3) + added[1]])


@pytest.mark.parametrize("d", [2, 3])
def test_closest_points(d):
    rng = np.random.default_rng(d)
    poses, goals = rng.normal(size=(3, 11, d)), rng.normal(size=(14, d))
    for xy, moved, cost in zip(poses, *fit_closest_points(poses, goals, 2), strict=True):
        for _ in range(2):
            table = cdist(xy, goals)
            pairs = np.vstack([xy, xy[table.argmin(axis=0)]]), np.vstack([goals[table.argmin(axis=1)], goals])
            xy = fit_similarity(*pairs, may_mirror=False)._replace(scale=1.0)(xy)
        table = cdist(xy, goals, "sqeuclidean")
        assert_allclose(moved, xy, atol=1e-6)
        assert_allclose(cost, table.min(axis=0).sum() + table.min(axis=1).sum(), atol=1e-5)
