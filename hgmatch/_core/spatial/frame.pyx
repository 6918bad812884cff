"""Put points in a frame of their own. NumPy is slow at this, on few points and on narrow rows alike."""

import numpy as np

from libc.math cimport INFINITY, rint, sqrt

from ..linalg.small_matrices cimport determinant, diagonalise


def standardise(points):
    """Points centred and of mean square radius 1, with their centre and unit. No square under- or overflows."""
    cdef const double[:, :] given = np.asarray(points, float)
    cdef Py_ssize_t i, axis, n = given.shape[0], d = given.shape[1]
    moved, centre = np.empty((n, d)), np.empty(d)
    cdef double[:, ::1] xy = moved
    cdef double[::1] middle = centre
    cdef double low, high, mean, extent = 0, radius = 0
    with nogil:
        for axis in range(d):
            low, high = INFINITY, -INFINITY
            for i in range(n):
                low, high = min(low, given[i, axis]), max(high, given[i, axis])
            middle[axis] = low / 2 + high / 2
            extent = max(extent, high - middle[axis], middle[axis] - low)
        extent = extent or 1
        for axis in range(d):
            mean = 0
            for i in range(n):
                xy[i, axis] = (given[i, axis] - middle[axis]) / extent
                mean += xy[i, axis]
            mean /= n
            for i in range(n):
                xy[i, axis] -= mean
                radius += xy[i, axis] * xy[i, axis]
            middle[axis] += extent * mean
        radius = sqrt(radius / n) or 1
        for i in range(n):
            for axis in range(d):
                xy[i, axis] /= radius
    return moved, centre, extent * radius


def scatter(const double[:, ::1] xy):
    """``xy.T @ xy``, but not by BLAS, whose idle threads would then spin beside ours."""
    cdef Py_ssize_t i, p, q, d = xy.shape[1]
    matrix = np.empty((d, d))
    cdef double[:, ::1] out = matrix
    cdef double total
    with nogil:
        for p in range(d):
            for q in range(p + 1):
                total = 0
                for i in range(xy.shape[0]):
                    total += xy[i, p] * xy[i, q]
                out[p, q] = out[q, p] = total
    return matrix


def on_principal_axes(const double[:, ::1] xy, double grain):
    """``xy @ axes`` in multiples of ``grain``, and the axes: a rotation, with the widest first.

    Each but the last points to its longer tail. Equal rows stay exactly equal, which BLAS does not promise.
    """
    cdef Py_ssize_t i, p, q, n = xy.shape[0], d = xy.shape[1]
    turned, rotation = np.empty((n, d)), np.empty((d, d))
    cdef double[:, ::1] out = turned, axes = rotation, squares = scatter(xy)
    cdef double along, skew
    with nogil:
        diagonalise(&squares[0, 0], &axes[0, 0], d)
        for q in range(d):
            skew = 0
            for i in range(n):
                along = 0
                for p in range(d):
                    along += xy[i, p] * axes[p, q]
                out[i, q] = rint(along * (1 / grain)) * grain
                skew += along * along * along
            if (skew if q < d - 1 else determinant(&axes[0, 0], d)) < 0:
                for p in range(d):
                    axes[p, q] = -axes[p, q]
                for i in range(n):
                    out[i, q] = -out[i, q]
    return turned, rotation


def distinct(const double[:, ::1] xy, const Py_ssize_t[::1] order):
    """The distinct points, the first row at each, and each row's point. None unless ``order`` sorts the rows by all
    their coordinates, and equal rows by their number.
    """
    cdef Py_ssize_t place, row, axis, count = 0, n = xy.shape[0], d = xy.shape[1]
    points, rows, point_of_row = np.empty((n, d)), np.empty(n, np.intp), np.empty(n, np.intp)
    cdef double[:, ::1] out = points
    cdef Py_ssize_t[::1] first = rows, point_of = point_of_row
    cdef bint is_sorted = True
    with nogil:
        for place in range(n):
            row, axis = order[place], 0
            while count and axis < d and xy[row, axis] == out[count - 1, axis]:
                axis += 1
            if count:
                is_sorted &= row > first[count - 1] if axis == d else xy[row, axis] > out[count - 1, axis]
            if axis < d:
                for axis in range(d):
                    out[count, axis] = xy[row, axis]
                first[count] = row
                count += 1
            point_of[row] = count - 1
    return (points[:count], rows[:count], point_of_row) if is_sorted else None
