"""Two point sets, their candidates and the motions that are allowed, as the kernels of the search read them."""

cimport cython

from .common cimport MAX_DIMENSIONS


@cython.final
cdef class Cloud:
    """Points at the user's coordinates @ ``axes``, with the nearest others of each and the distances to those."""

    def __init__(self, xy, axes, PointTree tree, neighbours, distances):
        self.xy, self.axes, self.tree, self.neighbours, self.distances = xy, axes, tree, neighbours, distances
        self.n, self.d, self.n_neighbours = self.xy.shape[0], self.xy.shape[1], self.neighbours.shape[1]
        if self.d > MAX_DIMENSIONS:
            raise ValueError(f"at most {MAX_DIMENSIONS} dimensions fit, not {self.d}")

    cdef double spacing(self, Py_ssize_t i) noexcept nogil:
        """The mean distance to the two nearest neighbours."""
        return (self.distances[i, 0] + self.distances[i, min(self.n_neighbours - 1, 1)]) / 2


@cython.final
cdef class Geometry:
    """The target has ``density`` points per unit volume of ``dims`` dimensions, around each."""

    def __init__(self, Cloud source, Cloud target, PointGrid grid, density, dims, PairOdds odds, Motion motion):
        self.source, self.target, self.grid, self.density, self.odds = source, target, grid, density, odds
        self.d, self.dims, self.motion = source.d, dims, motion
