"""Find the points within a small radius through a regular grid, several times as fast as through their tree."""

import numpy as np

cimport cython
from libc.math cimport sqrt

from .common cimport index_t
from .point_tree cimport PointTree, squared_distance

cdef double CELLS_PER_POINT = 2  # finer cells hold fewer points to test, but a query spans more of them
cdef double STRAYS = 0.01  # this share of the points on each side may lie beyond the grid, in its outermost cells
cdef Py_ssize_t CROWDED = 64  # cells or points in one row of a query: the tree is then faster


@cython.final
cdef class PointGrid:
    """Above three dimensions, and where the points crowd, it asks ``tree``."""

    def __init__(self, PointTree tree, points):
        self.tree, self.d = tree, tree.d
        if self.d > 3:
            return
        sample = np.sort(points[::len(points) // 1000 + 1], axis=0)
        low, high = sample[int(STRAYS * len(sample))], sample[len(sample) - 1 - int(STRAYS * len(sample))]
        extents, side = np.sort(high - low)[::-1].tolist(), 0
        for axes in range(1, self.d + 1):  # a flat set fills fewer axes
            side = max(side, (np.prod(extents[:axes]) / (CELLS_PER_POINT * len(points))) ** (1.0 / axes))
        self.fineness, cells, n_cells = 1 / (side or 1), 0, 1
        self.low[2] = self.top[2] = 0
        for axis in range(self.d):
            self.low[axis], self.top[axis] = low[axis], int((high[axis] - low[axis]) * self.fineness)
            places = np.clip((points[:, axis] - low[axis]) * self.fineness, 0, self.top[axis]).astype(np.intp)
            cells, n_cells = cells + n_cells * places, n_cells * int(self.top[axis] + 1)
        order = np.argsort(cells, kind="stable")
        self.order, self.points = order.astype(np.int32), points.take(order, axis=0)
        self.first = np.bincount(cells + 1, minlength=n_cells + 1).cumsum(dtype=np.int32)

    def ball(self, const double[::1] centre, double radius):
        """The points within a radius of one position, ascending."""
        cdef index_t[::1] found = np.empty(self.tree.size + 1, np.int32)
        cdef double[::1] squares = np.empty(self.tree.size + 1)
        return np.sort(found[:self.within(&centre[0], radius * radius, self.tree.size, &found[0], &squares[0])])

    cdef Py_ssize_t within(
        self, const double* centre, double reach, Py_ssize_t room, index_t* found, double* squares
    ) noexcept nogil:
        """As `PointTree.within`."""
        cdef Py_ssize_t least[3]
        cdef Py_ssize_t most[3]
        cdef Py_ssize_t axis, y, z, row, i, start, stop, count = 0, d = self.d
        cdef double radius = sqrt(reach)
        if d > 3 or not radius * self.fineness < sqrt(CROWDED):
            return self.tree.within(centre, reach, room, found, squares)
        least[2] = most[2] = 0
        for axis in range(d):
            least[axis] = cell((centre[axis] - radius - self.low[axis]) * self.fineness, self.top[axis])
            most[axis] = cell((centre[axis] + radius - self.low[axis]) * self.fineness, self.top[axis])
        for z in range(least[2], most[2] + 1):
            for y in range(least[1], most[1] + 1):
                row = (z * <Py_ssize_t>(self.top[1] + 1) + y) * <Py_ssize_t>(self.top[0] + 1)
                start, stop = self.first[row + least[0]], self.first[row + most[0] + 1]
                if stop - start > CROWDED:
                    return self.tree.within(centre, reach, room, found, squares)
                for i in range(start, stop):
                    found[count], squares[count] = self.order[i], squared_distance(&self.points[i, 0], centre, d)
                    count += squares[count] < reach
                    if count > room:
                        return count
        return count


cdef inline Py_ssize_t cell(double place, double top) noexcept nogil:
    """Clipped to the grid. A NaN gives 0."""
    return <Py_ssize_t>(min(place, top) if place > 0 else 0)
