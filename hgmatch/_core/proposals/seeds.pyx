"""Find small groups of the solver's matches that agree on a similarity."""

import numpy as np

from libc.math cimport INFINITY, sqrt

from ..common cimport index_t
from ..spatial.point_tree cimport squared_distance
from ..vector cimport wide_void

cdef float FAR = 1e15  # Tolerance: from a point without a partner to any other


def agreeing_groups(
    const double[:, ::1] source, const double[:, ::1] target, const Py_ssize_t[::1] names,
    const Py_ssize_t[::1] partners, const index_t[:, ::1] triangles, double tolerance,
    Py_ssize_t size, Py_ssize_t count,
):
    """The ``names`` and the ``partners`` of up to ``count`` rows of up to ``size`` source points. A partner may be -1.

    Each row is the triangle of matches that the most others fit, with the nearest of those. A triangle with two corners
    in an earlier row has no more say. A match fits if its distances to the three corners keep their proportions within
    ``tolerance``, which needs no rotation and so serves any number of dimensions.
    """
    cdef Py_ssize_t t, m, best, found = 0, n = source.shape[0], n_triangles = triangles.shape[0]
    groups = np.zeros((2, count, size), np.intp)
    cdef Py_ssize_t[:, :, ::1] members = groups
    cdef float[:, :, ::1] lengths = np.empty((2, n, n), np.float32)
    cdef float[::1] fits = np.empty(n, np.float32)
    cdef double[::1] support = np.empty(n_triangles), gaps = np.empty(n)
    with nogil:
        measure(source, target, partners, lengths)
        for t in range(n_triangles):
            rate(lengths, &triangles[t, 0], tolerance, &fits[0])
            support[t] = 0
            for m in range(n):
                support[t] += fits[m]
        while found < count and n_triangles:
            best = 0
            for t in range(n_triangles):
                best = t if support[t] > support[best] else best
            if not support[best] > 0:
                break
            rate(lengths, &triangles[best, 0], tolerance, &fits[0])
            for m in range(n):
                gaps[m] = distance_from(lengths, &triangles[best, 0], m) if fits[m] > 0.5 else INFINITY
            gaps[triangles[best, 0]] = gaps[triangles[best, 1]] = gaps[triangles[best, 2]] = 0
            for t in range(size):
                m = take_nearest(gaps)
                members[0, found, t], members[1, found, t] = names[max(m, 0)], partners[m] if m >= 0 else -1
            for t in range(n_triangles):
                m = (gaps[triangles[t, 0]] < 0) + (gaps[triangles[t, 1]] < 0) + (gaps[triangles[t, 2]] < 0)
                support[t] *= m < 2
            found += 1
    return groups[0, :found], groups[1, :found]


cdef void measure(
    const double[:, ::1] source, const double[:, ::1] target, const Py_ssize_t[::1] partners, float[:, :, ::1] lengths
) noexcept nogil:
    """The distances between the source points, and between their partners."""
    cdef Py_ssize_t i, j, d = source.shape[1]
    for i in range(source.shape[0]):
        for j in range(i + 1):
            lengths[0, i, j] = lengths[0, j, i] = sqrt(squared_distance(&source[i, 0], &source[j, 0], d))
            lengths[1, i, j] = lengths[1, j, i] = FAR if partners[i] < 0 or partners[j] < 0 else sqrt(
                squared_distance(&target[partners[i], 0], &target[partners[j], 0], d)
            )


cdef wide_void rate(
    const float[:, :, ::1] lengths, const index_t* corners, float tolerance, float* fits
) noexcept nogil:
    """How well each match fits the similarity of a triangle of matches, from 0 to 1."""
    cdef Py_ssize_t m, i = corners[0], j = corners[1], k = corners[2]
    cdef float a, b, c, size, tiny = 1e-30, shrink = lengths[0, i, j] + lengths[0, j, k] + lengths[0, k, i]
    shrink /= lengths[1, i, j] + lengths[1, j, k] + lengths[1, k, i] + tiny
    for m in range(lengths.shape[1]):
        a, b, c = lengths[0, i, m], lengths[0, j, m], lengths[0, k, m]
        size = tolerance * tolerance * (a * a + b * b + c * c) + tiny
        a, b, c = a - shrink * lengths[1, i, m], b - shrink * lengths[1, j, m], c - shrink * lengths[1, k, m]
        fits[m] = max(size - (a * a + b * b + c * c), <float>0) / size


cdef inline double distance_from(const float[:, :, ::1] lengths, const index_t* corners, Py_ssize_t m) noexcept nogil:
    """A measure that rises with a point's distance from a triangle's centre."""
    cdef double a = lengths[0, corners[0], m], b = lengths[0, corners[1], m], c = lengths[0, corners[2], m]
    return a * a + b * b + c * c


cdef Py_ssize_t take_nearest(double[::1] gaps) noexcept nogil:
    """The place of the least finite gap, which is then marked with -1. Or -1."""
    cdef Py_ssize_t m, best = -1
    cdef double least = INFINITY
    for m in range(gaps.shape[0]):
        if 0 <= gaps[m] < least:
            best, least = m, gaps[m]
    if best >= 0:
        gaps[best] = -1
    return best
