"""Sinkhorn's scaling of a sparse matrix, with an upper bound on the factors.

A side whose factors may be at most 1 ends with sums of at most 1 instead of exactly 1: the bound is what Dykstra's
correction comes to for that inequality.
"""

import numpy as np

from libc.math cimport fabs

from ..common cimport PyErr_CheckSignals, WORK_BETWEEN_SIGNALS, index_t

# Tolerance: where no assignment fills the smaller side, the factors run away while their products settle.
cdef double SMALLEST_FACTOR = 1e-100
cdef double LARGEST_FACTOR = 1e100


def balance(
    const index_t[::1] block_start,
    const index_t[::1] column,
    const double[::1] weights,
    double[::1] column_factor,  # IN and OUT
    bint fill_rows,
    bint fill_columns,
    Py_ssize_t max_sweeps,
    double tol,
):
    """Scale the rows and then the columns of a CSR matrix in turn, until no column changes by more than ``tol``."""
    cdef double[::1] row_factor = np.empty(block_start.shape[0] - 1), sums = np.empty(column_factor.shape[0])
    cdef double[::1] out = np.empty(weights.shape[0])
    cdef double row_cap = LARGEST_FACTOR if fill_rows else 1, column_cap = LARGEST_FACTOR if fill_columns else 1
    cdef double total, factor, change
    cdef Py_ssize_t i, j, v, work = 0
    with nogil:
        for _ in range(max_sweeps):
            sums[:] = 0
            for i in range(row_factor.shape[0]):
                total = 0
                for v in range(block_start[i], block_start[i + 1]):
                    total += weights[v] * column_factor[column[v]]
                row_factor[i] = factor = inverse(total, row_cap)
                for v in range(block_start[i], block_start[i + 1]):
                    sums[column[v]] += weights[v] * factor
            change = 0
            for j in range(sums.shape[0]):
                factor = inverse(sums[j], column_cap)
                change = max(change, sums[j] * fabs(factor - column_factor[j]))
                column_factor[j] = factor
            if change <= tol:
                break
            work += weights.shape[0]
            if work > WORK_BETWEEN_SIGNALS:
                work = 0
                with gil:
                    PyErr_CheckSignals()
        for i in range(row_factor.shape[0]):
            for v in range(block_start[i], block_start[i + 1]):
                out[v] = weights[v] * row_factor[i] * column_factor[column[v]]
    return np.asarray(out)


cdef inline double inverse(double total, double cap) noexcept nogil:
    return max(1 / total, SMALLEST_FACTOR) if total * cap > 1 else cap
