cdef extern from "vector.h" nogil:
    enum: LANES
    void dot_rows(const double* rows, Py_ssize_t n_rows, Py_ssize_t length, const double* vector, double* out)
    void mix_rows(const double* rows, Py_ssize_t n_rows, Py_ssize_t length, const double* weights, double* out)


cdef class Regression:
    cdef readonly Py_ssize_t n, m, d
    cdef readonly double[:, ::1] basis, goal, weights, fitted
    cdef readonly double[::1] precision, prior, variance, freedom
    cdef readonly double log_occam
    cdef double[:, ::1] factor, inverse
    cdef double[::1] along_points, along_basis

    cdef void use(self, Py_ssize_t m) noexcept nogil
    cdef bint fit(self) noexcept nogil
    cdef bint factorise(self) noexcept nogil


cdef double align(const double[:, ::1] cross, double[:, ::1] rotation) noexcept nogil
cdef Py_ssize_t fill_basis(
    const double* points, Py_ssize_t n, Py_ssize_t d, double[:, ::1] basis, double length, Py_ssize_t fewest,
    double enough, double* left, double* scratch,
) noexcept nogil
