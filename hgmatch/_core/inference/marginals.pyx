"""How likely each pair of a one-to-one matching is, given each row's candidates and their odds against no partner."""

import numpy as np

from libc.math cimport fabs

from ..common cimport index_t

cdef double SETTLED = 1e-3  # the change in every probability at which the rounds end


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
            for e in range(k if chosen[i] >= 0 else 0):
                other = owner[candidates[i, e]]
                for f in range(k if other >= 0 and other != i else 0):
                    if owner[candidates[other, f]] == i:
                        total[i] += odds[i, e] / odds[i, chosen[i]] * odds[other, f] / odds[other, chosen[other]]
    return np.asarray(total)
