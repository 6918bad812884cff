cdef enum Handedness:  # of a rotation that is fitted
    PROPER
    MIRRORED
    EITHER  # mirrored if that fits better, beyond rounding


cdef double align(const double* cross, double* rotation, Py_ssize_t d, Handedness handedness) noexcept nogil
cdef void diagonalise(double* matrix, double* vectors, Py_ssize_t d) noexcept nogil
cdef double determinant(const double* matrix, Py_ssize_t d) noexcept nogil


cdef inline void set_diagonal(double* matrix, double value, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t p, q
    for p in range(d):
        for q in range(d):
            matrix[p * d + q] = value if p == q else 0


cdef inline double trace(const double* matrix, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t p
    cdef double total = 0
    for p in range(d):
        total += matrix[p * d + p]
    return total


cdef inline void add_outer(double* matrix, const double* left, const double* right, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t p, q
    for p in range(d):
        for q in range(d):
            matrix[p * d + q] += left[p] * right[q]
