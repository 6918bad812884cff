"""Bayesian linear regression of displacements on functions of position, and the functions to use."""

import numpy as np

from libc.math cimport fabs, log, sqrt

cdef double NEGLIGIBLE_VARIANCE = 1e-7  # of the kernel's own, which is 1
cdef double ALIGNED = 1e-9  # radians
cdef int MAX_SWEEPS = 30


def warp_basis(const double[:, ::1] points, Py_ssize_t n_bends, double length):
    """Rows of functions at the points, padded for `Regression`: 1, the coordinates, then up to ``n_bends`` bends.

    The bends are the pivoted Cholesky factor of a rational quadratic kernel, so equal independent weights on them
    make a Gaussian process. Their affine part is removed, as the rows before them supply it.
    """
    cdef Py_ssize_t n = points.shape[0], d = points.shape[1], width = (n + LANES - 1) // LANES * LANES
    cdef double[:, ::1] basis = np.zeros((1 + d + n_bends, width))
    cdef double[::1] left = np.empty(n), scratch = np.empty(width + n_bends)
    cdef Py_ssize_t rank
    with nogil:
        rank = fill_basis(&points[0, 0], n, d, basis, length, 0, NEGLIGIBLE_VARIANCE, &left[0], &scratch[0])
    rows = np.asarray(basis)
    affine, bends = rows[:1 + d], rows[1 + d:1 + d + rank]
    bends -= np.linalg.solve(affine @ affine.T + NEGLIGIBLE_VARIANCE * np.eye(1 + d), affine @ bends.T).T @ affine
    return rows[:1 + d + rank]


cdef Py_ssize_t fill_basis(
    const double* points, Py_ssize_t n, Py_ssize_t d, double[:, ::1] basis, double length, Py_ssize_t fewest,
    double enough, double* left, double* scratch,
) noexcept nogil:
    """Write 1, the coordinates and bends into the rows of ``basis``, and return the number of bends.

    Past the ``fewest``, they end where no point has more than ``enough`` of the kernel's variance ``left``.
    ``scratch`` has room for a row and a column.
    """
    cdef Py_ssize_t i, axis, b, pivot = 0, rank = 0, width = basis.shape[1]
    cdef double* weights = scratch + width
    cdef double* row
    cdef double squares, value, root = 0, sharpness = 1 / (4 * length * length)
    for i in range(n):
        basis[0, i], left[i], squares = 1, 1, 0
        for axis in range(d):
            basis[1 + axis, i] = points[i * d + axis]
            squares += points[i * d + axis] * points[i * d + axis]
        if i == 0 or squares < root:  # the first pivot is the most central point
            pivot, root = i, squares
    while 1 + d + rank < basis.shape[0] and left[pivot] > max(NEGLIGIBLE_VARIANCE, enough * (rank >= fewest)):
        row = &basis[1 + d + rank, 0]
        for b in range(rank):
            weights[b] = basis[1 + d + b, pivot]
        mix_rows(&basis[1 + d, 0], rank, width, weights, scratch)
        root = 1 / sqrt(left[pivot])
        for i in range(width):
            row[i] = i < n
        for axis in range(d):
            value = basis[1 + axis, pivot]
            for i in range(n):
                row[i] += sharpness * (basis[1 + axis, i] - value) * (basis[1 + axis, i] - value)
        for i in range(n):
            row[i] = (1 / (row[i] * row[i]) - scratch[i]) * root
            left[i] -= row[i] * row[i]
        for i in range(n):
            if left[i] > left[pivot]:
                pivot = i
        rank += 1
    return rank


