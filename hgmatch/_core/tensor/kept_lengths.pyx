"""Triples of matches whose three sides keep their lengths, near or far.

Two matches are *linked* if they are as far apart in both sets. Many wrong ones are, but right ones also share many
links (Chen, Sun, Yang and Tao, "SC2-PCR", CVPR 2022). So each match forms triangles with those that share most.
"""

import numpy as np

from libc.math cimport exp, sqrt
from libc.stdint cimport uint64_t

from ..common cimport index_t
from ..spatial.nearest_list cimport insert


cdef extern from "bit_rows.h" nogil:
    int lowest_bit "lowest_set_bit"(uint64_t word)
    void count_shared_bits(const uint64_t *a, const uint64_t *b, Py_ssize_t n_words, int *count)
    void link_row(
        const float *ends, Py_ssize_t n_words, Py_ssize_t i, Py_ssize_t first, float tolerance, float shortest,
        uint64_t *row,
    )


def length_triples(starts, ends, double tolerance, double shortest, Py_ssize_t n_partners):
    """Triples of the matches from ``starts`` to ``ends``, and their affinities.

    Each match leads the triples among its ``n_partners`` best links, so a triple may come up to three times. The
    affinity (D5) falls with the errors of the sides, and rises with the links that the first shares with both others.
    """
    cdef Py_ssize_t n = len(starts), n_words = (n + 63) // 64, i, j, w, p, q, count = 0
    table = np.full((6, 64 * n_words), np.nan, np.float32)
    table[:, :n] = np.pad(np.stack([starts.T, ends.T]), ((0, 0), (0, 3 - starts.shape[1]), (0, 0))).reshape(6, n)
    cdef const float[:, ::1] xyz = table
    cdef uint64_t[:, ::1] links = np.zeros((n, n_words), np.uint64)
    cdef float[:, ::1] keys = np.zeros((n, n_partners), np.float32)  # less the number of shared links, ascending
    cdef index_t[:, ::1] partners = np.zeros((n, n_partners), np.int32)
    cdef index_t[:, ::1] triples = np.empty((n * n_partners * (n_partners - 1) // 2, 3), np.int32)
    cdef float[::1] values = np.empty(triples.shape[0], np.float32), errors = np.empty(n_partners, np.float32)
    cdef uint64_t word
    cdef float key
    cdef int shared
    with nogil:
        for i in range(n):
            link_row(&xyz[0, 0], n_words, i, i // 64, tolerance, shortest, &links[i, 0])
            for w in range(i // 64 + 1, n_words):
                word = links[i, w]
                while word:
                    links[64 * w + lowest_bit(word), i // 64] |= <uint64_t>1 << (i % 64)
                    word &= word - 1
        for i in range(n):
            for w in range(i // 64, n_words):
                word = links[i, w]
                while word:
                    j = 64 * w + lowest_bit(word)
                    word &= word - 1
                    if j > i:
                        count_shared_bits(&links[i, 0], &links[j, 0], n_words, &shared)
                        key = -shared
                        insert(&keys[i, 0], &partners[i, 0], n_partners, key, j)
                        insert(&keys[j, 0], &partners[j, 0], n_partners, key, i)
        for i in range(n):
            for q in range(n_partners):
                if keys[i, q] == 0:
                    break
                j, errors[q] = partners[i, q], squared_error(xyz, i, partners[i, q])
                for p in range(q):
                    if links[j, partners[i, p] // 64] >> (partners[i, p] % 64) & 1:
                        triples[count, 0], triples[count, 1], triples[count, 2] = i, partners[i, p], j
                        key = errors[p] + errors[q] + squared_error(xyz, j, partners[i, p])
                        values[count] = -keys[i, q] * exp(-key / (2 * tolerance * tolerance))
                        count += 1
    return np.array(triples[:count]), np.array(values[:count])


cdef inline float squared_error(const float[:, ::1] xyz, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef float before = 0, after = 0, gap
    cdef Py_ssize_t axis
    for axis in range(3):
        gap = xyz[axis, i] - xyz[axis, j]
        before += gap * gap
        gap = xyz[3 + axis, i] - xyz[3 + axis, j]
        after += gap * gap
    gap = sqrt(before) - sqrt(after)
    return gap * gap
