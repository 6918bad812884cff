"""The heaviest matching in a sparse bipartite graph, by shortest augmenting paths.

SciPy's sparse solver spends time on every column for every row, and cannot be interrupted. Here a search touches
only the columns that it reaches. A column has a price, and a row's profit is its edge's weight less that price.
"""

import numpy as np

from libc.math cimport INFINITY

from ..common cimport PyErr_CheckSignals, WORK_BETWEEN_SIGNALS, index_t, offset_t


def heaviest_matching(const offset_t[::1] first, const index_t[::1] column, const double[::1] weight, n_columns):
    """The column of each row of a CSR matrix, or -1. Weights that are whole numbers give an exact answer."""
    cdef Py_ssize_t n_rows = first.shape[0] - 1
    cdef offset_t[::1] held = np.full(n_rows, -1, np.int64)  # each row's edge
    cdef index_t[::1] owner = np.full(n_columns, -1, np.int32)
    cdef double[::1] price = np.zeros(n_columns), loss = np.full(n_columns, np.inf)
    # The row and the edge by which the search has reached a column.
    cdef index_t[::1] from_row = np.empty(n_columns, np.int32), reached = np.empty(n_columns, np.int32)
    cdef offset_t[::1] from_edge = np.empty(n_columns, np.int64)
    cdef Heap heap = Heap(weight.shape[0])
    cdef Py_ssize_t root, i, j, e, last_row, last_edge, n_reached, work = 0
    cdef double base, least, offer, settled
    with nogil:
        for root in range(n_rows):
            # A path ends where a row takes a free column, or gives its own up (edge -1).
            i, base, least, last_row, last_edge, n_reached, heap.size = root, 0, INFINITY, root, -1, 0, 0
            settled = -INFINITY
            while True:
                if base < least:
                    least, last_row, last_edge = base, i, -1
                for e in range(first[i], first[i + 1]):
                    j = column[e]
                    offer = max(base - weight[e] + price[j], settled)  # or rounding could reopen a column
                    if offer >= least or offer >= loss[j]:
                        continue
                    if owner[j] < 0:
                        least, last_row, last_edge = offer, i, e
                        continue
                    if loss[j] == INFINITY:
                        reached[n_reached] = j
                        n_reached += 1
                    loss[j], from_row[j], from_edge[j] = offer, i, e
                    heap.push(offer, j)
                work += first[i + 1] - first[i]
                while heap.size and heap.keys[0] > loss[heap.items[0]]:
                    heap.pop()
                if not heap.size or heap.keys[0] >= least:
                    break
                j = heap.pop()
                i, settled = owner[j], loss[j]
                base = loss[j] + weight[held[i]] - price[j]

            for e in range(n_reached):
                j = reached[e]
                price[j] += max(least - loss[j], 0)
                loss[j] = INFINITY
            while True:
                e, held[last_row] = held[last_row], last_edge
                if last_edge >= 0:
                    owner[column[last_edge]] = last_row
                if last_row == root:
                    break
                last_row, last_edge = from_row[column[e]], from_edge[column[e]]
            if work > WORK_BETWEEN_SIGNALS:
                work = 0
                with gil:
                    PyErr_CheckSignals()
    columns = np.empty(n_rows, np.intp)
    cdef Py_ssize_t[::1] out = columns
    for i in range(n_rows):
        out[i] = column[held[i]] if held[i] >= 0 else -1
    return columns


cdef class Heap:
    """A binary heap with the smallest key on top."""

    cdef double[::1] keys
    cdef index_t[::1] items
    cdef Py_ssize_t size

    def __init__(self, capacity):
        self.keys, self.items = np.empty(capacity), np.empty(capacity, np.int32)

    cdef void push(self, double key, index_t item) noexcept nogil:
        cdef Py_ssize_t at = self.size
        self.size += 1
        while at and self.keys[(at - 1) // 2] > key:
            self.keys[at], self.items[at] = self.keys[(at - 1) // 2], self.items[(at - 1) // 2]
            at = (at - 1) // 2
        self.keys[at], self.items[at] = key, item

    cdef index_t pop(self) noexcept nogil:
        cdef index_t top = self.items[0]
        cdef Py_ssize_t at = 0, child = 1
        self.size -= 1
        while child < self.size:
            child += child + 1 < self.size and self.keys[child + 1] < self.keys[child]
            if self.keys[child] >= self.keys[self.size]:
                break
            self.keys[at], self.items[at] = self.keys[child], self.items[child]
            at, child = child, 2 * child + 1
        self.keys[at], self.items[at] = self.keys[self.size], self.items[self.size]
        return top
