"""How likely each pair of a one-to-one matching is, given each row's candidates and their odds against no partner."""

import numpy as np

from libc.math cimport fabs

from ..common cimport index_t
from .beliefs cimport Row, bethe_row, update_row, x_log_x

cdef double SETTLED = 1e-3  # Tolerance: the change in every probability at which the rounds end


def marginals(const index_t[:, ::1] candidates, const double[:, ::1] odds, Py_ssize_t n_columns, int max_rounds):
    """The probability (n, k) of each of the (n, k) candidates, by belief propagation."""
    cdef Py_ssize_t i, e, n = odds.shape[0], k = odds.shape[1]
    cdef double[:, ::1] message = np.zeros((n, k)), probability = np.zeros((n, k))
    cdef double[::1] column_total = np.ones(n_columns), latest = np.empty(k)
    cdef double change
    if not k:
        return np.asarray(probability)
    with nogil:
        for _ in range(max_rounds):
            change = 0
            for i in range(n):
                update_row(Row(k, &candidates[i, 0], &odds[i, 0], &message[i, 0], &latest[0]), &column_total[0])
                for e in range(k):
                    change = max(change, fabs(latest[e] - probability[i, e]))
                    probability[i, e] = latest[e]
            if change < SETTLED:
                break
    return np.asarray(probability)


def log_partition(
    const index_t[:, ::1] candidates, const double[:, ::1] odds, double[:, ::1] probability, Py_ssize_t n_columns
):
    """The log of the summed odds of all matchings, estimated from their `marginals`."""
    cdef Py_ssize_t i, k = odds.shape[1]
    cdef double[::1] alone = np.ones(n_columns)
    cdef double total = 0
    if not k:
        return 0.0
    with nogil:
        for i in range(odds.shape[0]):
            total += bethe_row(Row(k, &candidates[i, 0], &odds[i, 0], NULL, &probability[i, 0]), &alone[0])
        for i in range(n_columns):
            total -= x_log_x(alone[i])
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
