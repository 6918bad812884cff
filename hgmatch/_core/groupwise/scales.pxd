"""Student's t in d dimensions with ``tail`` degrees of freedom, under a full scale matrix.

The pairwise engine's is isotropic with four degrees of freedom, and the tracker's is diagonal and runs over six modes.
"""

from libc.math cimport M_PI, lgamma, log, log1p


cdef inline double student_log_constant(double tail, Py_ssize_t d) noexcept nogil:
    """The log density at the mean, if the scale matrix has the determinant 1."""
    return lgamma((tail + d) / 2) - lgamma(tail / 2) - d * log(M_PI * tail) / 2


cdef inline double student_log_decay(double square, double tail, Py_ssize_t d) noexcept nogil:
    """How much lower the log density is at this squared Mahalanobis distance."""
    return (tail + d) / 2 * log1p(square / tail)


cdef inline double invert(double* matrix, Py_ssize_t d, double size) noexcept nogil:
    """Invert a positive definite matrix in place, by Gauss and Jordan. Returns the log of its determinant.

    ``size`` is that of its diagonal.
    """
    cdef Py_ssize_t c, p, q
    cdef double least_pivot = 1e-14 * size  # Tolerance: rounding must not make a variance negative
    cdef double pivot, factor, log_determinant = 0
    for c in range(d):
        pivot = max(matrix[c * d + c], least_pivot)
        log_determinant += log(pivot)
        matrix[c * d + c] = 1
        for q in range(d):
            matrix[c * d + q] /= pivot
        for p in range(d):
            if p != c:
                factor = matrix[p * d + c]
                matrix[p * d + c] = 0
                for q in range(d):
                    matrix[p * d + q] -= factor * matrix[c * d + q]
    return log_determinant


cdef inline double quadratic_form(const double* matrix, const double* vector, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t p, q
    cdef double total = 0
    for p in range(d):
        for q in range(d):
            total += vector[p] * matrix[p * d + q] * vector[q]
    return max(total, 0.0)
