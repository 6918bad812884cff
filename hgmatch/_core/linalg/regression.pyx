"""Bayesian linear regression of displacements on functions of position, and the functions to use."""

import numpy as np

cimport cython
from libc.math cimport log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from ..common cimport MAX_DIMENSIONS
from .small_matrices cimport diagonalise
from ..vector cimport bits_of, dot, padded, wide_void


cdef extern from "matrix.h" nogil:
    enum:
        LANES
        BAND

    ctypedef struct Matrix:
        double* at
        Py_ssize_t down
        Py_ssize_t across

    int most_lanes
    void multiply "WIDEST(multiply)"(
        Matrix* left, Matrix* right, Py_ssize_t n_inner, Py_ssize_t first, Py_ssize_t last, Matrix* out
    )
    void add_squared_product "WIDEST(add_squared_product)"(
        Matrix* left, Matrix* right, Py_ssize_t n_inner, Py_ssize_t n_columns, double* totals
    )
    void mix_rows "WIDEST(mix_rows)"(
        const double* weights, Py_ssize_t step, Matrix* rows, Py_ssize_t n_rows, Py_ssize_t n_columns, double* out
    )
    bint eliminate "WIDEST(eliminate)"(Matrix* system, Py_ssize_t top, Py_ssize_t last)

cdef double NEGLIGIBLE_VARIANCE = 1e-7  # Tolerance: of the kernel's own, which is 1


def limit_lanes(int lanes):
    """Use no vectors of more than so many numbers, so that one CPU can test what the others run."""
    global most_lanes
    most_lanes = lanes


def warp_basis(const double[:, ::1] points, Py_ssize_t n_bends, double length, Py_ssize_t fewest=0, double enough=0):
    """Rows of functions at the points, padded for `Regression`: 1, the coordinates, then up to ``n_bends`` bends.

    The bends are the pivoted Cholesky factor of a rational quadratic kernel, so equal independent weights on them
    make a Gaussian process. Their affine part is removed, as the rows before them supply it. Past the ``fewest``,
    they end where no point has more than ``enough`` of the kernel's variance left.
    """
    cdef Py_ssize_t rank, n = points.shape[0], d = points.shape[1]
    cdef double[:, ::1] basis = padded(1 + d + n_bends, n), spare = padded(2, n)
    with nogil:
        rank = fill_basis(&points[0, 0], n, d, basis, n_bends, length, fewest, enough, &spare[0, 0], &spare[1, 0])
        remove_trend(basis, n, d, rank, &spare[1, 0])
    return np.asarray(basis)[:1 + d + rank]


cdef Py_ssize_t fill_basis(
    const double* points, Py_ssize_t n, Py_ssize_t d, double[:, ::1] basis, Py_ssize_t n_bends, double length,
    Py_ssize_t fewest, double enough, double* left, double* scratch,
) noexcept nogil:
    """Write the rows of `warp_basis`, with the bends' affine part, and the variance ``left``. Count the bends."""
    cdef Py_ssize_t i, axis, pivot = 0, rank = 0, width = round_up(n, LANES)
    cdef Matrix bends, coordinates = block(basis, 1, 0)
    cdef double squares, least = 0
    for i in range(width):
        basis[0, i] = left[i] = i < n
        squares = 0
        for axis in range(d):
            basis[1 + axis, i] = points[i * d + axis] if i < n else 0
            squares += basis[1 + axis, i] * basis[1 + axis, i]
        if i == 0 or (i < n and squares < least):  # the first pivot is the most central point
            pivot, least = i, squares
    while rank < n_bends and left[pivot] > max(NEGLIGIBLE_VARIANCE, enough * (rank >= fewest)):
        bends = block(basis, 1 + d, 0)
        mix_rows(bends.at + pivot, bends.down, &bends, rank, width, scratch)
        add_bend(&coordinates, d, width, &basis[0, 0], length, scratch, &basis[1 + d + rank, 0], left, &pivot)
        rank += 1
    return rank


cdef wide_void remove_trend(
    double[:, ::1] basis, Py_ssize_t n, Py_ssize_t d, Py_ssize_t n_bends, double* along
) noexcept nogil:
    """Take from each bend its projections on the principal axes of the first 1 + d rows."""
    cdef double products[(1 + MAX_DIMENSIONS) * (1 + MAX_DIMENSIONS)]
    cdef double axes[(1 + MAX_DIMENSIONS) * (1 + MAX_DIMENSIONS)]
    cdef Py_ssize_t a, b, i, m = 1 + d
    cdef double share
    cdef double* bend
    if not n_bends:
        return
    for a in range(m):
        for b in range(a + 1):
            products[a * m + b] = products[b * m + a] = dot(&basis[a, 0], &basis[b, 0], n)
    diagonalise(products, axes, m)
    for a in range(m):
        for i in range(n):
            along[i] = 0
        for b in range(m):
            for i in range(n):
                along[i] += axes[b * m + a] * basis[b, i]
        for b in range(m, m + n_bends):
            bend = &basis[b, 0]
            share = dot(along, bend, n) / (products[a * m + a] + NEGLIGIBLE_VARIANCE)
            for i in range(n):
                bend[i] -= share * along[i]


