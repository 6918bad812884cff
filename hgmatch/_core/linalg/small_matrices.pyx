"""Matrices of d x d numbers, row after row. In two or three dimensions, a call of LAPACK costs more than the work."""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy

from ..common cimport MAX_DIMENSIONS

cdef double ALIGNED = 1e-9  # Tolerance: radians
cdef double ROUNDING = 1e-17  # Tolerance: of the diagonal
cdef int MAX_SWEEPS = 30  # Budget: of Jacobi's method, which needs under ten


def eigen(matrix):
    """The eigenvalues of a symmetric matrix, descending, its eigenvectors as columns, and their determinant."""
    work, vectors = np.array(matrix, float, order="C"), np.empty(np.shape(matrix))
    cdef double[:, ::1] values = work, columns = vectors
    if not 0 < values.shape[0] == values.shape[1] <= MAX_DIMENSIONS:
        raise ValueError(f"the matrix must be square, with at most {MAX_DIMENSIONS} rows")
    diagonalise(&values[0, 0], &columns[0, 0], values.shape[0])
    return work.diagonal(), vectors, determinant(&columns[0, 0], values.shape[0])


cdef double align(const double* cross, double* rotation, Py_ssize_t d) noexcept nogil:
    """Turn ``rotation`` to maximise its inner product with ``cross``, and return that. Its handedness stays.

    Each plane of two axes is turned in closed form, so one sweep is exact in two dimensions.
    """
    cdef Py_ssize_t p, q, r
    cdef double cosine, sine, norm, largest, total = 0
    for _ in range(1 if d == 2 else MAX_SWEEPS):
        largest = 0
        for p in range(d):
            for q in range(p):
                cosine = sine = 0
                for r in range(d):
                    cosine += rotation[r * d + p] * cross[r * d + p] + rotation[r * d + q] * cross[r * d + q]
                    sine += rotation[r * d + q] * cross[r * d + p] - rotation[r * d + p] * cross[r * d + q]
                norm = sqrt(cosine * cosine + sine * sine)
                if norm > 0:
                    largest = max(largest, fabs(sine / norm) + (cosine < 0))
                    mix(&rotation[p], &rotation[q], d, d, cosine / norm, sine / norm)
        if largest < ALIGNED:
            break
    for p in range(d * d):
        total += rotation[p] * cross[p]
    return total


cdef void diagonalise(double* matrix, double* vectors, Py_ssize_t d) noexcept nogil:
    """Jacobi's method. A symmetric matrix is left with its eigenvalues on the diagonal, descending."""
    cdef Py_ssize_t p, q
    cdef double ratio, tangent, cosine
    cdef bint is_diagonal
    set_diagonal(vectors, 1, d)
    for _ in range(MAX_SWEEPS):
        is_diagonal = True
        for p in range(d):
            for q in range(p):
                if fabs(matrix[p * d + q]) > ROUNDING * (fabs(matrix[p * d + p]) + fabs(matrix[q * d + q])):
                    ratio = (matrix[p * d + p] - matrix[q * d + q]) / (2 * matrix[p * d + q])
                    tangent = copysign(1 / (fabs(ratio) + sqrt(1 + ratio * ratio)), ratio)
                    cosine, is_diagonal = 1 / sqrt(1 + tangent * tangent), False
                    turn_plane(matrix, vectors, p, q, d, cosine, tangent * cosine)
        if is_diagonal:
            break
    for q in range(d):
        for p in range(q + 1, d):
            if matrix[p * d + p] > matrix[q * d + q]:
                turn_plane(matrix, vectors, p, q, d, 0, 1)


cdef double determinant(const double* matrix, Py_ssize_t d) noexcept nogil:
    """Rotations make a copy triangular, and keep its determinant."""
    cdef double copy[MAX_DIMENSIONS * MAX_DIMENSIONS]
    cdef Py_ssize_t p, q
    cdef double norm, product = 1
    if d == 2:
        return matrix[0] * matrix[3] - matrix[1] * matrix[2]
    memcpy(copy, matrix, d * d * sizeof(double))
    for q in range(d):
        for p in range(q + 1, d):
            norm = sqrt(copy[q * d + q] * copy[q * d + q] + copy[p * d + q] * copy[p * d + q])
            if norm > 0:
                mix(&copy[q * d], &copy[p * d], 1, d, copy[q * d + q] / norm, copy[p * d + q] / norm)
        product *= copy[q * d + q]
    return product


cdef inline void turn_plane(
    double* matrix, double* vectors, Py_ssize_t p, Py_ssize_t q, Py_ssize_t d, double cosine, double sine
) noexcept nogil:
    mix(&matrix[p], &matrix[q], d, d, cosine, sine)
    mix(&matrix[p * d], &matrix[q * d], 1, d, cosine, sine)
    mix(&vectors[p], &vectors[q], d, d, cosine, sine)
    matrix[p * d + q] = matrix[q * d + p] = 0


cdef inline void mix(double* a, double* b, Py_ssize_t step, Py_ssize_t d, double cosine, double sine) noexcept nogil:
    """Rotate two rows or columns, whose numbers lie ``step`` apart, into each other."""
    cdef Py_ssize_t r
    for r in range(d):
        a[r * step], b[r * step] = cosine * a[r * step] + sine * b[r * step], cosine * b[r * step] - sine * a[r * step]
