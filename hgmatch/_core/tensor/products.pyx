"""Products of a sparse symmetric tensor A with vectors.

x is cut into one block per source point. Entries are grouped by source triangle, so a group touches three blocks,
which stay in the first-level cache, and an entry needs only its 16-bit position within each.
"""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..common cimport index_t, offset_t, slot_t
from ..vector cimport lowest_set_bit

# Budget: in a smaller chunk, starting a thread or adding up one more vector costs more than the chunk saves.
cdef Py_ssize_t MIN_CHUNK_ENTRIES = 20000
cdef Py_ssize_t MIN_CHUNK_ENTRIES_PER_VARIABLE = 16  # Budget: each part has a gradient of its own to add up


cdef class Entries:
    """Group t joins the blocks ``rows[t]`` and owns ``slots`` and ``values`` from ``first[t]`` to ``first[t + 1]``."""

    def __init__(self, block_start, rows, first, slots, values):
        self._block_start, self._rows, self._first, self._slots, self._values = block_start, rows, first, slots, values
        self.n_variables, self.n_entries = self._block_start[self._block_start.shape[0] - 1], self._values.shape[0]
        smallest = max(MIN_CHUNK_ENTRIES, MIN_CHUNK_ENTRIES_PER_VARIABLE * self.n_variables)
        self.n_chunks = 1
        while self.n_chunks < MAX_CHUNKS and 2 * self.n_chunks * smallest <= self.n_entries:
            self.n_chunks *= 2
        cdef Py_ssize_t chunk, t = 0
        for chunk in range(self.n_chunks + 1):
            while self._first[t] < chunk * self.n_entries // self.n_chunks:
                t += 1
            self._chunk_start[chunk] = t

    cdef void add_gradient(self, Py_ssize_t chunk, const double[::1] x, double[::1] out) noexcept nogil:
        cdef Py_ssize_t t, corner, start
        cdef const double* blocks[3]
        cdef double* sums[3]
        for t in range(self._chunk_start[chunk], self._chunk_start[chunk + 1]):
            start = self._first[t]
            if start < self._first[t + 1]:
                for corner in range(3):
                    blocks[corner] = &x[self._block_start[self._rows[t, corner]]]
                    sums[corner] = &out[self._block_start[self._rows[t, corner]]]
                add_group(self._first[t + 1] - start, &self._slots[start, 0], &self._values[start], blocks, sums)

    cdef void gradient_into(self, const double[::1] x, double[:, ::1] parts, int n_threads) noexcept nogil:
        """Leave A x^2 / 2 in ``parts[0]``; the other rows, one per chunk, are scratch."""
        cdef Py_ssize_t chunk, v
        cdef int _team = min(n_threads, self.n_chunks)
        for chunk in prange(self.n_chunks, num_threads=_team, schedule="dynamic"):
            for v in range(self.n_variables):
                parts[chunk, v] = 0
            self.add_gradient(chunk, x, parts[chunk])
        for chunk in range(1, self.n_chunks):
            for v in range(self.n_variables):
                parts[0, v] += parts[chunk, v]

    def gradient(self, const double[::1] x, int n_threads=1):
        """A x^2 / 2, the gradient of A x^3 / 6."""
        cdef double[:, ::1] parts = np.empty((self.n_chunks, self.n_variables))
        with nogil:
            self.gradient_into(x, parts, n_threads)
        return np.array(parts[0])

    def bilinear(self, const double[::1] x, const double[::1] y):
        """A x y."""
        cdef double[::1] out = np.zeros(self.n_variables)
        cdef Py_ssize_t t, e, i, j, k
        with nogil:
            for t in range(self._rows.shape[0]):
                for e in range(self._first[t], self._first[t + 1]):
                    i, j, k = variable(self, t, e, 0), variable(self, t, e, 1), variable(self, t, e, 2)
                    out[i] += self._values[e] * (x[j] * y[k] + x[k] * y[j])
                    out[j] += self._values[e] * (x[i] * y[k] + x[k] * y[i])
                    out[k] += self._values[e] * (x[i] * y[j] + x[j] * y[i])
        return np.asarray(out)

    def matrix(self, const double[::1] x):
        """A x as rows, columns and values, where repeated positions add up. Zeros of x take no room."""
        cdef Py_ssize_t t, e, corner, n = 0
        with nogil:
            for t in range(self._rows.shape[0]):
                for e in range(self._first[t], self._first[t + 1]):
                    for corner in range(3):
                        n += 2 * (x[variable(self, t, e, corner)] != 0)
        cdef index_t[::1] rows = np.empty(n, np.int32), columns = np.empty(n, np.int32)
        cdef double[::1] values = np.empty(n)
        cdef double factor
        with nogil:
            n = 0
            for t in range(self._rows.shape[0]):
                for e in range(self._first[t], self._first[t + 1]):
                    for corner in range(3):
                        factor = x[variable(self, t, e, corner)]
                        if factor != 0:
                            rows[n] = columns[n + 1] = variable(self, t, e, (corner + 1) % 3)
                            rows[n + 1] = columns[n] = variable(self, t, e, (corner + 2) % 3)
                            values[n] = values[n + 1] = factor * self._values[e]
                            n += 2
        return np.asarray(rows), np.asarray(columns), np.asarray(values)

    def variables(self):
        """The three positions in x of each entry."""
        cdef index_t[:, ::1] out = np.empty((self.n_entries, 3), np.int32)
        cdef Py_ssize_t t, e, corner
        with nogil:
            for t in range(self._rows.shape[0]):
                for e in range(self._first[t], self._first[t + 1]):
                    for corner in range(3):
                        out[e, corner] = variable(self, t, e, corner)
        return np.asarray(out)

    def held(self, const index_t[::1] candidates, const Py_ssize_t[::1] indices):
        """The source triangles with an entry that a correspondence holds. ``candidates`` has each variable's target."""
        triangles = np.empty((self._rows.shape[0] + 1, 3), np.int32)
        cdef index_t[:, ::1] out = triangles
        cdef index_t[::1] chosen = np.full(indices.shape[0], -1, np.int32)
        cdef Py_ssize_t i, v, t, e, count = 0
        cdef index_t a, b, c
        cdef bint is_held
        with nogil:
            for i in range(indices.shape[0]):
                for v in range(self._block_start[i], self._block_start[i + 1]):
                    if candidates[v] == indices[i]:
                        chosen[i] = v - self._block_start[i]
            for t in range(self._rows.shape[0]):
                out[count, 0], out[count, 1], out[count, 2] = self._rows[t, 0], self._rows[t, 1], self._rows[t, 2]
                a, b, c, is_held = chosen[self._rows[t, 0]], chosen[self._rows[t, 1]], chosen[self._rows[t, 2]], False
                for e in range(self._first[t], self._first[t + 1]):
                    is_held |= (self._slots[e, 0] == a) & (self._slots[e, 1] == b) & (self._slots[e, 2] == c)
                count += is_held
        return triangles[:count]

    def within(self, const unsigned char[::1] support):
        """The entries that add to the gradient while x is zero outside ``support``: those with two factors in it."""
        cdef offset_t[::1] first = np.zeros(self._rows.shape[0] + 1, np.int64)
        cdef slot_t[:, ::1] slots = np.empty((self.n_entries + 1, 3), np.uint16)
        cdef float[::1] values = np.empty(self.n_entries + 1, np.float32)
        cdef const slot_t[:, ::1] old = self._slots
        cdef const float[::1] old_values = self._values
        cdef Py_ssize_t t, e, start, block_i, block_j, block_k, kept = 0
        cdef uint64_t bits
        with nogil:
            for t in range(self._rows.shape[0]):
                block_i = self._block_start[self._rows[t, 0]]
                block_j = self._block_start[self._rows[t, 1]]
                block_k = self._block_start[self._rows[t, 2]]
                for start in range(self._first[t], self._first[t + 1], 64):
                    bits = 0  # choosing first and copying afterwards has no branch to mispredict
                    for e in range(min(start + 64, self._first[t + 1]) - 1, start - 1, -1):
                        bits = 2 * bits + (
                            support[block_i + old[e, 0]] + support[block_j + old[e, 1]] + support[block_k + old[e, 2]]
                            >= 2
                        )
                    while bits:
                        e = start + lowest_set_bit(bits)
                        memcpy(&slots[kept, 0], &old[e, 0], 3 * sizeof(slot_t))
                        values[kept] = old_values[e]
                        bits, kept = bits & (bits - 1), kept + 1
                first[t + 1] = kept
        return Entries(self._block_start, self._rows, np.asarray(first), slots[:kept], values[:kept])


cdef inline void add_group(
    Py_ssize_t count, const slot_t* slots, const float* values, const double** x, double** out
) noexcept nogil:
    cdef Py_ssize_t e, i, j, k
    cdef double value, xi, xj, xk
    for e in range(count):
        i, j, k, value = slots[3 * e], slots[3 * e + 1], slots[3 * e + 2], values[e]
        xi, xj, xk = value * x[0][i], x[1][j], x[2][k]
        out[0][i] += value * xj * xk
        out[1][j] += xi * xk
        out[2][k] += xi * xj


cdef inline index_t variable(Entries entries, Py_ssize_t t, Py_ssize_t e, Py_ssize_t corner) noexcept nogil:
    return entries._block_start[entries._rows[t, corner]] + entries._slots[e, corner]
