"""Turn pairs of triangles into a tensor's entries.

Throughout, group t has the source triangle ``rows[t]`` and owns ``targets`` and ``values`` from ``first[t]`` to
``first[t + 1]``. An entry with the value 0 counts as absent.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport fabs
from libc.string cimport memmove

from ..common cimport MAX_DIMENSIONS, index_t, offset_t, slot_t
from ..vector cimport prefetch

cdef enum:
    AHEAD = 32  # Budget: hits whose triangles are fetched from memory at once


def gather_targets(
    const index_t[:, ::1] triangles,
    const index_t[::1] numbers,
    const unsigned char[::1] variants,
    const index_t[:, ::1] orders,
    int n_threads,
):
    """The target vertices of each hit, in the source triangle's order; variant v had its vertices in ``orders[v]``."""
    cdef index_t[:, ::1] out = np.empty((numbers.shape[0], 3), np.int32)
    cdef index_t place[8][3]
    cdef Py_ssize_t e
    for e in range(3 * min(orders.shape[0], 8)):
        place[e // 3][orders[e // 3, e % 3]] = e % 3
    for e in prange(numbers.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        prefetch(&triangles[numbers[min(e + AHEAD, numbers.shape[0] - 1)], 0])
        permute(&triangles[numbers[e], 0], place[variants[e]], &out[e, 0])
    return np.asarray(out)


cdef inline void permute(const index_t* vertices, const index_t* place, index_t* out) noexcept nogil:
    out[0], out[1], out[2] = vertices[place[0]], vertices[place[1]], vertices[place[2]]


def drop_forbidden(
    const double[:, ::1] source,
    const double[:, ::1] target,
    const index_t[:, ::1] rows,
    const offset_t[::1] first,
    const index_t[:, ::1] targets,
    float[::1] values,  # IN and OUT
    double min_cosine,
    double max_stretch,
):
    """Zero the entries that turn a triangle's longest side too far, or change its length too much.

    That side joins the first two vertices.
    """
    cdef Py_ssize_t t, e, axis, d = source.shape[1]
    cdef double own[MAX_DIMENSIONS]
    cdef double v, uu, uv, vv, least = min_cosine * fabs(min_cosine), most = max_stretch * max_stretch
    with nogil:
        for t in range(rows.shape[0]):
            uu = 0
            for axis in range(d):
                own[axis] = source[rows[t, 1], axis] - source[rows[t, 0], axis]
                uu += own[axis] * own[axis]
            for e in range(first[t], first[t + 1]):
                uv = vv = 0
                for axis in range(d):
                    v = target[targets[e, 1], axis] - target[targets[e, 0], axis]
                    uv, vv = uv + own[axis] * v, vv + v * v
                # Without a branch, which would be a coin toss.
                values[e] *= 1 - ((uv * fabs(uv) < least * uu * vv) | (max(uu, vv) > most * min(uu, vv)))


def shortlist(
    const index_t[:, ::1] rows,
    const offset_t[::1] first,
    const index_t[:, ::1] targets,
    const float[::1] values,
    tuple shape,
    Py_ssize_t length,
    int n_threads,
):
    """Number, from 0 in each row, the pairs with the most votes: at most ``length`` a row. The others get -1.

    An entry votes with its value for the three pairs of points that it joins. Pairs that tie at the cut all go.
    """
    cdef Py_ssize_t n1 = shape[0], n2 = shape[1]
    cdef index_t[:, ::1] slot_of = np.empty(shape, np.int32)
    cdef float[:, ::1] votes = np.empty((n_threads, n2), np.float32)
    cdef float[:, ::1] best = np.empty((n_threads, min(length, n2) + 1), np.float32)
    cdef offset_t[::1] own = np.zeros(n1 + 2, np.int64), corners = np.empty(3 * rows.shape[0], np.int64)
    cdef Py_ssize_t i, j, c, t, thread
    cdef index_t count
    cdef float cut
    with nogil:  # sort the corners, each numbered 3 t + c, by their point
        for c in range(corners.shape[0]):
            own[rows[c // 3, c % 3] + 2] += 1
        for i in range(n1):
            own[i + 2] += own[i + 1]
        for c in range(corners.shape[0]):
            i = rows[c // 3, c % 3]
            corners[own[i + 1]] = c
            own[i + 1] += 1
    for i in prange(n1, nogil=True, num_threads=n_threads, schedule="dynamic"):
        thread = threadid()
        for j in range(n2):
            votes[thread, j] = 0
        for c in range(own[i], own[i + 1]):
            t = corners[c] // 3
            if first[t] < first[t + 1]:
                vote(first[t + 1] - first[t], &targets[first[t], corners[c] % 3], &values[first[t]], &votes[thread, 0])
        cut = least_of_best(votes[thread], best[thread]) if n2 > length else 0
        count = 0
        for j in range(n2):
            slot_of[i, j] = count if votes[thread, j] > cut else -1
            count = count + (votes[thread, j] > cut)
    return np.asarray(slot_of)


cdef inline void vote(Py_ssize_t count, const index_t* targets, const float* values, float* votes) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(count):
        votes[targets[3 * e]] += values[e]


cdef float least_of_best(const float[::1] votes, float[::1] best) noexcept nogil:
    """Fill ``best`` with the highest votes, ascending, and return the first."""
    cdef Py_ssize_t j, place
    best[:] = 0
    for j in range(votes.shape[0]):
        if votes[j] > best[0]:
            place = 1
            while place < best.shape[0] and best[place] < votes[j]:
                best[place - 1] = best[place]
                place += 1
            best[place - 1] = votes[j]
    return best[0]


def list_candidates(const index_t[:, ::1] slot_of):
    """The ``block_start`` and the ``candidates`` of a tensor whose pairs have these slots."""
    starts = np.zeros(slot_of.shape[0] + 1, np.int32)
    cdef index_t[::1] block_start = starts, out
    cdef Py_ssize_t i, j, count = 0
    for i in range(slot_of.shape[0]):
        for j in range(slot_of.shape[1]):
            count += slot_of[i, j] >= 0
        block_start[i + 1] = count
    out = candidates = np.empty(count, np.int32)
    for i in range(slot_of.shape[0]):
        for j in range(slot_of.shape[1]):
            if slot_of[i, j] >= 0:
                out[block_start[i] + slot_of[i, j]] = j
    return starts, candidates


def pack(
    const index_t[:, ::1] rows,
    const offset_t[::1] first,
    const index_t[:, ::1] targets,
    const float[::1] values,
    const index_t[:, ::1] slot_of,
    int n_threads,
):
    """Keep the entries whose three pairs have a slot (not -1). Returns their ``first``, ``slots`` and ``values``."""
    cdef offset_t[::1] new_first = np.zeros(rows.shape[0] + 1, np.int64)
    cdef slot_t[:, ::1] slots = np.empty((values.shape[0] + 1, 3), np.uint16)
    cdef float[::1] new_values = np.empty(values.shape[0] + 1, np.float32)
    cdef Py_ssize_t part, t, e, i, j, k, kept, count, n_groups = rows.shape[0]
    cdef offset_t[::1] place = np.empty(n_groups, np.int64)
    cdef index_t a, b, c
    # Each thread fills its own stretch, and the gaps between the stretches are then closed.
    for part in prange(n_threads, nogil=True, num_threads=n_threads, schedule="static"):
        kept = first[part * n_groups // n_threads]
        for t in range(part * n_groups // n_threads, (part + 1) * n_groups // n_threads):
            i, j, k, place[t] = rows[t, 0], rows[t, 1], rows[t, 2], kept
            for e in range(first[t], first[t + 1]):
                a = slot_of[i, targets[e, 0]]
                if a < 0:  # as nearly always under a shortlist
                    continue
                b, c = slot_of[j, targets[e, 1]], slot_of[k, targets[e, 2]]
                if (b | c) >= 0 and values[e] > 0:
                    slots[kept, 0], slots[kept, 1], slots[kept, 2], new_values[kept] = a, b, c, values[e]
                    kept = kept + 1
            new_first[t + 1] = kept - place[t]
    with nogil:
        kept = 0
        for t in range(n_groups):
            count = new_first[t + 1]
            if place[t] > kept:
                memmove(&slots[kept, 0], &slots[place[t], 0], 3 * count * sizeof(slot_t))
                memmove(&new_values[kept], &new_values[place[t]], count * sizeof(float))
            kept += count
            new_first[t + 1] = kept
    return np.asarray(new_first), np.asarray(slots[:kept]), np.asarray(new_values[:kept])
