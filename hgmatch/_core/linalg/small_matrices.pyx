"""Matrices of d x d numbers, row after row. In two or three dimensions, a call of LAPACK costs more than the work."""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy

from ..common cimport MAX_DIMENSIONS

FLAT = 1e-6  # Tolerance: a singular value this far below the largest is 0, and the points have no handedness
cdef double flat = FLAT
cdef double ORTHOGONAL = 1e-14  # Tolerance: the cosine between two columns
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


cdef double align(const double* cross, double* rotation, Py_ssize_t d, Handedness handedness) noexcept nogil:
    """The Procrustes problem: write the ``rotation`` with the largest inner product with ``cross``, and return that.

    With the singular value decomposition left @ cross @ right = diagonal, it is left' right' (Umeyama, 1991).
    """
    cdef double diagonal[MAX_DIMENSIONS * MAX_DIMENSIONS]
    cdef double left[MAX_DIMENSIONS * MAX_DIMENSIONS]
    cdef double right[MAX_DIMENSIONS * MAX_DIMENSIONS]
    cdef Py_ssize_t p, q, r, last = d * d - 1
    memcpy(diagonal, cross, d * d * sizeof(double))
    decompose(diagonal, left, right, d)
    if handedness == MIRRORED or (handedness == EITHER and diagonal[last] < -flat * diagonal[0]):
        diagonal[last] = -diagonal[last]
        for p in range(d):
            left[last - p] = -left[last - p]
    for p in range(d):
        for q in range(d):
            rotation[p * d + q] = 0
            for r in range(d):
                rotation[p * d + q] += left[r * d + p] * right[q * d + r]
    return trace(diagonal, d)


cdef void decompose(double* matrix, double* left, double* right, Py_ssize_t d) noexcept nogil:
    """Find rotations that make left @ matrix @ right diagonal, descending and positive but for its last, in place.

    Jacobi rotations make the columns orthogonal, and Givens rotations then lay them along the axes.
    """
    cdef Py_ssize_t p, q, r
    cdef double first, second, both, reach
    cdef bint is_orthogonal
    set_diagonal(left, 1, d)
    set_diagonal(right, 1, d)
    for _ in range(MAX_SWEEPS):
        is_orthogonal = True
        for p in range(d):
            for q in range(p + 1, d):
                first = second = both = 0
                for r in range(d):
                    first += matrix[r * d + p] * matrix[r * d + p]
                    second += matrix[r * d + q] * matrix[r * d + q]
                    both += 2 * matrix[r * d + p] * matrix[r * d + q]
                if first < second or fabs(both) > ORTHOGONAL * first:
                    is_orthogonal, reach = False, fabs(first - second) + sqrt((first - second) ** 2 + both * both)
                    first, second = (reach, both) if first >= second else (both, reach)
                    rotate_both(matrix, right, p, q, d, d, first, second)
        if is_orthogonal:
            break
    for p in range(d):
        for q in range(p + 1, d):
            rotate_both(matrix, left, p * d, q * d, 1, d, matrix[p * d + p], matrix[q * d + p])


cdef inline void rotate_both(
    double* first, double* second, Py_ssize_t a, Py_ssize_t b, Py_ssize_t step, Py_ssize_t d, double x, double y
) noexcept nogil:
    """In two matrices, `mix` the rows or columns at a and b by the angle that takes (x, y) to the first axis."""
    cdef double length = sqrt(x * x + y * y)
    if length > 1e-150:
        mix(&first[a], &first[b], step, d, x / length, y / length)
        mix(&second[a], &second[b], step, d, x / length, y / length)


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
