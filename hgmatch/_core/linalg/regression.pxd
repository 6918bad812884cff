cimport cython


@cython.final
cdef class Regression:
    cdef readonly Py_ssize_t n, m, d
    cdef readonly double[:, ::1] basis, goal, weights, fitted
    cdef readonly double[::1] precision, prior, variance, freedom
    cdef double[:, ::1] design, weighted, system
    cdef double[::1] left, scratch
    cdef Py_ssize_t n_asked, goals_at, inverse_at

    cdef void use(self, Py_ssize_t m) noexcept nogil
    cdef void place(
        self, const double* points, Py_ssize_t n, Py_ssize_t n_asked, double length, Py_ssize_t fewest, double enough
    ) noexcept nogil
    cdef Py_ssize_t cover(self, const double* points, Py_ssize_t n, double length, Py_ssize_t n_bends) noexcept nogil
    cdef bint fit(self) noexcept nogil
    cdef bint factorise(self) noexcept nogil
    cdef double occam(self) noexcept nogil
