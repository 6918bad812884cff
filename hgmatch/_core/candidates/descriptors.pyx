"""Search among descriptors, count how their candidates cluster, and compute descriptors of surfaces.

Lists of nearest descriptors are ascending, and of equal distances the lower number comes first.
"""

import numpy as np

from libc.math cimport M_PI, atan2, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from ..common cimport index_t
from ..spatial.nearest_list cimport insert
from ..vector cimport wide_void

cdef enum:
    STRIDE = 16  # Budget: most runs of this many hold nothing near, and one vectorised test passes over them
    BINS = 11  # of each histogram of FPFH


def merge_products(
    const float[:, ::1] products,  # IN: a . b for some rows a and the descriptors b from number ``start`` on
    const float[::1] half_squares,  # IN: |b|^2 / 2
    index_t start,
    float[:, ::1] keys,  # IN, OUT: the least |b|^2 / 2 - a . b so far, which orders as |a - b| does
    index_t[:, ::1] nearest,  # IN, OUT
):
    """Update the lists with one tile of the matrix product."""
    cdef Py_ssize_t i, n = products.shape[1]
    with nogil:
        for i in range(products.shape[0]):
            merge(&products[i, 0], &half_squares[0], n, start, &keys[i, 0], &nearest[i, 0], keys.shape[1])


