"""Predict a smooth field at each query from its listed neighbours (Rasmussen and Williams, 2006, algorithm 2.1).

The field's covariance between places a and b is  shift^2 + slope^2 a.b + bend^2 / (1 + |a - b|^2 / length^2).
"""

import numpy as np

from libc.math cimport sqrt

from ..common cimport PyErr_CheckSignals, index_t

cdef enum:
    MOST = 64  # Budget: neighbours
    BATCH = 20000  # Budget: queries between looks at Ctrl-C

cdef double JITTER = 1e-12  # Tolerance: of a variance: keeps the factorisation sound where places coincide


cdef struct Covariance:
    double shift, slope, bend, sharpness


def krige(
    const double[:, ::1] queries,
    const double[:, ::1] places,
    const double[:, ::1] values,
    const double[::1] noise,
    const index_t[:, ::1] neighbours,
    double shift,
    double slope,
    double bend,
    double length,
):
    """The mean and the variance at each query. ``noise`` has the variance of each value; a neighbour of -1 is none."""
    if neighbours.shape[1] > MOST:
        raise ValueError(f"at most {MOST} neighbours fit, not {neighbours.shape[1]}")
    cdef Covariance terms = Covariance(shift * shift, slope * slope, bend * bend, 1 / (length * length))
    cdef Py_ssize_t q, start, n = queries.shape[0]
    cdef double[:, ::1] mean = np.zeros((n, values.shape[1]))
    cdef double[::1] variance = np.empty(n)
    for start in range(0, n, BATCH):
        with nogil:
            for q in range(start, min(start + BATCH, n)):
                variance[q] = predict(terms, &queries[q, 0], places, values, noise, neighbours, q, &mean[q, 0])
        PyErr_CheckSignals()
    return np.asarray(mean), np.asarray(variance)


cdef double predict(
    Covariance terms, const double* query, const double[:, ::1] places, const double[:, ::1] values,
    const double[::1] noise, const index_t[:, ::1] neighbours, Py_ssize_t q, double* mean,
) noexcept nogil:
    """Cholesky's factor of the neighbours' covariance, column by column, with the query as its last row."""
    cdef double factor[MOST][MOST + 1]  # [column][row]
    cdef double weights[MOST]
    cdef index_t used[MOST]
    cdef const double* at[MOST + 1]
    cdef Py_ssize_t i, j, c, k = 0, d = places.shape[1]
    cdef double pivot, least, variance = covariance(terms, query, query, d)
    for i in range(neighbours.shape[1]):
        if neighbours[q, i] >= 0:
            used[k], at[k] = neighbours[q, i], &places[neighbours[q, i], 0]
            k += 1
    at[k] = query
    for j in range(k):
        for i in range(j, k + 1):
            factor[j][i] = covariance(terms, at[i], at[j], d)
        least = noise[used[j]] + JITTER * factor[j][j]
        factor[j][j] += least
        for c in range(j):
            pivot = factor[c][j]
            for i in range(j, k + 1):
                factor[j][i] -= pivot * factor[c][i]
        pivot = 1 / sqrt(max(factor[j][j], least))
        for i in range(j + 1, k + 1):
            factor[j][i] *= pivot
        factor[j][j] = pivot
        variance -= factor[j][k] * factor[j][k]
    for j in range(k - 1, -1, -1):
        pivot = factor[j][k]
        for i in range(j + 1, k):
            pivot -= factor[j][i] * weights[i]
        weights[j] = pivot * factor[j][j]
        for c in range(values.shape[1]):
            mean[c] += weights[j] * values[used[j], c]
    return max(variance, 0.0)


cdef inline double covariance(Covariance terms, const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double product = 0, square = 0
    for axis in range(d):
        product += a[axis] * b[axis]
        square += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return terms.shift + terms.slope * product + terms.bend / (1 + terms.sharpness * square)
