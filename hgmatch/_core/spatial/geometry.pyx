"""Two point sets, their candidates and the motions that are allowed, as the kernels of the search read them."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, log, sqrt

from ..common cimport MAX_DIMENSIONS
from .point_tree cimport squared_distance

MAX_COORDINATES = MAX_DIMENSIONS  # for the checks of the input
# Prior: this share of a density's departure from the mean, up to a factor of e, is chance
cdef double DENSITY_DOUBT = 0.3


@cython.final
cdef class Cloud:
    """Points at the user's coordinates @ ``axes``, with the nearest others of each and the distances to those."""

    def __init__(self, xy, axes, PointTree tree, neighbours, distances):
        self.xy, self.axes, self.tree, self.neighbours, self.distances = xy, axes, tree, neighbours, distances
        self.n, self.d, self.n_neighbours = self.xy.shape[0], self.xy.shape[1], self.neighbours.shape[1]
        if self.d > MAX_DIMENSIONS:
            raise ValueError(f"at most {MAX_DIMENSIONS} dimensions fit, not {self.d}")

    def measure(self):
        """The mean `spacing`, and the standard deviation along each axis."""
        widths = np.zeros(self.d)
        cdef double[::1] out = widths
        cdef Py_ssize_t i, axis
        cdef double total = 0
        with nogil:
            for i in range(self.n if self.n_neighbours else 0):
                total += self.spacing(i)
                for axis in range(self.d):
                    out[axis] += self.xy[i, axis] * self.xy[i, axis]
            for axis in range(self.d):
                out[axis] = sqrt(out[axis] / self.n)
        return total / self.n, widths

    def density(self, int dims, double unit_ball):
        """Points per unit volume of so many dimensions around each, from the distance to its last neighbour."""
        densities = np.empty(self.n)
        cdef double[::1] logs = densities
        cdef Py_ssize_t i, last = self.n_neighbours - 1
        cdef double mean = 0, count = log((last + 0.5) / unit_ball)
        with nogil:
            for i in range(self.n):
                logs[i] = count - dims * log(max(self.distances[i, last], 1e-12))
                mean += logs[i] / self.n
            for i in range(self.n):
                logs[i] = exp(logs[i] - DENSITY_DOUBT * min(max(logs[i] - mean, -1.0), 1.0))
        return densities

    def central(self, const Py_ssize_t[:] points):
        """The place, among some points, of the one that is nearest to their mean."""
        cdef double mean[MAX_DIMENSIONS]
        cdef Py_ssize_t r, axis, best = 0
        cdef double square, least = INFINITY
        for axis in range(self.d):
            mean[axis] = 0
            for r in range(points.shape[0]):
                mean[axis] += self.xy[points[r], axis] / points.shape[0]
        for r in range(points.shape[0]):
            square = squared_distance(&self.xy[points[r], 0], mean, self.d)
            if square < least:
                best, least = r, square
        return best

    cdef double spacing(self, Py_ssize_t i) noexcept nogil:
        """The mean distance to the two nearest neighbours."""
        return (self.distances[i, 0] + self.distances[i, min(self.n_neighbours - 1, 1)]) / 2


@cython.final
cdef class Geometry:
    """The target has ``density`` points per unit volume of ``dims`` dimensions, around each."""

    def __init__(self, Cloud source, Cloud target, PointGrid grid, density, dims, PairOdds odds, Motion motion):
        self.source, self.target, self.grid, self.density, self.odds = source, target, grid, density, odds
        self.d, self.dims, self.motion = source.d, dims, motion
