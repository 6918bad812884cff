"""The affine map that most matches share with each of some matches, however much it flattens the plane."""

import numpy as np

from libc.math cimport log

from ..common cimport index_t
from ..vector cimport wide_void

cdef enum:
    LANES = 8  # Budget: sums kept side by side, so that the compiler may vectorise them

COLUMN_GROUP = LANES  # the number of matches must be a multiple of this


def best_maps(
    const float[:, ::1] matches,  # rows x, y, x', y' and each one's score if it fits; padded to COLUMN_GROUP
    const index_t[:, ::1] neighbours,  # each row is a match, and others with which to try it
    double tolerance,
):
    """For each row of ``neighbours``, the best linear map through its first match and two more, and its score (D16).

    Both ends of a match are noisy, so its residual r under a map A fits if r' (I + A A')^-1 r < tolerance^2. The
    score of each is lowered by the logarithm of how much larger that ellipse is than the circle.
    """
    cdef double[:, ::1] maps = np.zeros((neighbours.shape[0], 4))
    cdef double[::1] score = np.zeros(neighbours.shape[0])
    cdef float[:, ::1] moved = np.array(matches)
    cdef double linear[4]
    cdef double found
    cdef Py_ssize_t row, p, q, axis, j
    with nogil:
        for row in range(neighbours.shape[0]):
            for axis in range(4):
                for j in range(matches.shape[1]):
                    moved[axis, j] = matches[axis, j] - matches[axis, neighbours[row, 0]]
            for q in range(2, neighbours.shape[1]):
                for p in range(1, q):
                    if solve(moved, neighbours[row, p], neighbours[row, q], tolerance, linear):
                        weigh(&moved[0, 0], moved.shape[1], linear, tolerance, &found)
                        if found > score[row]:
                            score[row] = found
                            for axis in range(4):
                                maps[row, axis] = linear[axis]
    return np.asarray(maps).reshape(-1, 2, 2), np.asarray(score)


cdef bint solve(const float[:, ::1] moved, index_t p, index_t q, double tolerance, double *linear) noexcept nogil:
    """The map that takes two sides to their partners, unless either triangle is too small to fix it."""
    cdef double before = moved[0, p] * moved[1, q] - moved[1, p] * moved[0, q]
    cdef double after = moved[2, p] * moved[3, q] - moved[3, p] * moved[2, q]
    cdef Py_ssize_t axis
    if not min(abs(before), abs(after)) > 4 * tolerance * tolerance:
        return False
    for axis in range(2):
        linear[2 * axis] = (moved[2 + axis, p] * moved[1, q] - moved[2 + axis, q] * moved[1, p]) / before
        linear[2 * axis + 1] = (moved[2 + axis, q] * moved[0, p] - moved[2 + axis, p] * moved[0, q]) / before
    return True


cdef wide_void weigh(
    const float *moved, Py_ssize_t n, const double *linear, double tolerance, double *score
) noexcept nogil:
    cdef float a = linear[0], b = linear[1], c = linear[2], d = linear[3], u, v, gain
    cdef double xx = 1 + a * a + b * b, xy = a * c + b * d, yy = 1 + c * c + d * d, size = xx * yy - xy * xy
    cdef float uu = yy, uv = -2 * xy, vv = xx, limit = tolerance * tolerance * size, cost = log(size) / 2
    cdef float sums[LANES]
    cdef Py_ssize_t run, lane, j
    cdef double total = 0
    for lane in range(LANES):
        sums[lane] = 0
    for run in range(n // LANES):
        for lane in range(LANES):
            j = run * LANES + lane
            u = moved[2 * n + j] - a * moved[j] - b * moved[n + j]
            v = moved[3 * n + j] - c * moved[j] - d * moved[n + j]
            gain = moved[4 * n + j] - cost
            sums[lane] += gain if (uu * u + uv * v) * u + vv * v * v < limit else <float>0
    for lane in range(LANES):
        total += sums[lane]
    score[0] = total
