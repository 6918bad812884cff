cimport cython

from ..common cimport index_t
from ..candidates.pair_odds cimport PairOdds
from ..spatial.point_grid cimport PointGrid
from .beliefs cimport Row


cdef struct Anisotropy:
    # How errors are measured along the first two axes: xx x^2 + 2 xy x y + yy y^2, with determinant 1.
    double xx
    double xy
    double yy


cdef inline double product(Anisotropy anisotropy, double x, double y) noexcept nogil:
    return anisotropy.xx * x * x + 2 * anisotropy.xy * x * y + anisotropy.yy * y * y


cdef inline double squared_length(
    Anisotropy anisotropy, const double[:, ::1] columns, Py_ssize_t column
) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double total = product(anisotropy, columns[0, column], columns[1, column])
    for axis in range(2, columns.shape[0]):
        total += columns[axis, column] * columns[axis, column]
    return total


@cython.final
cdef class Association:
    cdef const double[:, ::1] target
    cdef const double[::1] density
    cdef PointGrid grid
    cdef PairOdds odds
    cdef index_t[::1] points, ambiguous
    cdef Py_ssize_t n, d
    cdef double dims, last_odds
    cdef Anisotropy anisotropy
    cdef readonly double[:, ::1] mean, gradient
    cdef readonly double[::1] variance, max_curvature, curvature
    cdef readonly index_t[::1] first, candidate
    cdef readonly double[::1] probability, likelihood
    cdef double[::1] squares, tail_share, message, core, tail, row_total, column_total, column_rest
    cdef unsigned char[::1] is_skipped
    cdef readonly double noise_squares, noise_freedom, tail_width, gate, n_gated, n_expected, n_skipped

    cdef Py_ssize_t place_of(self, Py_ssize_t source) noexcept nogil
    cdef void list_candidates(self, double noise, double odds) noexcept nogil
    cdef Py_ssize_t look_up(self, Py_ssize_t i, double limit) noexcept nogil
    cdef void propagate_beliefs(self, int rounds) noexcept nogil
    cdef Row row(self, Py_ssize_t i) noexcept nogil
    cdef void summarise(self, double noise) noexcept nogil
    cdef double log_partition(self) noexcept nogil
    cdef double site_curvature(self, Py_ssize_t i, double noise, double least_share) noexcept nogil


cdef double tail_ratio(double noise, double spacing) noexcept nogil
cdef double matching_odds(double count, double n, double m, double slack) noexcept nogil
cdef double log_matching_prior(double count, double n, double m, double slack) noexcept nogil
