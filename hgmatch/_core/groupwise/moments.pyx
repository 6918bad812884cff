"""The loops over objects in expectation propagation (Minka, 2001), each with a covariance matrix of its own.

There are m objects in d dimensions, and each has k candidates among the points of one set.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..common cimport MAX_DIMENSIONS, index_t
from .scales cimport invert, quadratic_form, student_log_constant, student_log_decay


def leave_one_out(
    const double[:, ::1] residuals, const double[::1] variances, const double[:, :, ::1] loadings,
    const double[::1] noise,
):
    """Take each object's own observation out of a regression on shared coefficients.

    An observation has the ``residuals`` e (m, d) from the fitted regression. Given the coefficients it has the
    ``variances`` v (m,), of which ``noise`` (m,) is its own. The coefficients' posterior adds H = L L^T, where L are
    the ``loadings`` (m, d, n_coefficients). By Woodbury's identity the residual from a fit without this observation is
    (I - H / v)^-1 e, with the covariance v (I - H / v)^-1. An object of infinite ``noise`` was not observed: it keeps
    e, and has the covariance v I + H.

    Returns those residuals (m, d), and the covariances less the noise (m, d, d).
    """
    cdef Py_ssize_t j, p, q, c, m = residuals.shape[0], d = residuals.shape[1]
    cdef double[:, ::1] left = np.zeros((m, d))
    cdef double[:, :, ::1] covariances = np.empty((m, d, d))
    cdef double* matrix
    cdef double v, product
    with nogil:
        for j in range(m):
            matrix, v = &covariances[j, 0, 0], variances[j]
            for p in range(d):
                for q in range(p + 1):
                    product = 0
                    for c in range(loadings.shape[2]):
                        product += loadings[j, p, c] * loadings[j, q, c]
                    matrix[p * d + q] = matrix[q * d + p] = product
            if noise[j] == INFINITY:
                for p in range(d):
                    matrix[p * d + p] += v
                    left[j, p] = residuals[j, p]
                continue
            for p in range(d):
                for q in range(d):
                    matrix[p * d + q] = (p == q) - matrix[p * d + q] / v
            invert(matrix, d, 1)
            for p in range(d):
                for q in range(d):
                    left[j, p] += matrix[p * d + q] * residuals[j, q]
                    matrix[p * d + q] *= v
                matrix[p * d + p] -= noise[j]
    return np.asarray(left), np.asarray(covariances)


def student_log_densities(
    const double[:, ::1] points, const index_t[:, ::1] candidates, const double[:, ::1] means,
    const double[:, :, ::1] scales, double tail,
):
    """The log density (m, k) of each candidate under Student's t with ``tail`` degrees of freedom.

    Each object has one of the ``means`` (m, d) and of the ``scales`` (m, d, d). Also returns the candidates' squared
    Mahalanobis distances (m, k), and the inverses of the scales (m, d, d).
    """
    cdef Py_ssize_t j, e, p, m = candidates.shape[0], k = candidates.shape[1], d = points.shape[1]
    cdef double[:, ::1] logs = np.empty((m, k)), squares = np.empty((m, k))
    cdef double[:, :, ::1] precisions = np.empty((m, d, d))
    cdef double error[MAX_DIMENSIONS]
    cdef double peak, constant = student_log_constant(tail, d)
    with nogil:
        for j in range(m):
            memcpy(&precisions[j, 0, 0], &scales[j, 0, 0], d * d * sizeof(double))
            peak = constant - invert(&precisions[j, 0, 0], d, scales[j, 0, 0]) / 2
            for e in range(k):
                for p in range(d):
                    error[p] = points[candidates[j, e], p] - means[j, p]
                squares[j, e] = quadratic_form(&precisions[j, 0, 0], error, d)
                logs[j, e] = peak - student_log_decay(squares[j, e], tail, d)
    return np.asarray(logs), np.asarray(squares), np.asarray(precisions)


def match_moments(
    const double[:, ::1] points, const index_t[:, ::1] candidates, const double[:, ::1] means,
    const double[:, :, ::1] precisions, const double[:, ::1] squares, const double[:, ::1] probabilities, double tail,
):
    """What its candidates say about each object's position, if each is its partner with these ``probabilities``.

    A candidate at the offset e, and the squared Mahalanobis distance s, has the weight u = (tail + d) / (tail + s)
    of Student's t, but at most 1. Expectations E are over the candidates, and no partner counts as 0. Returns

    - the gradient E[u e] (m, d) of the log likelihood, in units of the precision;
    - the weight E[u] (m,);
    - the variance (m,) of u e per coordinate, in units of the scale, which the curvature falls short of E[u] by;
    - E[u s] (m,) without the limit on u, from which the scale is estimated.
    """
    cdef Py_ssize_t j, e, p, m = candidates.shape[0], d = points.shape[1]
    cdef double[:, ::1] gradients = np.zeros((m, d))
    cdef double[::1] weights = np.zeros(m), variances = np.zeros(m), errors = np.zeros(m)
    cdef double u, probability
    with nogil:
        for j in range(m):
            for e in range(candidates.shape[1]):
                probability, u = probabilities[j, e], (tail + d) / (tail + squares[j, e])
                errors[j] += probability * u * squares[j, e]
                u = min(u, 1.0)
                weights[j] += probability * u
                variances[j] += probability * u * u * squares[j, e]
                for p in range(d):
                    gradients[j, p] += probability * u * (points[candidates[j, e], p] - means[j, p])
            variances[j] = max(variances[j] - quadratic_form(&precisions[j, 0, 0], &gradients[j, 0], d), 0.0) / d
    return np.asarray(gradients), np.asarray(weights), np.asarray(variances), np.asarray(errors)
