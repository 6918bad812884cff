"""How well a similarity fits some matches. The search asks this of every seed, and NumPy's overhead would dominate."""

import numpy as np

from libc.math cimport INFINITY

from .common cimport index_t
from .regression cimport align


def similarity_errors(
    const double[:, ::1] points, const double[:, ::1] partners, const index_t[:, ::1] draws, bint may_mirror
):
    """For the least-squares similarity of each row of ``draws``, the squared error of every match, and its scale.

    The errors are infinite where the drawn points or their partners coincide.
    """
    cdef Py_ssize_t draw, r, i, p, q, n = points.shape[0], d = points.shape[1], k = draws.shape[1]
    cdef double[:, ::1] errors = np.empty((draws.shape[0], n)), room = np.empty((3 * d + 2, d))
    cdef double[::1] scales = np.zeros(draws.shape[0]), origin = room[3 * d], image = room[3 * d + 1]
    cdef double[:, ::1] cross = room[:d], turn = room[d:2 * d], mirrored = room[2 * d:3 * d]
    cdef double fit, mirror_fit, extent, gap
    with nogil:
        for draw in range(draws.shape[0]):
            room[:, :], extent = 0, 0
            for r in range(k):
                for p in range(d):
                    origin[p] += points[draws[draw, r], p] / k
                    image[p] += partners[draws[draw, r], p] / k
            for q in range(d):
                turn[q, q], mirrored[q, q] = 1, 1 if q else -1
                for r in range(k):
                    gap = points[draws[draw, r], q] - origin[q]
                    extent += gap * gap
                    for p in range(d):
                        cross[p, q] += (partners[draws[draw, r], p] - image[p]) * gap
            fit = align(cross, turn)
            mirror_fit = align(cross, mirrored) if may_mirror else 0
            if mirror_fit > fit:
                fit, turn[:, :] = mirror_fit, mirrored
            if not (fit > 0 and extent > 0):
                errors[draw, :] = INFINITY
                continue
            scales[draw] = fit / extent
            for i in range(n):
                errors[draw, i] = 0
                for p in range(d):
                    gap = image[p] - partners[i, p]
                    for q in range(d):
                        gap += scales[draw] * turn[p, q] * (points[i, q] - origin[q])
                    errors[draw, i] += gap * gap
    return np.asarray(errors), np.asarray(scales)
