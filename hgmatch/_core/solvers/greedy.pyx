"""Greedy one-to-one choice among pairs."""

import numpy as np

from ..common cimport index_t


def first_come(const index_t[::1] rows, const index_t[::1] columns, Py_ssize_t n_rows, Py_ssize_t n_columns):
    """A mask of the pairs whose row and column no earlier chosen pair has taken."""
    cdef unsigned char[::1] row_taken = np.zeros(n_rows, np.uint8), column_taken = np.zeros(n_columns, np.uint8)
    cdef unsigned char[::1] chosen = np.zeros(rows.shape[0], np.uint8)
    cdef Py_ssize_t p
    with nogil:
        for p in range(rows.shape[0]):
            if not (row_taken[rows[p]] or column_taken[columns[p]]):
                chosen[p] = row_taken[rows[p]] = column_taken[columns[p]] = True
    return np.asarray(chosen).view(bool)
