"""Find the points within a small radius through a regular grid, several times as fast as through their tree.

A small set is cut into slabs along three axes instead, each with a bit for every point below it. The points in a box
are then found without a branch.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t

from ..common cimport index_t
from .point_tree cimport PointTree, squared_distance
from ..vector cimport lowest_set_bit

cdef enum:
    MAX_WORDS = 8  # Budget: of 64 bits, in a small set: they fill one line of the cache
    SLABS = 128  # Budget: per axis: several to a spacing

cdef double FIRST_CELL = 0  # a variable, as compilers clip to a constant by a branch
cdef double CELLS_PER_POINT = 2  # Budget: finer cells hold fewer points to test, but a query spans more of them
# Budget: this share of the points on each side may lie beyond the grid, in its outermost cells
cdef double STRAYS = 0.01
cdef Py_ssize_t CROWDED = 64  # Budget: cells or points in one row of a query: the tree is then faster


@cython.final
cdef class PointGrid:
    """For a large set above three dimensions, and where its points crowd, it asks ``tree``."""

    def __init__(self, PointTree tree, points):
        self.tree, self.d, self.is_small = tree, tree.d, tree.size <= 64 * MAX_WORDS
        if self.is_small:
            self.points = np.ascontiguousarray(points, float)
            self.below = np.zeros((3, SLABS + 1, (tree.size + 63) // 64), np.uint64)
            self.cut_slabs()
            return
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

    cdef void cut_slabs(self) noexcept nogil:
        cdef Py_ssize_t axis, i, slab, word
        cdef double extent = 0
        for axis in range(min(self.d, 3)):
            self.low[axis], self.top[axis] = INFINITY, SLABS - 1
            for i in range(self.tree.size):
                self.low[axis] = min(self.low[axis], self.points[i, axis])
            for i in range(self.tree.size):
                extent = max(extent, self.points[i, axis] - self.low[axis])
        self.fineness = SLABS / extent if extent > 1e-300 else 1
        for axis in range(min(self.d, 3)):
            for i in range(self.tree.size):
                slab = cell((self.points[i, axis] - self.low[axis]) * self.fineness, self.top[axis])
                self.below[axis, slab + 1, i // 64] |= <uint64_t>1 << i % 64
            for slab in range(SLABS):
                for word in range(self.below.shape[2]):
                    self.below[axis, slab + 1, word] |= self.below[axis, slab, word]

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
        if self.is_small:
            return self.within_slabs(centre, reach, room, found, squares)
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

    cdef Py_ssize_t within_slabs(
        self, const double* centre, double reach, Py_ssize_t room, index_t* found, double* squares
    ) noexcept nogil:
        cdef const uint64_t* before[3]
        cdef const uint64_t* upto[3]
        cdef index_t boxed[64 * MAX_WORDS]
        cdef double distances[64 * MAX_WORDS]
        cdef uint64_t bits
        cdef Py_ssize_t axis, word, i, n_boxed = 0, count = 0, d = self.d
        cdef const double* points = &self.points[0, 0]
        cdef double radius = sqrt(reach)
        for axis in range(3):
            if axis < 2 or d > 2:
                i = cell((centre[axis] - radius - self.low[axis]) * self.fineness, self.top[axis])
                before[axis] = &self.below[axis, i, 0]
                i = cell((centre[axis] + radius - self.low[axis]) * self.fineness, self.top[axis])
                upto[axis] = &self.below[axis, i + 1, 0]
            else:
                before[axis], upto[axis] = before[0], upto[0]
        for word in range(self.below.shape[2]):
            bits = upto[0][word] & upto[1][word] & upto[2][word]
            bits &= ~(before[0][word] | before[1][word] | before[2][word])
            while bits:
                i = 64 * word + lowest_set_bit(bits)
                boxed[n_boxed], distances[n_boxed] = i, squared_distance(&points[i * d], centre, d)
                bits, n_boxed = bits & (bits - 1), n_boxed + 1
        for i in range(n_boxed):  # apart, since a processor may hold back loads until it knows where earlier stores go
            found[count], squares[count], count = boxed[i], distances[i], count + (distances[i] < reach)
            if count > room:
                break
        return count


cdef inline Py_ssize_t cell(double place, double top) noexcept nogil:
    """Clipped to the grid. A NaN gives 0."""
    return <Py_ssize_t>min(max(FIRST_CELL, place), top)