cdef wide_void add_bend(
    const Matrix* coordinates, Py_ssize_t d, Py_ssize_t width, const double* is_point, double length,
    const double* explained, double* bend, double* left, Py_ssize_t* pivot,
) noexcept nogil:
    """The kernel around the pivot, less what earlier bends have ``explained``. The pivot moves to the most ``left``."""
    cdef Py_ssize_t i, axis
    cdef double centre, shrink = 1 / sqrt(left[pivot[0]]), sharpness = 1 / (4 * length * length)
    cdef const double* along
    cdef int64_t most = 0
    for axis in range(d):
        along = coordinates.at + axis * coordinates.down
        centre = along[pivot[0]]
        for i in range(width):
            bend[i] = (bend[i] if axis else 1) + sharpness * (along[i] - centre) * (along[i] - centre)
    for i in range(width):
        bend[i] = (is_point[i] / (bend[i] * bend[i]) - explained[i]) * shrink
        left[i] -= bend[i] * bend[i]
        most = max(most, bits_of(left[i]))
    for i in range(width):
        if bits_of(left[i]) == most:
            pivot[0] = i
            break


@cython.final
cdef class Regression:
    """Fit ``goal`` (d, n), seen with ``precision`` (n), by ``weights`` (d, m) with the variances ``prior`` (m).

    `fit` also gives ``fitted`` and its ``variance`` at each point, and the ``freedom`` in [0, 1] that each weight has
    taken. ``basis`` is `padded`, and so are the results.
    """

    def __init__(self, double[:, ::1] basis, Py_ssize_t n, Py_ssize_t d):
        cdef Py_ssize_t m = round_up(basis.shape[0], BAND), bands = round_up(d, BAND)
        self.basis, self.n, self.n_asked, self.d = basis, n, n, d
        cdef double[:, ::1] points = padded(4 + d + BAND + bands, n), functions = padded(2 + bands, m)
        self.precision, self.variance, self.left, self.scratch = points[0], points[1], points[2], points[3]
        self.goal, self.weighted = points[4:4 + d], points[4 + d:4 + d + BAND]
        self.prior, self.freedom = functions[0], functions[1]
        self.fitted, self.weights = points[4 + d + BAND:4 + 2 * d + BAND], functions[2:2 + d]  # with room for a band
        self.design, self.system = padded(n, m + bands), padded(m, round_up(m + bands, LANES) + m)
        self.use(basis.shape[0])

    def run(self):
        """`fit`, for callers in Python."""
        return self.fit()

    @property
    def log_occam(self):
        """`occam`, for callers in Python."""
        return self.occam()

    cdef void use(self, Py_ssize_t m) noexcept nogil:
        """Fit with the first m functions only."""
        cdef Py_ssize_t i, a
        self.m, self.goals_at = m, round_up(m, BAND)
        self.inverse_at = round_up(self.goals_at + self.d, LANES)
        for i in range(self.n):
            for a in range(m):
                self.design[i, a] = self.basis[a, i]
        for a in range(m, self.inverse_at):
            for i in range(self.n):
                self.design[i, a] = 0

    cdef void place(
        self, const double* points, Py_ssize_t n, Py_ssize_t n_asked, double length, Py_ssize_t fewest, double enough
    ) noexcept nogil:
        """Fit at other points, no more than the first, by `fill_basis`. Only the first ``n_asked`` get results."""
        cdef Py_ssize_t d = self.d, most = self.basis.shape[0] - 1 - d
        self.n, self.n_asked = n, n_asked
        self.use(
            1 + d + fill_basis(points, n, d, self.basis, most, length, fewest, enough, &self.left[0], &self.scratch[0])
        )

    cdef Py_ssize_t cover(self, const double* points, Py_ssize_t n, double length, Py_ssize_t n_bends) noexcept nogil:
        """Take `warp_basis` of other points, no more than the first. Count its rows, for `use`."""
        self.n = self.n_asked = n
        n_bends = fill_basis(points, n, self.d, self.basis, n_bends, length, 0, 0, &self.left[0], &self.scratch[0])
        remove_trend(self.basis, n, self.d, n_bends, &self.scratch[0])
        return 1 + self.d + n_bends

    cdef bint factorise(self) noexcept nogil:
        """Take ``system`` from [the weights' posterior precision | the goals' pull on them | identity] to
        [its Cholesky factor U | inverse(U') pull | inverse(U')]. False if rounding spoils it.
        """
        cdef Py_ssize_t a, band, top, i, axis
        cdef Matrix out, system = block(self.system, 0, 0)
        cdef Matrix weighted = block(self.weighted, 0, 0), design = block(self.design, 0, 0)
        for axis in range(self.d):
            for i in range(self.n):
                self.design[i, self.goals_at + axis] = self.goal[axis, i]
        memset(system.at, 0, self.goals_at * system.down * sizeof(double))
        for band in range(self.goals_at // BAND):
            top, out = band * BAND, block(self.system, band * BAND, 0)
            weigh_band(&self.basis[top, 0], self.basis.shape[1], self.m - top, &self.precision[0], self.n, &weighted)
            multiply(&weighted, &design, self.n, top // LANES * LANES, self.inverse_at, &out)
            for a in range(top, top + BAND):
                self.system[a, a] += 1 / self.prior[a] if a < self.m else 1
                self.system[a, self.inverse_at + a] = 1
        for band in range(self.goals_at // BAND):
            if not eliminate(&system, band * BAND, self.inverse_at + (band + 1) * BAND):
                return False
        return True

    cdef bint fit(self) noexcept nogil:
        cdef Py_ssize_t a, band
        cdef Matrix left, out, basis = block(self.basis, 0, 0), inverse = block(self.system, 0, self.inverse_at)
        if not self.factorise():
            return False
        for band in range((self.d + BAND - 1) // BAND):
            left = Matrix(&self.system[0, self.goals_at + band * BAND], 1, self.system.shape[1])
            out = block(self.weights, band * BAND, 0)
            multiply(&left, &inverse, self.m, 0, self.m, &out)
            left, out = out, block(self.fitted, band * BAND, 0)
            multiply(&left, &basis, self.m, 0, self.n_asked, &out)
        memset(&self.variance[0], 0, self.variance.shape[0] * sizeof(double))
        for band in range(self.goals_at // BAND):
            left = block(self.system, band * BAND, self.inverse_at)
            add_squared_product(&left, &basis, min((band + 1) * BAND, self.m), self.n_asked, &self.variance[0])
        sum_squares(&inverse, self.m, &self.freedom[0])
        for a in range(self.m):
            self.freedom[a] = 1 - self.freedom[a] / self.prior[a]
        return True

    cdef double occam(self) noexcept nogil:
        """The logarithm of what the prior charges for the weights of the last fit."""
        cdef Py_ssize_t a
        cdef double total = 0
        for a in range(self.m):
            total += log(self.system[a, self.inverse_at + a] / sqrt(self.prior[a]))
        return total


cdef wide_void weigh_band(
    const double* rows, Py_ssize_t down, Py_ssize_t n_rows, const double* weights, Py_ssize_t n, const Matrix* out
) noexcept nogil:
    """A band of rows times the weights. Those past ``n_rows`` are 0."""
    cdef double products[LANES]
    cdef Py_ssize_t r, group, lane, i
    for r in range(BAND):
        for group in range((n + LANES - 1) // LANES):
            for lane in range(LANES):
                i = group * LANES + lane
                products[lane] = rows[r * down + i] * weights[i] if r < n_rows else 0
            for lane in range(LANES):
                out.at[r * out.down + group * LANES + lane] = products[lane]


cdef wide_void sum_squares(const Matrix* lower, Py_ssize_t size, double* totals) noexcept nogil:
    """Of each column of a lower triangular matrix."""
    cdef double sums[LANES]
    cdef Py_ssize_t r, group, lane
    cdef const double* row
    for group in range((size + LANES - 1) // LANES):
        for lane in range(LANES):
            sums[lane] = 0
        for r in range(group * LANES, size):
            row = lower.at + r * lower.down + group * LANES
            for lane in range(LANES):
                sums[lane] += row[lane] * row[lane]
        for lane in range(LANES):
            totals[group * LANES + lane] = sums[lane]


cdef inline Matrix block(double[:, ::1] numbers, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return Matrix(&numbers[row, column], numbers.shape[1], 1)


cdef inline Py_ssize_t round_up(Py_ssize_t count, Py_ssize_t step) noexcept nogil:
    return (count + step - 1) // step * step
