"""Statistics of a hypothesis' residuals, which show where it has slipped and whether it has missed a deformation."""

import numpy as np

from libc.math cimport sqrt

from ..spatial.geometry cimport Cloud, Geometry
from ..inference.hypothesis cimport Hypothesis
from ..spatial.point_tree cimport squared_distance
from ..spatial.selection cimport select

cdef double FAR_OFF = 4  # Tolerance: errors are clipped at so many times the median error


def errors_around(Geometry geometry, Hypothesis found):
    """For each match, its error plus those of its neighbours. A neighbour without a match counts as far off."""
    summed = np.empty(found.n_matches)
    cdef double[::1] errors = np.empty(found.n), out = summed
    cdef Py_ssize_t r, rank, place, count = 0
    cdef double most
    if not found.n_matches:
        return summed
    with nogil:
        for r in range(found.n):
            if found.partners[r] >= 0:
                out[count] = errors[r] = sqrt(
                    squared_distance(&found.places[r, 0], &geometry.target.xy[found.partners[r], 0], geometry.d)
                )
                count += 1
        most, count = FAR_OFF * select(&out[0], count, count // 2), 0
        for r in range(found.n):
            errors[r] = min(errors[r], most) if found.partners[r] >= 0 else most
        for r in range(found.n):
            if found.partners[r] >= 0:
                out[count] = errors[r]
                for rank in range(geometry.source.n_neighbours):
                    place = found.place_of(geometry.source.neighbours[found.sources[r], rank])
                    out[count] += errors[place] if place >= 0 else most
                count += 1
    return summed


def trend(Geometry geometry, Hypothesis found):
    """By how many standard errors the matches err as those of their two nearest neighbours do."""
    cdef Py_ssize_t r, rank, place, axis
    cdef double product, total = 0, squares = 0
    with nogil:
        for r in range(found.n):
            if found.partners[r] < 0:
                continue
            product = 0
            for rank in range(min(geometry.source.n_neighbours, 2)):
                place = found.place_of(geometry.source.neighbours[found.sources[r], rank])
                if place >= 0 and found.partners[place] >= 0:
                    for axis in range(geometry.d):
                        product += error(geometry, found, r, axis) * error(geometry, found, place, axis)
            total, squares = total + product, squares + product * product
    return total / sqrt(squares) if squares else 0.0


def count_chosen_neighbours(Cloud cloud, const Py_ssize_t[:] chosen):
    """For each point, how many of its neighbours are among the chosen."""
    counts = np.zeros(cloud.n, np.intp)
    cdef unsigned char[::1] is_chosen = np.zeros(cloud.n, np.uint8)
    cdef Py_ssize_t[::1] out = counts
    cdef Py_ssize_t i, rank
    with nogil:
        for i in range(chosen.shape[0]):
            is_chosen[chosen[i]] = True
        for i in range(cloud.n):
            for rank in range(cloud.n_neighbours):
                out[i] += is_chosen[cloud.neighbours[i, rank]]
    return counts


cdef inline double error(Geometry geometry, Hypothesis found, Py_ssize_t r, Py_ssize_t axis) noexcept nogil:
    return geometry.target.xy[found.partners[r], axis] - found.places[r, axis]
