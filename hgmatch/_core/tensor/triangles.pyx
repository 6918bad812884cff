"""List the triangles of a point set and describe their shapes."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport uint32_t, uint64_t

from ..common cimport PyErr_CheckSignals, index_t, offset_t
from ..vector cimport lowest_set_bit, wide_void

cdef enum:
    MAX_NEIGHBOURS = 64  # Budget: one bit each in a machine word
    LANES = 16  # Budget: of them are compared at once
    BATCH = 1000000  # Budget: triangles between looks at Ctrl-C

cdef double SQRT_3 = sqrt(3)


def all_triangles(index_t n):
    """Every i < j < k below n."""
    cdef index_t[:, ::1] out = np.empty((<offset_t>n * (n - 1) * (n - 2) // 6, 3), np.int32)
    cdef index_t i, j, k
    cdef Py_ssize_t t = 0
    for i in range(n):
        with nogil:
            for j in range(i + 1, n):
                for k in range(j + 1, n):
                    out[t, 0], out[t, 1], out[t, 2] = i, j, k
                    t += 1
        PyErr_CheckSignals()
    return np.asarray(out)


def local_triangles(const index_t[:, ::1] neighbours, int n_threads):
    """Each point with every two of its ``neighbours``, each triangle once."""
    if neighbours.shape[1] > MAX_NEIGHBOURS:
        raise ValueError(f"at most {MAX_NEIGHBOURS} neighbours fit, not {neighbours.shape[1]}")
    cdef offset_t[::1] first = np.zeros(neighbours.shape[0] + 1, np.int64)
    cdef uint64_t[:, ::1] partners = np.empty((neighbours.shape[0], neighbours.shape[1]), np.uint64)
    cdef index_t[:, ::1] out
    cdef Py_ssize_t i, start, stop, n = neighbours.shape[0]
    cdef Py_ssize_t per_batch = BATCH // (1 + neighbours.shape[1] * neighbours.shape[1])
    for start in range(0, n, per_batch):
        stop = min(start + per_batch, n)
        for i in prange(start, stop, nogil=True, num_threads=n_threads, schedule="static"):
            choose_at(i, neighbours, partners, &first[i + 1])
        PyErr_CheckSignals()
    for i in range(n):
        first[i + 1] += first[i]
    out = triangles = np.empty((first[n] + 1, 3), np.int32)
    for start in range(0, n, per_batch):
        stop = min(start + per_batch, n)
        for i in prange(start, stop, nogil=True, num_threads=n_threads, schedule="static"):
            write_at(i, neighbours, partners, &out[first[i], 0])
        PyErr_CheckSignals()
    return triangles[:first[n]]


cdef wide_void choose_at(
    index_t i, const index_t[:, ::1] neighbours, uint64_t[:, ::1] partners, offset_t* count
) noexcept nogil:
    """Count the triangles at i that no lower vertex lists too. Bit q of ``partners[i, p]`` joins neighbours p < q."""
    cdef uint64_t taken[MAX_NEIGHBOURS]  # bit q of taken[p]: neighbour p lists i with neighbour q
    cdef index_t own[MAX_NEIGHBOURS]
    cdef Py_ssize_t p, q, k = neighbours.shape[1]
    cdef uint64_t bits
    for q in range(MAX_NEIGHBOURS):
        own[q] = -1
    for q in range(k):
        own[q] = neighbours[i, q]
    for p in range(k):
        taken[p] = shared_with(i, own, &neighbours[own[p], 0], k) if own[p] < i else 0
    for p in range(k):
        bits = 0
        for q in range(p + 1, k):
            bits |= (~(taken[p] >> q | taken[q] >> p) & 1) << q
            count[0] += bits >> q
        partners[i, p] = bits


cdef inline uint64_t shared_with(index_t i, const index_t* own, const index_t* others, Py_ssize_t k) noexcept nogil:
    """A bit for each of i's ``own`` neighbours that is among the ``others``, if i is too."""
    cdef uint32_t is_listed[LANES]
    cdef uint32_t lane, part
    cdef Py_ssize_t r, group
    cdef uint64_t bits = 0
    cdef bint is_mutual = False
    for group in range((k + LANES - 1) // LANES):
        for lane in range(LANES):
            is_listed[lane] = 0
        for r in range(k):
            is_mutual |= others[r] == i
            for lane in range(LANES):
                is_listed[lane] |= own[group * LANES + lane] == others[r]
        part = 0
        for lane in range(LANES):
            part |= is_listed[lane] << lane
        bits |= <uint64_t>part << group * LANES
    return bits * is_mutual


cdef void write_at(
    index_t i, const index_t[:, ::1] neighbours, const uint64_t[:, ::1] partners, index_t* out
) noexcept nogil:
    cdef Py_ssize_t p
    cdef uint64_t bits
    for p in range(neighbours.shape[1]):
        bits = partners[i, p]
        while bits:
            out[0], out[1], out[2] = i, neighbours[i, p], neighbours[i, lowest_set_bit(bits)]
            bits, out = bits & (bits - 1), out + 3


def sort_vertices(const double[:, ::1] points, index_t[:, ::1] triangles, int n_threads):
    """Put each triangle's vertices, in place, in ascending order of the opposite side."""
    cdef Py_ssize_t t, start, stop, n = triangles.shape[0]
    cdef index_t i, j, k, rank_i, rank_j, place
    cdef double a, b, c
    for start in range(0, n, BATCH):
        stop = min(start + BATCH, n)
        for t in prange(start, stop, nogil=True, num_threads=n_threads, schedule="static"):
            i, j, k = triangles[t, 0], triangles[t, 1], triangles[t, 2]
            a, b, c = squared_side(points, j, k), squared_side(points, i, k), squared_side(points, i, j)
            rank_i, rank_j = (a > b) + (a > c), (b >= a) + (b > c)  # arithmetic, as branches would be mispredicted
            for place in range(3):
                triangles[t, place] = k + (i - k) * (rank_i == place) + (j - k) * (rank_j == place)
        PyErr_CheckSignals()


def describe(const double[:, ::1] points, const index_t[:, ::1] triangles, bint sines, bint handed, int n_threads):
    """Three numbers per triangle: the sines of its angles, or its place on Kendall's shape sphere.

    With ``handed`` (2-D only) a triangle differs from its mirror image. An angle at a side of length 0 has sine 0,
    and three coincident points lie at the sphere's centre.
    """
    cdef float[:, ::1] out = np.empty((triangles.shape[0], 3), np.float32)
    cdef Py_ssize_t t, start, stop, n = triangles.shape[0]
    cdef index_t i, j, k
    cdef double a, b, c, cross, size
    for start in range(0, n, BATCH):
        stop = min(start + BATCH, n)
        for t in prange(start, stop, nogil=True, num_threads=n_threads, schedule="static"):
            i, j, k = triangles[t, 0], triangles[t, 1], triangles[t, 2]
            a, b, c = squared_side(points, j, k), squared_side(points, i, k), squared_side(points, i, j)
            cross = signed_cross(points, i, j, k) if handed else unsigned_cross(a, b, c)
            if sines:
                out[t, 0], out[t, 1], out[t, 2] = sine(cross, b, c), sine(cross, a, c), sine(cross, a, b)
            else:
                size = ratio(1, a + b + c)
                out[t, 0] = SQRT_3 * (b - a) * size
                out[t, 1] = 2 * SQRT_3 * cross * size
                out[t, 2] = (2 * c - a - b) * size
        PyErr_CheckSignals()
    return np.asarray(out)


cdef inline double signed_cross(const double[:, ::1] points, index_t i, index_t j, index_t k) noexcept nogil:
    """Twice the area, negative if the vertices run clockwise."""
    return (
        (points[j, 0] - points[i, 0]) * (points[k, 1] - points[i, 1])
        - (points[j, 1] - points[i, 1]) * (points[k, 0] - points[i, 0])
    )


cdef inline double unsigned_cross(double a, double b, double c) noexcept nogil:
    """Twice the area, from the squared sides. Taken at an end of the shortest, or a needle would lose every digit."""
    cdef double least = min(a, b, c), middle = max(min(a, b), min(max(a, b), c))
    cdef double twice_dot = least + (middle - max(a, b, c))
    return sqrt(max(4 * least * middle - twice_dot * twice_dot, 0.0)) / 2


cdef inline double sine(double cross, double a, double b) noexcept nogil:
    """Of the angle between sides whose squares are a and b. Rounding can push the quotient far beyond 1."""
    return min(max(ratio(cross, sqrt(a * b)), -1.0), 1.0)


cdef inline double squared_side(const double[:, ::1] points, index_t i, index_t j) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double x = points[i, 0] - points[j, 0], y = points[i, 1] - points[j, 1], total = x * x + y * y
    for axis in range(2, points.shape[1]):
        total += (points[i, axis] - points[j, axis]) * (points[i, axis] - points[j, axis])
    return total


cdef inline double ratio(double top, double bottom) noexcept nogil:
    return top / bottom if bottom > 1e-300 else 0
