# cython: cpow=True
"""Triangles of candidate matches that are local in both sets and alike in shape.

Two candidates are *linked* if their source points are neighbours and so are their target points. Few wrong candidates
are, so the search among the links of each candidate is short.
"""

import numpy as np

cimport cython
from libc.math cimport exp, log, sqrt
from libc.stdint cimport uint64_t

from ..common cimport index_t
from ..vector cimport wide_void

cdef enum:
    MAX_LINKS = 96  # Budget: per candidate, nearest first; it bounds the work where every target is near every other

# Prior: a tilted view changes the ratio of two sides (as a logarithm) and their angle (in radians) by about this much.
cdef double DISTORTION = 0.25
cdef double MAX_COST = (2 * DISTORTION) ** 2
# Prior: a keypoint's own angle and size predict those of a side to within 35 degrees and a factor of 1.7.
cdef double MIN_ROTATION_COSINE = 0.82
cdef double MAX_SCALE_ERROR = 0.53


cdef struct Link:
    index_t candidate, source, target
    double scale  # the logarithm of the target side's length over the source side's
    double length
    double before[3]  # the side's direction in the source
    double after[3]


@cython.final
cdef class Nearby:
    """The candidates of one source point's neighbours, side by side so that they are compared many at a time."""

    cdef float[:, ::1] ends
    cdef index_t[::1] sources, candidates, selected
    cdef uint64_t[::1] flags  # a byte for each
    cdef Py_ssize_t count

    def __init__(self, Py_ssize_t room):
        self.ends, self.flags = np.zeros((3, room + 1), np.float32), np.zeros(room // 8 + 1, np.uint64)
        self.sources, self.candidates, self.selected = np.empty((3, room + 8), np.int32)

    cdef Py_ssize_t select(self, const double *centre, double radius) noexcept nogil:
        """List those whose target is within ``radius``, and return their number."""
        cdef uint64_t *words = &self.flags[0]
        cdef uint64_t eight
        cdef index_t *selected = &self.selected[0]
        cdef Py_ssize_t n, word, count = self.count, found = 0
        words[count // 8] = 0
        flag_within(&self.ends[0, 0], &self.ends[1, 0], &self.ends[2, 0], count, centre, radius, <unsigned char *>words)
        for word in range(count // 8 + 1):
            if words[word]:
                eight = words[word]  # all read before the first store, whose place they decide
                for n in range(8):
                    selected[found] = 8 * word + n
                    found += (<unsigned char *>&eight)[n]
        return found


cdef wide_void flag_within(
    const float *xs, const float *ys, const float *zs, Py_ssize_t count, const double *centre, double radius,
    unsigned char *flags,
) noexcept nogil:
    cdef float x = centre[0], y = centre[1], z = centre[2], reach = radius * radius
    cdef Py_ssize_t n
    for n in range(count):
        flags[n] = (xs[n] - x) * (xs[n] - x) + (ys[n] - y) * (ys[n] - y) + (zs[n] - z) * (zs[n] - z) <= reach


@cython.final
cdef class TriangleSearch:
    """The candidates of source point i are ``targets[block_start[i]:block_start[i + 1]]``.

    Target points are neighbours within ``radius`` of the first. Sides under ``shortest`` have no direction to speak
    of, and none may rotate by an angle whose cosine is below ``min_cosine``. ``rotations`` (cosine, sine) and
    ``scales`` (logarithms) are what each candidate's keypoints say of the local motion; either may be empty.
    """

    cdef const double[:, ::1] source, ends, rotations
    cdef const double[::1] radius, scales
    cdef const index_t[:, ::1] neighbours
    cdef const index_t[::1] block_start, targets
    cdef double shortest, min_cosine
    cdef bint signed_angles
    cdef Py_ssize_t d

    def __init__(
        self, source, target, neighbours, radius, block_start, targets, rotations, scales,
        double shortest, double min_cosine, bint mirror,
    ):
        self.source, self.neighbours, self.radius = source, neighbours, radius
        self.block_start, self.targets, self.rotations, self.scales = block_start, targets, rotations, scales
        self.shortest, self.min_cosine, self.d = shortest, min_cosine, source.shape[1]
        self.signed_angles = self.d == 2 and not mirror
        self.ends = np.pad(target, ((0, 0), (0, 3 - self.d))).take(targets, axis=0)  # in the order of the scan

    def find(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t limit):
        """Triples of candidates and their affinities, at most ``limit`` for each candidate of these source points.

        A triangle is found once, from the corner that faces its longest source side.
        """
        cdef Py_ssize_t i, v, n_links, count = 0, room = (self.block_start[stop] - self.block_start[start]) * limit
        cdef index_t[:, ::1] triples = np.empty((room + 1, 3), np.int32)
        cdef float[::1] values = np.empty(room + 1, np.float32)
        cdef Link links[MAX_LINKS]
        cdef Nearby nearby = Nearby(np.diff(self.block_start)[self.neighbours[start:stop]].sum(axis=1).max())
        with nogil:
            for i in range(start, stop):
                self.gather(i, nearby)
                for v in range(self.block_start[i], self.block_start[i + 1]):
                    n_links = self.link(i, v, nearby, links)
                    count += self.close(v, links, n_links, limit, &triples[count, 0], &values[count])
        return np.array(triples[:count]), np.array(values[:count])

    cdef void gather(self, Py_ssize_t i, Nearby nearby) noexcept nogil:
        cdef Py_ssize_t n, j, w, axis, count = 0
        for n in range(self.neighbours.shape[1]):
            j = self.neighbours[i, n]
            for w in range(self.block_start[j], self.block_start[j + 1]):
                nearby.sources[count], nearby.candidates[count] = j, w
                for axis in range(3):
                    nearby.ends[axis, count] = self.ends[w, axis]
                count += 1
        nearby.count = count

    cdef Py_ssize_t link(self, Py_ssize_t i, Py_ssize_t v, Nearby nearby, Link *links) noexcept nogil:
        cdef Py_ssize_t n, count = 0
        cdef Py_ssize_t n_near = nearby.select(&self.ends[v, 0], self.radius[self.targets[v]])
        for n in range(n_near):
            count += self.measure(
                i, v, nearby.sources[nearby.selected[n]], nearby.candidates[nearby.selected[n]], &links[count]
            )
            if count == MAX_LINKS:
                break
        return count

    cdef bint measure(self, Py_ssize_t i, Py_ssize_t v, Py_ssize_t j, Py_ssize_t w, Link *link) noexcept nogil:
        """Describe the side from candidate v to candidate w, and say whether it can be right."""
        cdef Py_ssize_t axis
        cdef double cosine, sine, least, length, before = 0, after = 0
        link.before[2] = link.after[2] = 0
        for axis in range(self.d):
            link.before[axis] = self.source[j, axis] - self.source[i, axis]
            link.after[axis] = self.ends[w, axis] - self.ends[v, axis]
            before += link.before[axis] ** 2
            after += link.after[axis] ** 2
        if min(before, after) < self.shortest ** 2:
            return False
        cosine, sine, length = dot(link.before, link.after), cross(link.before, link.after), sqrt(before * after)
        if cosine < self.min_cosine * length:
            return False
        if self.rotations.shape[0]:
            least = min(
                cosine * self.rotations[v, 0] + sine * self.rotations[v, 1],
                cosine * self.rotations[w, 0] + sine * self.rotations[w, 1],
            )
            if least < MIN_ROTATION_COSINE * length:
                return False
        link.scale = log(after / before) / 2
        if self.scales.shape[0]:
            if max(abs(link.scale - self.scales[v]), abs(link.scale - self.scales[w])) > MAX_SCALE_ERROR:
                return False
        link.candidate, link.source, link.target, link.length = w, j, self.targets[w], sqrt(before)
        for axis in range(self.d):
            link.before[axis] /= link.length
            link.after[axis] *= link.length / length
        return True

    cdef Py_ssize_t close(
        self, index_t v, const Link *links, Py_ssize_t n_links, Py_ssize_t limit, index_t *triples, float *values
    ) noexcept nogil:
        """Make triangles of pairs of links, the smallest first."""
        cdef Py_ssize_t p, q, count = 0
        cdef const Link *a
        cdef const Link *b
        cdef double cost, before, after, sines
        for q in range(n_links):
            b = &links[q]
            for p in range(q):
                a = &links[p]
                cost = (a.scale - b.scale) ** 2
                if cost > MAX_COST:
                    continue
                before, after = dot(a.before, b.before), dot(a.after, b.after)
                if self.signed_angles:
                    sines = cross(a.before, b.before) * cross(a.after, b.after)
                else:
                    sines = sqrt(max((1 - before * before) * (1 - after * after), 0))
                cost += 2 * (1 - before * after - sines)  # the squared chord between the two angles
                if cost > MAX_COST or a.target == b.target or not faces_longest(v, a, b, before):
                    continue
                triples[3 * count], triples[3 * count + 1], triples[3 * count + 2] = v, a.candidate, b.candidate
                values[count] = exp(-cost / (2 * DISTORTION ** 2))
                count += 1
                if count == limit:
                    return count
        return count


cdef inline bint faces_longest(index_t v, const Link *a, const Link *b, double cosine) noexcept nogil:
    """Whether the third side is the longest. Of sides equal but for rounding, the one that faces the lowest number."""
    cdef double third = a.length ** 2 + b.length ** 2 - 2 * a.length * b.length * cosine
    return (
        third > b.length ** 2 * (1 - 1e-9 if v < a.candidate else 1 + 1e-9)
        and third > a.length ** 2 * (1 - 1e-9 if v < b.candidate else 1 + 1e-9)
    )


cdef inline double dot(const double *a, const double *b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double cross(const double *a, const double *b) noexcept nogil:
    return a[0] * b[1] - a[1] * b[0]
