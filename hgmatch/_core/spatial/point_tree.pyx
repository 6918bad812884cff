"""A k-d tree over points that other kernels can search without the GIL, which SciPy's does not allow."""

import numpy as np

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs, nextafter, sqrt
from libc.stdint cimport INT64_MAX, int64_t

from ..common cimport MAX_DEPTH, PyErr_CheckSignals, index_t
from ..vector cimport bits_of, wide_void

cdef enum:
    BATCH = 500000  # Budget: neighbours between looks at Ctrl-C
    WORTH_THREADS = 2000  # Budget: points
    LANES = 16  # Budget: a leaf's points, side by side
    BLOCK = 8  # Budget: comparisons that are made before the first store, behind which a processor may hold back loads

LEAF_SIZE = LANES  # at most; scanning so many costs about as much as one more level of branching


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
                    distances[q, rank], numbers[q, rank] = sqrt(distances[q, rank]), self.order[numbers[q, rank]]
            PyErr_CheckSignals()
        return np.asarray(distances), np.asarray(numbers)

    def neighbours(self, Py_ssize_t k, int n_threads=1):
        """`query` of the tree's own points, several times as fast.

        Distances within a share of ``size`` / 2^52 of each other count as equal, and are in no particular order.
        """
        if not 0 < k <= self.size:
            raise ValueError(f"cannot find {k} neighbours among {self.size} points")
        n_threads = n_threads if self.size > WORTH_THREADS else 1
        lengths, points = np.empty((self.size, k)), np.empty((self.size, k), np.int32)
        cdef double[:, ::1] distances = lengths, own = np.empty((n_threads, (self.d + 1) * LANES))
        cdef int64_t[:, ::1] keys = np.empty((n_threads, (k + 1) * LANES), np.int64)
        cdef index_t[:, ::1] numbers = points
        cdef Py_ssize_t start, stop, leaf, per_batch = BATCH // (k * self.d * LANES) + 1
        for start in range(0, self.n_leaves, per_batch):
            stop = min(start + per_batch, self.n_leaves)
            for leaf in prange(start, stop, nogil=True, num_threads=n_threads, schedule="static"):
                search_around(
                    self, leaf, k, &own[threadid(), 0], &keys[threadid(), 0], &distances[0, 0], &numbers[0, 0]
                )
            PyErr_CheckSignals()
        return lengths, points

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
            self.select(first, last, ((2 * node + 1) * self.size) >> (level + 1), widest)

    cdef void select(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t rank, Py_ssize_t axis) noexcept nogil:
        """Quickselect: afterwards no point before ``rank`` lies further along the axis than one from it on."""
        cdef Py_ssize_t cut
        cdef double pivot, a, b
        while first < rank < last:
            a, b = self.points[(3 * first + last) // 4, axis], self.points[(first + 3 * last) // 4, axis]
            pivot = max(min(a, b), min(max(a, b), self.points[rank, axis]))
            cut = self.partition(first, last, axis, pivot)
            if cut == first:  # the pivot is the minimum: pass all its copies at once
                first = max(self.partition(first, last, axis, nextafter(pivot, INFINITY)), first + 1)
            elif rank < cut:
                last = cut
            else:
                first = cut

    cdef Py_ssize_t partition(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t axis, double pivot) noexcept nogil:
        """Move the points below the pivot to the front, without a branch to mispredict."""
        cdef Py_ssize_t below[BLOCK]
        cdef Py_ssize_t i, j, c, count, cut = first, d = self.d
        cdef double* points = &self.points[0, 0]
        cdef index_t* order = &self.order[0]
        while first < last:
            count = min(last - first, <Py_ssize_t>BLOCK)
            for j in range(count):
                below[j] = points[(first + j) * d + axis] < pivot
            for j in range(count):
                i = first + j
                swap_pairs(&points[i * d], &points[cut * d])
                for c in range(2, d):
                    points[i * d + c], points[cut * d + c] = points[cut * d + c], points[i * d + c]
                order[i], order[cut] = order[cut], order[i]
                cut += below[j]
            first += count
        return cut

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
        """List the places in ``order`` of up to k nearest points, nearest first, and count them.

        Unless they are NULL, only ``marked`` places take part, and ``counts`` has their number below each node.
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
                if square < squares[k - 1] and (marked == NULL or marked[i]):
                    place = min(count, k - 1)
                    count += count < k
                    while place and square < squares[place - 1]:
                        squares[place], found[place] = squares[place - 1], found[place - 1]
                        place -= 1
                    squares[place], found[place] = square, i
        return count


cdef wide_void search_around(
    PointTree tree, Py_ssize_t leaf, Py_ssize_t k, double* own, int64_t* keys, double* distances, index_t* numbers
) noexcept nogil:
    """The k nearest points of all in one leaf, each in a lane of its own: first in the leaf, then ever further out.

    A *key* is the bits of a squared distance, ending in the point's place, so that minima and maxima alone sort them.
    """
    cdef Py_ssize_t stack[2 * MAX_DEPTH]
    cdef Py_ssize_t node, i, lane, axis, rank, top = 0, d = tree.d, first = tree.leaf_start(leaf)
    cdef Py_ssize_t count = tree.leaf_start(leaf + 1) - first
    cdef const double* points = &tree.points[0, 0]
    cdef int64_t place_bits = (<int64_t>LANES << tree.depth) - 1
    for axis in range(d):
        for lane in range(LANES):
            own[axis * LANES + lane] = points[(first + min(lane, count - 1)) * d + axis]
    for i in range(k * LANES):
        keys[i] = INT64_MAX
    for rank in range(tree.depth - 1, -1, -1):
        stack[top], top = ((tree.n_leaves + leaf) >> rank) ^ 1, top + 1
    stack[top], top = tree.n_leaves + leaf, top + 1
    while top:
        top -= 1
        node = stack[top]
        if not is_in_reach(&tree.boxes[node, 0], own, d, &keys[(k - 1) * LANES], place_bits):
            continue
        if node < tree.n_leaves:
            axis = tree.axes[node]
            node = 2 * node + (own[axis * LANES] > tree.boxes[2 * node, d + axis])
            stack[top], stack[top + 1], top = node ^ 1, node, top + 2
            continue
        for i in range(tree.leaf_start(node - tree.n_leaves), tree.leaf_start(node - tree.n_leaves + 1)):
            offer(&points[i * d], i, own, d, keys, k, place_bits)
    for lane in range(count):
        node = tree.order[first + lane]
        for rank in range(k):
            i = keys[rank * LANES + lane] & place_bits
            distances[node * k + rank] = sqrt(squared_distance(&points[i * d], &points[(first + lane) * d], d))
            numbers[node * k + rank] = tree.order[i]


cdef inline bint is_in_reach(
    const double* box, const double* own, Py_ssize_t d, const int64_t* worst, int64_t place_bits
) noexcept nogil:
    """Whether a box may hold a point that is nearer than the ``worst`` key of any lane."""
    cdef double gaps[LANES]
    cdef Py_ssize_t axis, lane
    cdef double before, after, outside
    cdef int64_t nearer = 0
    for lane in range(LANES):
        gaps[lane] = 0
    for axis in range(d):
        for lane in range(LANES):
            before, after = box[axis] - own[axis * LANES + lane], own[axis * LANES + lane] - box[d + axis]
            outside = ((before + fabs(before)) + (after + fabs(after))) / 2
            gaps[lane] += outside * outside
    for lane in range(LANES):
        nearer |= (bits_of(fabs(gaps[lane])) | place_bits) - worst[lane]
    return nearer < 0


cdef inline void offer(
    const double* point, int64_t place, const double* own, Py_ssize_t d, int64_t* keys, Py_ssize_t k, int64_t place_bits
) noexcept nogil:
    """Sort a point into each lane's keys."""
    cdef double squares[LANES]
    cdef int64_t new[LANES]
    cdef Py_ssize_t axis, lane, rank
    cdef int64_t old
    for lane in range(LANES):
        squares[lane] = 0
    for axis in range(d):
        for lane in range(LANES):
            squares[lane] += (own[axis * LANES + lane] - point[axis]) * (own[axis * LANES + lane] - point[axis])
    for lane in range(LANES):
        new[lane] = bits_of(squares[lane]) & ~place_bits | place
    for rank in range(k):
        for lane in range(LANES):
            old = keys[rank * LANES + lane]
            keys[rank * LANES + lane], new[lane] = min(old, new[lane]), max(old, new[lane])


cdef inline void swap_pairs(double* a, double* b) noexcept nogil:
    a[0], a[1], b[0], b[1] = b[0], b[1], a[0], a[1]


cdef inline double gap(const double* box, const double* centre, Py_ssize_t d) noexcept nogil:
    """The squared distance to a box of d minima and d maxima."""
    cdef Py_ssize_t axis
    cdef double outside, total = 0
    for axis in range(d):
        outside = centre[axis] - min(max(centre[axis], box[axis]), box[d + axis])
        total += outside * outside
    return total
