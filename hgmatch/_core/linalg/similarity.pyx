"""The similarity that fits some matches best, by least squares."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t

from ..common cimport MAX_DIMENSIONS
from ..spatial.selection cimport median, select
from .small_matrices cimport EITHER, PROPER, add_outer, align, set_diagonal

cdef int DRAWS = 30  # Budget: samples of three matches, one of which lies within a motion that holds half of them


def tightest(
    const double[:, ::1] source, const double[:, ::1] target, const Py_ssize_t[::1] sources,
    const Py_ssize_t[::1] targets, Py_ssize_t count, bint may_mirror,
):
    """Of similarities through a few matches each, the one that fits ``count`` best: its squared errors of all."""
    cdef Py_ssize_t r, n = sources.shape[0], d = source.shape[1], size = max(d, 3)
    cdef double[:, ::1] errors = np.full((3, n), np.inf)  # the best, the latest, and a copy to reorder
    cdef Py_ssize_t own[MAX_DIMENSIONS]
    cdef Py_ssize_t other[MAX_DIMENSIONS]
    cdef Matches matches = Matches(&source[0, 0], &target[0, 0], &sources[0], &targets[0], n, d)
    cdef Matches drawn = Matches(&source[0, 0], &target[0, 0], &own[0], &other[0], size, d)
    cdef Similarity fit
    cdef uint64_t state = 0
    cdef double least = INFINITY
    with nogil:
        for _ in range(DRAWS):
            for r in range(size):
                state = state * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's linear congruence
                own[r], other[r] = sources[(state >> 33) % n], targets[(state >> 33) % n]
            if fit_similarity(&fit, drawn, may_mirror):
                for r in range(n):
                    errors[1, r] = errors[2, r] = squared_error(&fit, matches, r)
                if select(&errors[2, 0], n, count) < least:
                    least, errors[0, :] = errors[2, count], errors[1, :]
    return np.asarray(errors[0]), least


cdef bint fit_similarity(Similarity* fit, Matches matches, bint may_mirror) noexcept nogil:
    """False if the points or their partners coincide. The centres and ``cross`` are valid even then."""
    cdef double point[MAX_DIMENSIONS]
    cdef double partner[MAX_DIMENSIONS]
    cdef Py_ssize_t r, p, d = matches.d
    cdef double score, extent = 0
    find_centres(fit, matches)
    set_diagonal(fit.cross, 0, d)
    for r in range(matches.size):
        if matches.targets[r] >= 0:
            for p in range(d):
                point[p] = matches.source[matches.sources[r] * d + p] - fit.origin[p]
                partner[p] = matches.target[matches.targets[r] * d + p] - fit.image[p]
                extent += point[p] * point[p]
            add_outer(fit.cross, partner, point, d)
    score = align(fit.cross, fit.rotation, d, EITHER if may_mirror else PROPER)
    fit.scale = score / extent
    return score > 0 and extent > 0


cdef void find_centres(Similarity* fit, Matches matches) noexcept nogil:
    cdef Py_ssize_t r, p, d = matches.d
    cdef double own, other
    for p in range(d):
        fit.count, own, other = 0, 0, 0
        for r in range(matches.size):
            if matches.targets[r] >= 0:
                own += matches.source[matches.sources[r] * d + p]
                other += matches.target[matches.targets[r] * d + p]
                fit.count += 1
        fit.origin[p], fit.image[p] = own / max(fit.count, 1), other / max(fit.count, 1)


cdef double squared_error(const Similarity* fit, Matches matches, Py_ssize_t r) noexcept nogil:
    cdef Py_ssize_t p, q, d = matches.d
    cdef double gap, total = 0
    for p in range(d):
        gap = 0
        for q in range(d):
            gap += fit.rotation[p * d + q] * (matches.source[matches.sources[r] * d + q] - fit.origin[q])
        gap = fit.image[p] + fit.scale * gap - matches.target[matches.targets[r] * d + p]
        total += gap * gap
    return total


cdef double typical_error(const Similarity* fit, Matches matches, double* scratch) noexcept nogil:
    """The median per axis, in the source's units. ``scratch`` has room for each match."""
    cdef Py_ssize_t r, count = 0
    for r in range(matches.size):
        if matches.targets[r] >= 0:
            scratch[count] = squared_error(fit, matches, r)
            count += 1
    return sqrt(median(scratch, count) / matches.d) / fit.scale
