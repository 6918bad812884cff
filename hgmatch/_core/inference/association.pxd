cimport cython

from ..common cimport index_t
from ..candidates.pair_odds cimport PairOdds
from ..spatial.point_grid cimport PointGrid


cdef struct Grain:
    # How errors are measured along the first two axes: xx x^2 + 2 xy x y + yy y^2, with determinant 1.
    double xx
    double xy
    double yy


cdef inline double product(Grain grain, double x, double y) noexcept nogil:
    return grain.xx * x * x + 2 * grain.xy * x * y + grain.yy * y * y


cdef inline double squared_length(Grain grain, const double[:, ::1] columns, Py_ssize_t column) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double total = product(grain, columns[0, column], columns[1, column])
    for axis in range(2, columns.shape[0]):
        total += columns[axis, column] * columns[axis, column]
    return total


@cython.final
cdef class Association:
    cdef const double[:, ::1] target
    cdef const double[::1] density
    cdef PointGrid grid
    cdef PairOdds odds
    cdef index_t[::1] points, torn
    cdef Py_ssize_t n, d
    cdef double dims, last_odds
    cdef Grain grain
    cdef readonly double[:, ::1] centre, pull
    cdef readonly double[::1] spread, weight, stiffness
    cdef readonly index_t[::1] first, candidate
    cdef readonly double[::1] probability, likelihood
    cdef double[::1] squares, tail_share, claim, core, tail, row_total, column_total, column_rest
    cdef unsigned char[::1] vague
    cdef readonly double noise_squares, noise_freedom, tail_width, horizon, n_waiting, expected, n_vague

    cdef Py_ssize_t place_of(self, Py_ssize_t source) noexcept nogil
    cdef void gather(self, double noise, double odds) noexcept nogil
    cdef Py_ssize_t look_up(self, Py_ssize_t i, double limit) noexcept nogil
    cdef void compete(self, int rounds) noexcept nogil
    cdef void share(self, Py_ssize_t i, bint is_last) noexcept nogil
    cdef void summarise(self, double noise) noexcept nogil
    cdef double log_partition(self) noexcept nogil
