"""Predict each match from those around it."""

import numpy as np

cimport cython

from ..common cimport index_t
from .small_matrices cimport EITHER, align


def extrapolate(
    const double[:, ::1] source, const double[:, ::1] partners, const index_t[:, ::1] around,
    const Py_ssize_t[::1] rows, double ridge,
):
    """Map each of ``source[rows]`` by an affine fit of the matches in its row of ``around``, which are one too many.

    The match itself is left out, or else the first. The map is drawn to the best similarity by ``ridge`` times the
    matches' extent.
    """
    cdef LocalMap local = LocalMap(around.shape[1] - 1, source.shape[1])
    expected = np.empty((rows.shape[0], source.shape[1]))
    cdef double[:, ::1] out = expected
    cdef Py_ssize_t r
    with nogil:
        for r in range(rows.shape[0]):
            local.gather(source, partners, &around[r, 0], rows[r])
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
    cdef double[:, ::1] means, gram, cross, rotation
    cdef double extent

    def __init__(self, Py_ssize_t k, Py_ssize_t d):
        self.k, self.d, self.means = k, d, np.empty((2, d))
        self.gram, self.cross, self.rotation = np.empty((3, d, d))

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

    cdef void apply(self, const double* point, double ridge, double* out) noexcept nogil:
        """Solve (gram + stiffness) map = cross + stiffness similarity, by Gauss and Jordan, and map a point."""
        cdef Py_ssize_t p, q, r, d = self.d
        cdef double factor, stiffness = ridge * self.extent + 1e-100
        cdef double scale = align(&self.cross[0, 0], &self.rotation[0, 0], d, EITHER) / max(self.extent, 1e-300)
        for p in range(d):
            self.gram[p, p] += stiffness
            for q in range(d):
                self.cross[p, q] += stiffness * scale * self.rotation[p, q]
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
