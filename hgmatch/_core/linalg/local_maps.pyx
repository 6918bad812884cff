"""Predict each match from those around it."""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt

from ..common cimport index_t

cdef int MAX_SWEEPS = 30  # Budget: of Jacobi's method, which needs under ten
cdef double ORTHOGONAL = 1e-14  # Tolerance: the cosine between two columns


def extrapolate(
    const double[:, ::1] source, const double[:, ::1] partners, const index_t[:, ::1] around,
    const Py_ssize_t[::1] rows, double ridge, double flat,
):
    """Map each of ``source[rows]`` by an affine fit of the matches in its row of ``around``, which are one too many.

    The match itself is left out, or else the first. The map is drawn to the best similarity by ``ridge`` times the
    matches' extent. That mirrors only where its least strength is above ``flat`` times the largest.
    """
    cdef LocalMap local = LocalMap(around.shape[1] - 1, source.shape[1])
    expected = np.empty((rows.shape[0], source.shape[1]))
    cdef double[:, ::1] out = expected
    cdef Py_ssize_t r
    with nogil:
        for r in range(rows.shape[0]):
            local.gather(source, partners, &around[r, 0], rows[r])
            local.fit_similarity(flat)
            local.apply(&source[rows[r], 0], ridge, &out[r, 0])
    return expected


def mean_gaps(const double[:, ::1] distances, Py_ssize_t count):
    """The mean of the first ``count`` positive distances in each row, or 0. Copies of a point are no gap."""
    gaps = np.zeros(distances.shape[0])
    cdef double[::1] out = gaps
    cdef Py_ssize_t r, rank, taken
    with nogil:
        for r in range(distances.shape[0]):
            taken = 0
            for rank in range(distances.shape[1]):
                if distances[r, rank] > 0 and taken < count:
                    out[r], taken = out[r] + distances[r, rank], taken + 1
            out[r] /= max(taken, 1)
    return gaps


@cython.final
cdef class LocalMap:
    """Row vectors are mapped from the right."""

    cdef Py_ssize_t k, d
    cdef double[:, ::1] means, gram, cross, work, left, right, linear
    cdef double extent

    def __init__(self, Py_ssize_t k, Py_ssize_t d):
        self.k, self.d, self.means = k, d, np.empty((2, d))
        self.gram, self.cross, self.work, self.left, self.right, self.linear = np.empty((6, d, d))

    cdef void gather(
        self, const double[:, ::1] source, const double[:, ::1] partners, const index_t* around, Py_ssize_t own
    ) noexcept nogil:
        """The means and the second moments of the matches."""
        cdef Py_ssize_t rank, i, p, q
        for p in range(self.d):
            self.means[0, p] = self.means[1, p] = 0
            for rank in range(1, self.k + 1):
                i = around[0] if around[rank] == own else around[rank]
                self.means[0, p] += source[i, p]
                self.means[1, p] += partners[i, p]
            self.means[0, p] /= self.k
            self.means[1, p] /= self.k
        self.extent = 0
        for p in range(self.d):
            for q in range(self.d):
                self.gram[p, q] = self.cross[p, q] = 0
                for rank in range(1, self.k + 1):
                    i = around[0] if around[rank] == own else around[rank]
                    self.gram[p, q] += (source[i, p] - self.means[0, p]) * (source[i, q] - self.means[0, q])
                    self.cross[p, q] += (source[i, p] - self.means[0, p]) * (partners[i, q] - self.means[1, q])
            self.extent += self.gram[p, p]

    cdef void fit_similarity(self, double flat) noexcept nogil:
        """Umeyama's least squares, into ``linear``."""
        cdef Py_ssize_t p, q, r, last = self.d - 1
        cdef double mirror, strength = 0
        self.decompose()
        mirror = -1 if self.work[last, last] < -flat * self.work[0, 0] else 1
        for p in range(self.d):
            strength += self.work[p, p] * (mirror if p == last else 1)
        for p in range(self.d):
            for q in range(self.d):
                self.linear[p, q] = mirror * self.left[last, p] * self.right[q, last]
                for r in range(last):
                    self.linear[p, q] += self.left[r, p] * self.right[q, r]
                self.linear[p, q] *= strength / max(self.extent, 1e-300)

    cdef void decompose(self) noexcept nogil:
        """Rotations for which ``work = left @ cross @ right`` is diagonal, descending, and positive but for its last.

        Jacobi rotations make the columns orthogonal, and Givens rotations then lay them along the axes. The quicker
        `small_matrices.align` stops short on unrelated or flat neighbourhoods, which the score must judge too.
        """
        cdef Py_ssize_t p, q, r, d = self.d
        cdef double first, second, both, reach
        cdef bint has_turned
        for p in range(d):
            for q in range(d):
                self.work[p, q], self.left[p, q], self.right[p, q] = self.cross[p, q], p == q, p == q
        for _ in range(MAX_SWEEPS):
            has_turned = False
            for p in range(d):
                for q in range(p + 1, d):
                    first = second = both = 0
                    for r in range(d):
                        first += self.work[r, p] * self.work[r, p]
                        second += self.work[r, q] * self.work[r, q]
                        both += 2 * self.work[r, p] * self.work[r, q]
                    if first < second or fabs(both) > ORTHOGONAL * first:
                        reach = fabs(first - second) + sqrt((first - second) * (first - second) + both * both)
                        first, second = (reach, both) if first >= second else (both, reach)
                        has_turned = True
                        rotate(&self.work[0, p], &self.work[0, q], d, d, first, second)
                        rotate(&self.right[0, p], &self.right[0, q], d, d, first, second)
            if not has_turned:
                break
        for p in range(d):
            for q in range(p + 1, d):
                first, second = self.work[p, p], self.work[q, p]
                rotate(&self.work[p, 0], &self.work[q, 0], d, 1, first, second)
                rotate(&self.left[p, 0], &self.left[q, 0], d, 1, first, second)

    cdef void apply(self, const double* point, double ridge, double* out) noexcept nogil:
        """Solve (gram + stiffness) map = cross + stiffness similarity, by Gauss and Jordan, and map a point."""
        cdef Py_ssize_t p, q, r, d = self.d
        cdef double factor, stiffness = ridge * self.extent + 1e-100
        for p in range(d):
            self.gram[p, p] += stiffness
            for q in range(d):
                self.cross[p, q] += stiffness * self.linear[p, q]
        for p in range(d):
            for r in range(d):
                factor = self.gram[r, p] / self.gram[p, p] if r != p else 0
                for q in range(d):
                    self.gram[r, q] -= factor * self.gram[p, q]
                    self.cross[r, q] -= factor * self.cross[p, q]
        for q in range(d):
            out[q] = self.means[1, q]
            for p in range(d):
                out[q] += (point[p] - self.means[0, p]) * self.cross[p, q] / self.gram[p, p]


cdef inline void rotate(double* a, double* b, Py_ssize_t n, Py_ssize_t step, double x, double y) noexcept nogil:
    """Turn n pairs, ``step`` apart, by the angle that takes (x, y) to the first axis."""
    cdef Py_ssize_t i
    cdef double length = sqrt(x * x + y * y)
    if length > 1e-150:
        x, y = x / length, y / length
        for i in range(n):
            a[i * step], b[i * step] = x * a[i * step] + y * b[i * step], x * b[i * step] - y * a[i * step]