cdef wide_void merge(
    const float *products, const float *half_squares, Py_ssize_t n, index_t start, float *keys, index_t *nearest,
    Py_ssize_t k,
) noexcept nogil:
    cdef Py_ssize_t run, j, low, count
    cdef Py_ssize_t near[STRIDE]
    cdef float worst
    cdef int hits
    for run in range(n // STRIDE):
        low, worst, hits = run * STRIDE, keys[k - 1], 0
        for j in range(low, min(low + STRIDE, n)):
            hits += half_squares[j] - products[j] < worst
        if hits:
            count = 0
            for j in range(low, low + STRIDE):  # writing always and advancing sometimes has no branch to mispredict
                near[count] = j
                count += half_squares[j] - products[j] < worst
            for j in range(count):
                insert(keys, nearest, k, half_squares[near[j]] - products[near[j]], start + near[j])
    for j in range(n - n % STRIDE, n):
        insert(keys, nearest, k, half_squares[j] - products[j], start + j)


def nearest_bits(
    const uint64_t[:, ::1] queries,  # IN
    const uint64_t[:, ::1] words,  # IN: one descriptor per column
    float[:, ::1] distances,  # IN: all infinite. OUT
    index_t[:, ::1] nearest,  # OUT
):
    """Search by Hamming distance."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(queries.shape[0]):
            scan_bits(&queries[i, 0], words, &distances[i, 0], &nearest[i, 0], distances.shape[1])


cdef wide_void scan_bits(
    const uint64_t *query, const uint64_t[:, ::1] words, float *distances, index_t *nearest, Py_ssize_t k
) noexcept nogil:
    cdef uint64_t counts[STRIDE]
    cdef const uint64_t *row
    cdef Py_ssize_t run, low, size, w, j, n = words.shape[1]
    for run in range((n + STRIDE - 1) // STRIDE):
        low = run * STRIDE
        size = min(STRIDE, n - low)
        for j in range(STRIDE):
            counts[j] = 0
        for w in range(words.shape[0]):
            row = &words[w, low]
            for j in range(size):
                counts[j] += count_bits(query[w] ^ row[j])
        for j in range(size):
            insert(distances, nearest, k, <int>counts[j], low + j)


cdef inline uint64_t count_bits(uint64_t x) noexcept nogil:
    """By shifts and masks, which every CPU has in vector form."""
    x -= (x >> 1) & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + ((x >> 2) & 0x3333333333333333ULL)
    x = (x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL
    x += x >> 8
    x += x >> 16
    return (x + (x >> 32)) & 0x7F


def count_nearby_ends(
    const index_t[:, ::1] neighbours,  # IN: (rows, g) other source points around each; -1 is none
    const float[:, :, ::1] others,  # IN: (n, 3, r) ends of every source point's runners-up; NaN is none
    const float[:, :, ::1] ends,  # IN: (rows, 3, k) ends of the candidates of some source points
    const float[:, ::1] squared_radii,  # IN: (rows, k)
):
    """For each candidate, (rows, k), how many ``others`` of its source point's neighbours end within its radius."""
    cdef Py_ssize_t i, g, c, axis, size, k = ends.shape[2], r = others.shape[2], room = neighbours.shape[1] * r
    cdef int[:, ::1] counts = np.zeros((ends.shape[0], k), np.intc)
    cdef float[:, ::1] gathered = np.empty((3, room + 1), np.float32)  # side by side, so that the count is vectorised
    with nogil:
        for i in range(ends.shape[0]):
            size = 0
            for g in range(neighbours.shape[1]):
                if neighbours[i, g] >= 0:
                    for axis in range(3):
                        memcpy(&gathered[axis, size], &others[neighbours[i, g], axis, 0], r * sizeof(float))
                    size += r
            for c in range(k):
                count_within(
                    &gathered[0, 0], &gathered[1, 0], &gathered[2, 0], size,
                    ends[i, 0, c], ends[i, 1, c], ends[i, 2, c], squared_radii[i, c], &counts[i, c],
                )
    return np.asarray(counts)


cdef wide_void count_within(
    const float *xs, const float *ys, const float *zs, Py_ssize_t n, float x, float y, float z, float limit, int *result
) noexcept nogil:
    """How many of n points have a squared distance below ``limit`` from (x, y, z)."""
    cdef Py_ssize_t e
    cdef int count = 0
    for e in range(n):
        count += (xs[e] - x) * (xs[e] - x) + (ys[e] - y) * (ys[e] - y) + (zs[e] - z) * (zs[e] - z) < limit
    result[0] = count


def point_histograms(
    const double[:, ::1] points,  # IN: (n, 3)
    const double[:, ::1] normals,  # IN: (n, 3), of length 1
    Py_ssize_t start,  # the first point to describe
    const index_t[:, ::1] neighbours,  # IN: (rows, k), of the points from ``start`` on
    const double[:, ::1] weights,  # IN: (rows, k), 1 over each neighbour's distance, or 0 to leave it out
):
    """Simplified point feature histograms, (rows, 33): three angles (D26) between a point and each of its neighbours.

    A value is shared between its two nearest bins. Each histogram sums to 1, or to 0 without neighbours.
    """
    cdef double[:, ::1] histograms = np.zeros((neighbours.shape[0], 3 * BINS))
    cdef double line[3]
    cdef double features[3]
    cdef double place
    cdef Py_ssize_t row, i, j, g, axis, low, count
    with nogil:
        for row in range(neighbours.shape[0]):
            i, count = start + row, 0
            for g in range(neighbours.shape[1]):
                if weights[row, g] == 0:
                    continue
                j = neighbours[row, g]
                count += 1
                for axis in range(3):
                    line[axis] = (points[j, axis] - points[i, axis]) * weights[row, g]
                pair_features(&normals[i, 0], &normals[j, 0], line, features)
                for axis in range(3):
                    place = (features[axis] + 1) / 2 * (BINS - 1)
                    low = min(<Py_ssize_t>place, BINS - 2) if 0 < place < BINS else 0
                    place = min(max(place - low, 0), 1)
                    histograms[row, BINS * axis + low] += 1 - place
                    histograms[row, BINS * axis + low + 1] += place
            for axis in range(3 * BINS):
                histograms[row, axis] /= max(count, 1)
    return np.asarray(histograms)


cdef inline void pair_features(const double *a, const double *b, const double *line, double *features) noexcept nogil:
    """Three numbers from -1 to 1, for two normals and the unit vector from the first one's point to the second's."""
    cdef double own = a[0] * line[0] + a[1] * line[1] + a[2] * line[2]
    cdef double other = b[0] * line[0] + b[1] * line[1] + b[2] * line[2]
    cdef double cosine = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    cdef double twist = (
        line[0] * (a[1] * b[2] - a[2] * b[1]) + line[1] * (a[2] * b[0] - a[0] * b[2])
        + line[2] * (a[0] * b[1] - a[1] * b[0])
    )
    # The frame stands at the normal that is nearer to the line. Rounding must not decide between parallel normals.
    if fabs(own) + 1e-9 < fabs(other):
        own, other = -other, -own
    cdef double sine = sqrt(max(1 - own * own, 1e-24))
    features[0] = atan2((other - own * cosine) / sine + 1e-9, cosine) / M_PI
    features[1] = twist / sine
    features[2] = own


def mean_of_neighbours(const double[:, ::1] values, const index_t[:, ::1] neighbours, const double[:, ::1] weights):
    """The weighted mean of the rows of ``values`` in each row of ``neighbours``; 0 where all weights are."""
    cdef double[:, ::1] means = np.zeros((neighbours.shape[0], values.shape[1]))
    cdef Py_ssize_t i, g, column
    cdef double total, share
    with nogil:
        for i in range(neighbours.shape[0]):
            total = 0
            for g in range(neighbours.shape[1]):
                total += weights[i, g]
            for g in range(neighbours.shape[1]):
                if weights[i, g] > 0:
                    share = weights[i, g] / total
                    for column in range(values.shape[1]):
                        means[i, column] += share * values[neighbours[i, g], column]
    return np.asarray(means)