cdef class Regression:
    """Fit ``goal`` (d, n), seen with ``precision`` (n), by ``weights`` (d, m) with the variances ``prior`` (m).

    `fit` also gives ``fitted`` and its ``variance`` at each point, the ``freedom`` in [0, 1] that each weight has
    taken, and ``log_occam``, the logarithm of what the prior charges for them.
    """

    def __init__(self, double[:, ::1] basis, Py_ssize_t n, Py_ssize_t d):
        self.basis, self.n, self.m, self.d = basis, n, basis.shape[0], d
        self.goal, self.fitted = np.zeros((2, d, basis.shape[1]))
        self.precision, self.variance, self.along_points = np.zeros((3, basis.shape[1]))
        self.prior, self.freedom, self.along_basis = np.ones((3, self.m))
        self.factor, self.inverse = np.zeros((2, self.m, self.m))
        self.weights = np.zeros((d, self.m))

    def run(self):
        """`fit`, for callers in Python."""
        return self.fit()

    cdef void use(self, Py_ssize_t m) noexcept nogil:
        """Fit with the first m functions only."""
        self.m = m

    cdef bint factorise(self) noexcept nogil:
        """The Cholesky factor of the weights' posterior precision, and its inverse. False if rounding spoils it."""
        cdef Py_ssize_t a, b, c, i, width = self.basis.shape[1]
        cdef double total
        cdef double* row
        cdef double* scratch = &self.along_points[0]
        for a in range(self.m):
            row = &self.factor[a, 0]
            for i in range(width):
                scratch[i] = self.precision[i] * self.basis[a, i]
            dot_rows(&self.basis[0, 0], a + 1, width, scratch, row)
            row[a] += 1 / self.prior[a]
            for b in range(a + 1):
                total = row[b]
                for c in range(b):
                    total -= row[c] * self.factor[b, c]
                if b < a:
                    row[b] = total * self.inverse[b, b]
                elif total > 0:
                    row[a] = sqrt(total)
                else:
                    return False
            self.inverse[a, a] = 1 / row[a]
            self.inverse[a, :a] = 0
            for c in range(a):
                total = -row[c] * self.inverse[a, a]
                for b in range(c + 1):
                    self.inverse[a, b] += total * self.inverse[c, b]
        return True

    cdef bint fit(self) noexcept nogil:
        cdef Py_ssize_t a, b, i, axis, width = self.basis.shape[1]
        cdef double total
        cdef double* scratch = &self.along_points[0]
        if not self.factorise():
            return False
        self.log_occam = 0
        for axis in range(self.d):
            for i in range(width):
                scratch[i] = self.precision[i] * self.goal[axis, i]
            dot_rows(&self.basis[0, 0], self.m, width, scratch, &self.along_basis[0])
            self.weights[axis, :] = 0
            for a in range(self.m):
                total = 0
                for b in range(a + 1):
                    total += self.inverse[a, b] * self.along_basis[b]
                for b in range(a + 1):
                    self.weights[axis, b] += self.inverse[a, b] * total
            mix_rows(&self.basis[0, 0], self.m, width, &self.weights[axis, 0], &self.fitted[axis, 0])
        self.variance[:] = 0
        self.freedom[:] = 0
        for a in range(self.m):
            mix_rows(&self.basis[0, 0], a + 1, width, &self.inverse[a, 0], scratch)
            for i in range(width):
                self.variance[i] += scratch[i] * scratch[i]
            for b in range(a + 1):
                self.freedom[b] += self.inverse[a, b] * self.inverse[a, b]
        for a in range(self.m):
            self.freedom[a] = 1 - self.freedom[a] / self.prior[a]
            self.log_occam -= log(self.factor[a, a] * sqrt(self.prior[a]))
        return True


cdef double align(const double[:, ::1] cross, double[:, ::1] rotation) noexcept nogil:
    """Turn ``rotation`` to maximise its inner product with ``cross``, and return that. Its handedness stays.

    Each plane of two axes is turned in closed form, so one sweep is exact in two dimensions.
    """
    cdef Py_ssize_t p, q, r, d = cross.shape[0]
    cdef double cosine, sine, norm, largest, total = 0
    for _ in range(1 if d == 2 else MAX_SWEEPS):
        largest = 0
        for p in range(d):
            for q in range(p):
                cosine = sine = 0
                for r in range(d):
                    cosine += rotation[r, p] * cross[r, p] + rotation[r, q] * cross[r, q]
                    sine += rotation[r, q] * cross[r, p] - rotation[r, p] * cross[r, q]
                norm = sqrt(cosine * cosine + sine * sine)
                if norm > 0:
                    cosine, sine = cosine / norm, sine / norm
                    largest = max(largest, fabs(sine) + (cosine < 0))
                    for r in range(d):
                        rotation[r, p], rotation[r, q] = (
                            cosine * rotation[r, p] + sine * rotation[r, q],
                            cosine * rotation[r, q] - sine * rotation[r, p],
                        )
        if largest < ALIGNED:
            break
    for p in range(d):
        for q in range(d):
            total += rotation[p, q] * cross[p, q]
    return total
