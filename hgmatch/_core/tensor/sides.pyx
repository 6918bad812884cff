"""Find the pairs of triangles that agree on a side.

Group t has the source triangle ``rows[t]``, and owns ``targets`` from ``first[t]`` to ``first[t + 1]``. Two source
triangles with a common side seldom put both its ends on the same targets by chance.
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint64_t

from ..common cimport PyErr_CheckSignals, index_t, offset_t

cdef Py_ssize_t BATCH = 10000000  # Budget: entries between looks at Ctrl-C
cdef int CACHED_BITS = 13  # Budget: a table of up to 2^13 cells stays in the cache
cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio, which spreads keys evenly over a table


cdef struct Tally:
    uint64_t ends  # the two targets
    index_t count  # of the groups that name them; 0 in a free cell
    index_t last  # of those groups, counted from 1


def add_sharers(rows, first, targets, const float[::1] values, int n_threads):
    """Each value plus the `count_sharers` of its three sides. A value of 0, an absent entry, stays."""
    cdef const unsigned char[:, ::1] counts = count_sharers(rows, first, targets, n_threads)
    cdef float[::1] out = np.empty(values.shape[0], np.float32)
    cdef Py_ssize_t e
    for e in prange(values.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        out[e] = values[e] + (counts[0, e] + counts[1, e] + counts[2, e]) * (values[e] > 0)
    return np.asarray(out)


def count_sharers(const index_t[:, ::1] rows, const offset_t[::1] first, const index_t[:, ::1] targets, int n_threads):
    """For each side of each entry, (3, n_entries): how many other groups put that side on the same targets.

    Side c joins the corners c and c + 1. A count stops at 255.
    """
    cdef Py_ssize_t r, batch, stop, n_runs = 0, heaviest = 1
    cdef int64_t[:, ::1] runs = np.zeros((2, 3 * rows.shape[0] + 1), np.int64)
    # Run r of the sides, each numbered 3 t + c, is one side of the source, and has load[r] entries.
    cdef int64_t[::1] sides = by_ends(rows), start = runs[0], load = runs[1]
    for r in range(sides.shape[0]):
        n_runs += r == 0 or ends_of(rows, sides[r]) != ends_of(rows, sides[r - 1])
        start[n_runs] = r + 1
        load[n_runs - 1] += first[sides[r] // 3 + 1] - first[sides[r] // 3]
        heaviest = max(heaviest, load[n_runs - 1])
    cdef Py_ssize_t per_batch = max(BATCH // heaviest, n_threads)
    cdef uint64_t[:, ::1] tables = np.zeros((n_threads, (sizeof(Tally) // 8) << table_bits(heaviest)), np.uint64)
    cdef int64_t[:, ::1] cells = np.empty((n_threads, heaviest), np.int64)
    cdef unsigned char[:, ::1] out = np.zeros((3, targets.shape[0]), np.uint8)
    for batch in range(0, n_runs, per_batch):
        stop = min(n_runs, batch + per_batch)
        for r in prange(batch, stop, nogil=True, num_threads=n_threads, schedule="dynamic"):
            if start[r + 1] - start[r] > 1:
                count_run(
                    rows, first, targets, sides[start[r]:start[r + 1]],
                    <Tally*>&tables[threadid(), 0], table_bits(load[r]), &cells[threadid(), 0], out,
                )
        PyErr_CheckSignals()
    return np.asarray(out)


cdef int64_t[::1] by_ends(const index_t[:, ::1] rows):
    cdef Py_ssize_t side
    keys = np.empty(3 * rows.shape[0], np.int64)
    cdef int64_t[::1] ends = keys
    for side in range(ends.shape[0]):
        ends[side] = ends_of(rows, side)
    return keys.argsort().astype(np.int64, copy=False)


cdef inline int64_t ends_of(const index_t[:, ::1] rows, Py_ssize_t side) noexcept nogil:
    cdef int64_t a = rows[side // 3, side % 3], b = rows[side // 3, (side + 1) % 3]
    return min(a, b) << 32 | max(a, b)


cdef void count_run(
    const index_t[:, ::1] rows,
    const offset_t[::1] first,
    const index_t[:, ::1] targets,
    const int64_t[::1] sides,
    Tally* table,  # empty, before and after
    int bits,
    int64_t* cells,  # room for each entry's place in the table
    unsigned char[:, ::1] out,  # OUT
) noexcept nogil:
    cdef Py_ssize_t k, t, c, low, high, e, n = 0
    cdef Tally* tally
    for k in range(sides.shape[0]):
        t, c = sides[k] // 3, sides[k] % 3
        low, high = (c, (c + 1) % 3) if rows[t, c] < rows[t, (c + 1) % 3] else ((c + 1) % 3, c)
        for e in range(first[t], first[t + 1]):
            tally = find(table, bits, <uint64_t>targets[e, low] << 32 | targets[e, high])
            tally.count, tally.last = tally.count + (tally.last != t + 1), t + 1
            cells[n] = tally - table
            n += 1
    n = 0
    for k in range(sides.shape[0]):
        t, c = sides[k] // 3, sides[k] % 3
        for e in range(first[t], first[t + 1]):
            out[c, e] = min(table[cells[n]].count - 1, 255)
            n += 1
    for e in range(n):
        table[cells[e]].count = table[cells[e]].last = 0


cdef inline int table_bits(int64_t load) noexcept nogil:
    """For a table that stays at most half full, and emptier while it fits the cache, since collisions are slow."""
    cdef int bits = 1
    while load >> (bits - 1):
        bits += 1
    return max(bits, min(bits + 3, CACHED_BITS))


cdef inline Tally* find(Tally* table, int bits, uint64_t ends) noexcept nogil:
    """The cell of these ends, or a free one that becomes theirs."""
    cdef uint64_t cell = ends * GOLDEN >> (64 - bits)
    while (table[cell].count != 0) & (table[cell].ends != ends):
        cell = (cell + 1) & ((<uint64_t>1 << bits) - 1)
    table[cell].ends = ends
    return &table[cell]
