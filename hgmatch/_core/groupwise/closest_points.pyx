"""Iterative closest points (Besl and McKay, 1992) between two small sets, from many rotations."""

import numpy as np

from libc.math cimport INFINITY

from ..linalg.similarity cimport Matches, Similarity, fit_similarity


def fit_closest_points(const double[:, :, ::1] poses, const double[:, ::1] goals, int n_steps):
    """Move each of the ``poses`` (t, n, d) of one set rigidly towards the ``goals`` (m, d).

    Each point is drawn to its nearest goal and each goal to its nearest point, or a set could hide in a dense part of
    the other. Returns the moved sets, and for each the sum of those n + m squared distances.
    """
    cdef Py_ssize_t t, step, n = poses.shape[1], m = goals.shape[0], d = goals.shape[1]
    cdef double[:, :, ::1] moved = np.array(poses)
    cdef double[::1] costs = np.zeros(poses.shape[0]), squares = np.empty(n + m), offset = np.empty(d)
    cdef Py_ssize_t[::1] sources = np.zeros(n + m, np.intp), targets = np.zeros(n + m, np.intp)
    cdef Matches matches
    cdef Similarity fit
    with nogil:
        for t in range(poses.shape[0]):
            matches = Matches(&moved[t, 0, 0], &goals[0, 0], &sources[0], &targets[0], n + m, d)
            for step in range(n_steps + 1):
                costs[t] = pair_nearest(&moved[t, 0, 0], n, &goals[0, 0], m, d, &sources[0], &targets[0], &squares[0])
                if step == n_steps or not fit_similarity(&fit, matches, False):
                    break
                move_rigidly(&fit, &moved[t, 0, 0], n, d, &offset[0])
    return np.asarray(moved), np.asarray(costs)


cdef double pair_nearest(
    const double* points, Py_ssize_t n, const double* goals, Py_ssize_t m, Py_ssize_t d, Py_ssize_t* sources,
    Py_ssize_t* targets, double* squares,
) noexcept nogil:
    """The first n pairs are those of the points, and the next m those of the goals. Returns the sum of ``squares``."""
    cdef Py_ssize_t i, j, axis
    cdef double square, total = 0
    for i in range(n + m):
        squares[i] = INFINITY
    for i in range(n):
        for j in range(m):
            square = 0
            for axis in range(d):
                square += (points[i * d + axis] - goals[j * d + axis]) * (points[i * d + axis] - goals[j * d + axis])
            if square < squares[i]:
                squares[i], sources[i], targets[i] = square, i, j
            if square < squares[n + j]:
                squares[n + j], sources[n + j], targets[n + j] = square, i, j
    for i in range(n + m):
        total += squares[i]
    return total


cdef void move_rigidly(
    const Similarity* fit, double* points, Py_ssize_t n, Py_ssize_t d, double* offset
) noexcept nogil:
    """Apply the fit without its scale."""
    cdef Py_ssize_t i, p, q
    for i in range(n):
        for p in range(d):
            offset[p] = points[i * d + p] - fit.origin[p]
        for p in range(d):
            points[i * d + p] = fit.image[p]
            for q in range(d):
                points[i * d + p] += fit.rotation[p * d + q] * offset[q]
