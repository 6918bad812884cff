"""A k-d tree over points that other kernels can search without the GIL, which SciPy's does not allow."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.math cimport INFINITY, sqrt

from .common cimport index_t

cdef enum:
    MAX_DEPTH = 40
    BATCH = 500000  # neighbours between looks at Ctrl-C
    WORTH_THREADS = 2000  # points

LEAF_SIZE = 16  # at most; scanning so many costs about as much as one more level of branching


@cython.final
cdef class PointTree:
    """A balanced tree in an array: node v has the children 2v and 2v + 1, and ``order`` lists the points by leaf.

    The points are finite, with at least two coordinates.
    """

    def __init__(self, points, int n_threads=1):
        cdef Py_ssize_t node
        cdef int level
        self.points = np.array(points, float, order="C")
        self.size, self.d = self.points.shape[0], self.points.shape[1]
        while self.size > LEAF_SIZE << self.depth:
            self.depth += 1
        self.n_leaves, self.order = 1 << self.depth, np.arange(self.size, dtype=np.int32)
        self.boxes, self.axes = np.empty((2 * self.n_leaves, 2 * self.d)), np.zeros(2 * self.n_leaves, np.uint8)
        n_threads = n_threads if self.size > WORTH_THREADS else 1
        for level in range(self.depth + 1):
            for node in prange(1 << level, nogil=True, num_threads=n_threads, schedule="static"):
                self.split(level, node)
            PyErr_CheckSignals()

    def query(self, queries, Py_ssize_t k, int n_threads=1):
        """The distances to the k nearest points of each query, ascending, and their numbers."""
        cdef const double[:, ::1] at = np.ascontiguousarray(queries, float)
        if not 0 < k <= self.size or at.shape[1] != self.d:
            raise ValueError(f"cannot find {k} neighbours in {at.shape[1]}-D among {self.size} points in {self.d}-D")
        cdef double[:, ::1] distances = np.empty((at.shape[0], k))
        cdef index_t[:, ::1] numbers = np.zeros((at.shape[0], k), np.int32)
        cdef Py_ssize_t start, stop, q, rank, per_batch = BATCH // (k * self.d) + 1
        n_threads = n_threads if at.shape[0] > WORTH_THREADS else 1
        for start in range(0, at.shape[0], per_batch):
            stop = min(start + per_batch, at.shape[0])
            for q in prange(start, stop, nogil=True, num_threads=n_threads, schedule="static"):
                self.nearest(&at[q, 0], k, NULL, NULL, &numbers[q, 0], &distances[q, 0])
                for rank in range(k):
                    distances[q, rank] = sqrt(distances[q, rank])
            PyErr_CheckSignals()
        return np.asarray(distances), np.asarray(numbers)

    def ball(self, centre, double radius):
        """The points within a radius of one position, ascending."""
        cdef const double[::1] at = np.ascontiguousarray(centre, float)
        cdef index_t[::1] found = np.empty(self.size + 1, np.int32)
        cdef double[::1] squares = np.empty(self.size + 1)
        return np.sort(found[:self.within(&at[0], radius * radius, self.size, &found[0], &squares[0])])

    cdef Py_ssize_t leaf_start(self, Py_ssize_t leaf) noexcept nogil:
        return (leaf * self.size) >> self.depth

    cdef void split(self, int level, Py_ssize_t node) noexcept nogil:
        cdef Py_ssize_t i, axis, widest = 0, d = self.d
        cdef Py_ssize_t first = (node * self.size) >> level, last = ((node + 1) * self.size) >> level
        cdef double* box = &self.boxes[(1 << level) + node, 0]
        cdef double low, high
        for axis in range(d):
            low, high = INFINITY, -INFINITY
            for i in range(first, last):
                low, high = min(low, self.points[i, axis]), max(high, self.points[i, axis])
            box[axis], box[d + axis] = low, high
            if high - low > box[d + widest] - box[widest]:
                widest = axis
        self.axes[(1 << level) + node] = widest
        if level < self.depth:
            self.select(first, last - 1, ((2 * node + 1) * self.size) >> (level + 1), widest)

    cdef void select(self, Py_ssize_t low, Py_ssize_t high, Py_ssize_t rank, Py_ssize_t axis) noexcept nogil:
        """Hoare's selection: afterwards no point before ``rank`` lies further along the axis than one from it on."""
        cdef Py_ssize_t i, j, c, d = self.d
        cdef double* points = &self.points[0, 0]
        cdef double pivot, a, b
        while low < high:
            a, b = points[(3 * low + high) // 4 * d + axis], points[(low + 3 * high) // 4 * d + axis]
            pivot, i, j = max(min(a, b), min(max(a, b), points[rank * d + axis])), low, high
            while i <= j:
                while points[i * d + axis] < pivot:
                    i += 1
                while points[j * d + axis] > pivot:
                    j -= 1
                if i <= j:
                    for c in range(d):
                        points[i * d + c], points[j * d + c] = points[j * d + c], points[i * d + c]
                    self.order[i], self.order[j] = self.order[j], self.order[i]
                    i, j = i + 1, j - 1
            if j < rank:
                low = i
            if rank < i:
                high = j

    cdef Py_ssize_t within(
        self, const double* centre, double reach, Py_ssize_t room, index_t* found, double* squares
    ) noexcept nogil:
        """List the points whose squared distance is below ``reach``, and count them, stopping at ``room`` + 1."""
        cdef Py_ssize_t stack[MAX_DEPTH]
        cdef Py_ssize_t node, axis, i, top = 1, count = 0, d = self.d
        cdef const double* boxes = &self.boxes[0, 0]
        cdef const double* points = &self.points[0, 0]
        cdef double radius = sqrt(reach)
        stack[0] = 1
        while top:
            top -= 1
            node = stack[top]
            if node < self.n_leaves:
                axis = self.axes[node]
                stack[top] = 2 * node + 1
                top += centre[axis] + radius >= boxes[(4 * node + 2) * d + axis]
                stack[top] = 2 * node
                top += centre[axis] - radius <= boxes[(4 * node + 1) * d + axis]
                continue
            for i in range(self.leaf_start(node - self.n_leaves), self.leaf_start(node - self.n_leaves + 1)):
                found[count], squares[count] = self.order[i], squared_distance(&points[i * d], centre, d)
                count += squares[count] < reach
                if count > room:
                    return count
        return count

    cdef Py_ssize_t nearest(
        self, const double* centre, Py_ssize_t k, const index_t* counts, const unsigned char* marked,
        index_t* found, double* squares,
    ) noexcept nogil:
        """List up to k nearest points, nearest first, and count them.

        Unless they are NULL, only ``marked`` points take part, and ``counts`` has their number below each node.
        """
        cdef Py_ssize_t stack[MAX_DEPTH]
        cdef double gaps[MAX_DEPTH]
        cdef Py_ssize_t node, near, i, place, top = 1, count = 0, d = self.d
        cdef const double* points = &self.points[0, 0]
        cdef double square, left, right
        for place in range(k):
            squares[place] = INFINITY
        stack[0], gaps[0] = 1, 0
        while top:
            top -= 1
            node = stack[top]
            if not gaps[top] < squares[k - 1] or (counts != NULL and not counts[node]):
                continue
            if node < self.n_leaves:
                left, right = gap(&self.boxes[2 * node, 0], centre, d), gap(&self.boxes[2 * node + 1, 0], centre, d)
                near = 2 * node + (right < left)
                stack[top], stack[top + 1] = near ^ 1, near
                gaps[top], gaps[top + 1] = max(left, right), min(left, right)
                top += 2
                continue
            for i in range(self.leaf_start(node - self.n_leaves), self.leaf_start(node - self.n_leaves + 1)):
                square = squared_distance(&points[i * d], centre, d)
                if square < squares[k - 1] and (marked == NULL or marked[self.order[i]]):
                    place = min(count, k - 1)
                    count += count < k
                    while place and square < squares[place - 1]:
                        squares[place], found[place] = squares[place - 1], found[place - 1]
                        place -= 1
                    squares[place], found[place] = square, self.order[i]
        return count


cdef inline double gap(const double* box, const double* centre, Py_ssize_t d) noexcept nogil:
    """The squared distance to a box of d minima and d maxima."""
    cdef Py_ssize_t axis
    cdef double outside, total = 0
    for axis in range(d):
        outside = centre[axis] - min(max(centre[axis], box[axis]), box[d + axis])
        total += outside * outside
    return total
