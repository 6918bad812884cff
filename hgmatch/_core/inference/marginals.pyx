"""How likely each pair of a one-to-one matching is, given each row's candidates and their odds against no partner."""

import numpy as np

from libc.math cimport fabs, log

from ..common cimport index_t

cdef double SETTLED = 1e-3  # Tolerance: the change in every probability at which the rounds end


def marginals(const index_t[:, ::1] candidates, const double[:, ::1] odds, Py_ssize_t n_columns, int max_rounds):
    """By belief propagation (Williams and Lau, 2014), which is exact where the candidates form no cycle."""
    cdef Py_ssize_t i, e, n = odds.shape[0], k = odds.shape[1]
    cdef double[:, ::1] claim = np.zeros((n, k)), probability = np.zeros((n, k))
    cdef double[::1] claimed = np.ones(n_columns), rivals = np.empty(k), share = np.empty(k)
    cdef double total, change
    with nogil:
        for _ in range(max_rounds):
            change = 0
            for i in range(n):
                total = 1
                for e in range(k):
                    rivals[e] = max(claimed[candidates[i, e]] - claim[i, e], 1.0)
                    share[e] = odds[i, e] / rivals[e]
                    total += share[e]
                for e in range(k):
                    claim[i, e] = odds[i, e] / max(total - share[e], 1.0)
                    claimed[candidates[i, e]] = rivals[e] + claim[i, e]
                    change = max(change, fabs(share[e] / total - probability[i, e]))
                    probability[i, e] = share[e] / total
            if change < SETTLED:
                break
    return np.asarray(probability)


def log_partition(
    const index_t[:, ::1] candidates, const double[:, ::1] odds, const double[:, ::1] probability, Py_ssize_t n_columns
):
    """The log of the summed odds of all matchings: minus the Bethe free energy at these `marginals` (Vontobel, 2013).

    With p a pair's probability, and q that of a row or a column having no partner, it is
    sum over pairs of [p log(odds / p) + (1 - p) log(1 - p)] - sum over rows and columns of q log q.
    """
    cdef Py_ssize_t i, e
    cdef double[::1] column_alone = np.ones(n_columns)
    cdef double p, row_alone, total = 0
    with nogil:
        for i in range(odds.shape[0]):
            row_alone = 1
            for e in range(odds.shape[1]):
                p = probability[i, e]
                if p > 0:
                    total += p * log(odds[i, e] / p) + x_log_x(1 - p)
                    row_alone -= p
                    column_alone[candidates[i, e]] -= p
            total -= x_log_x(row_alone)
        for i in range(n_columns):
            total -= x_log_x(column_alone[i])
    return total


def swap_odds(const index_t[:, ::1] candidates, const double[:, ::1] odds, const index_t[::1] chosen, n_columns):
    """For each row, the summed odds of the matchings in which it swaps partners with one other row, against this one.

    ``chosen`` has the place of each row's partner among its candidates, or -1. Belief propagation all but ignores a
    swap that is only a little less likely.
    """
    cdef Py_ssize_t i, e, other, f, n = odds.shape[0], k = odds.shape[1]
    cdef index_t[::1] owner = np.full(n_columns, -1, np.int32)
    cdef double[::1] total = np.zeros(n)
    with nogil:
        for i in range(n):
            if chosen[i] >= 0:
                owner[candidates[i, chosen[i]]] = i
        for i in range(n):
            if chosen[i] < 0:
                continue
            for e in range(k):
                other = owner[candidates[i, e]]
                if other < 0 or other == i:
                    continue
                for f in range(k):
                    if owner[candidates[other, f]] == i:
                        total[i] += odds[i, e] / odds[i, chosen[i]] * odds[other, f] / odds[other, chosen[other]]
    return np.asarray(total)


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if x > 0 else 0
