# cython: cpow=True
"""Predict where a source point goes from the matches around it, which need not all move together.

A *motion* starts at the nearest match that no earlier motion explains, and takes in the others that agree with it by
recursive least squares: a quadratic map with a Gaussian prior, centred on the point to predict. These are equations
(D7) to (D9) of doc/model-descriptors.md.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport M_PI, exp, log, sqrt

from ..common cimport index_t
from ..vector cimport wide_void

cdef enum:
    MAX_TERMS = 10  # of a quadratic in three variables
    MAX_NEIGHBOURS = 32  # Budget: matches that predict one
    MAX_MOTIONS = 4  # Budget: tried around one match
    MAX_STARTERS = 8  # Budget: a motion with no match among this many nearest lies elsewhere

cdef enum:  # what is predicted of an end
    DENSITY, LARGEST_TERM, SQUARE, VARIANCE, N_COLUMNS

cdef double OFF_BY_ONE = 0.05  # Prior: this share of partners is off by about one spacing
cdef double SLOPE_ERROR = 0.15  # Prior: the error of a match's linear map, relative to its size
cdef double GATE = 16.0  # Tolerance: a match agrees with a motion up to four standard deviations
cdef double REACH = 1.0  # Tolerance: spacings, beyond the errors of the nearest matches, at which an end has no chance
cdef double CERTAIN = 12.0  # Tolerance: the log Bayes factor beyond ``doubt`` after which more changes nothing
cdef double FREEDOM = 4.0  # Prior: of Student's t (D6), as keypoints have far longer tails than a Gaussian
# Prior: overlapping patches have similar descriptors, so this share of wrong matches lands beside a wrong neighbour.
cdef double CORRELATED = 0.2


cdef struct InPlane:
    double xy[2]


cdef struct InSpace:
    double xy[3]


# Compiled once for each, the loops over terms have known lengths, which halves their time.
ctypedef fused Point:
    InPlane
    InSpace


cdef struct Motion:
    double coefficients[MAX_TERMS][3]
    double covariance[MAX_TERMS][MAX_TERMS]  # the same for each coordinate
    double evidence  # the log odds against chance
    double share  # of the neighbourhood, the nearest matches counting most


@cython.final
cdef class Field:
    """Matches from ``source`` to ``target``, with their linear ``maps``.

    ``chance`` is the density of wrong matches at each, and ``credit`` the evidence that it gives without geometry.
    Matches nearer than ``apart`` to a point are the point itself, and are left out of its prediction. A motion is as
    likely real as not at an evidence of ``doubt``.
    """

    cdef const double[:, ::1] source, target
    cdef const double[:, :, ::1] maps
    cdef const double[::1] chance, credit
    cdef double noise, roughness, bend, apart, doubt
    cdef bint mirror
    cdef Py_ssize_t d, n_terms

    def __init__(self, source, target, maps, chance, credit, double apart, double doubt, bint mirror):
        self.source, self.target, self.maps, self.chance, self.credit = source, target, maps, chance, credit
        self.apart, self.doubt, self.mirror, self.d = apart, doubt, mirror, source.shape[1]
        self.n_terms = (self.d + 1) * (self.d + 2) // 2

    def predict(
        self,
        const double[:, ::1] points,
        const index_t[:, ::1] neighbours,  # the nearest matches of each point, nearest first
        const index_t[::1] block_start,
        const double[:, ::1] ends,  # point i may go to ends[block_start[i]:block_start[i + 1]]
        double noise,
        double roughness,
        double bend,
        int n_threads,
    ):
        """The probability that each point lies in a real motion, and four arrays with a row for each end.

        They are the predicted density and, under the likeliest motion, the end's squared distance from the prediction,
        the prediction's variance and the linear map. A match is off by ``noise``, and by ``roughness`` times its
        distance from the point; ``bend`` is the size of the quadratic terms. A point with no end in reach gets 1 and
        zeros.
        """
        cdef double[::1] trust = np.zeros(points.shape[0])
        cdef double[:, ::1] table = np.zeros((ends.shape[0], N_COLUMNS))
        cdef double[:, :, ::1] maps = np.zeros((ends.shape[0], self.d, self.d))
        cdef Py_ssize_t i, n = min(neighbours.shape[1], MAX_NEIGHBOURS)
        self.noise, self.roughness, self.bend = noise, roughness, bend
        for i in prange(points.shape[0], nogil=True, num_threads=n_threads, schedule="dynamic", chunksize=16):
            if block_start[i] < block_start[i + 1]:
                trust[i] = self.predict_one(
                    &points[i, 0], &neighbours[i, 0], n, &ends[block_start[i], 0], block_start[i + 1] - block_start[i],
                    &table[block_start[i], 0], &maps[block_start[i], 0, 0],
                )
        columns = np.asarray(table).T
        return np.asarray(trust), columns[DENSITY], columns[SQUARE], columns[VARIANCE], np.asarray(maps)

    cdef double predict_one(
        self, const double *point, const index_t *neighbours, Py_ssize_t n, const double *ends, Py_ssize_t n_ends,
        double *table, double *maps,
    ) noexcept nogil:
        cdef double *row
        cdef Motion motions[MAX_MOTIONS]
        cdef Motion *motion
        cdef index_t others[MAX_NEIGHBOURS]
        cdef bint explained[MAX_NEIGHBOURS]
        cdef Py_ssize_t m, e, a, b, n_others = 0, n_explained = 0, n_motions = 0, d = self.d
        cdef double weight, spread, variance, square, term, total = 0, trust = 0
        for m in range(n):
            if squared_distance(point, &self.source[neighbours[m], 0], d) > self.apart ** 2:
                others[n_others], explained[n_others] = neighbours[m], False
                n_others += 1
        if n_others and not self.may_reach(point, others, min(n_others, MAX_STARTERS), ends, n_ends):
            return 1
        for m in range(min(n_others, MAX_STARTERS)):
            # A lone match that disagrees with all the others is no motion.
            if n_motions < MAX_MOTIONS and not explained[m] and n_explained + 1 < n_others:
                motion = &motions[n_motions]
                n_explained += self.follow(motion, point, others, n_others, m, explained)
                weight = 1 / (1 + exp(min(self.doubt - motion.evidence, 700)))
                if not self.mirror and determinant(motion, d) <= 0:
                    weight = 0
                motion.share *= weight
                total += motion.share
                trust = max(trust, weight)
                n_motions += 1
        if total == 0:
            return 0
        for m in range(n_motions):
            motion = &motions[m]
            weight = trust * motion.share / total
            spread = max(motion.covariance[0][0], 0)  # far matches can round it below 0
            variance = self.noise ** 2 + spread
            for e in range(n_ends):
                square = squared_distance(motion.coefficients[0], &ends[d * e], d)
                term = weight * (student(square, variance, d) + OFF_BY_ONE * student(square, variance + 1, d))
                row = &table[N_COLUMNS * e]
                row[DENSITY] += term
                if term > row[LARGEST_TERM]:
                    row[LARGEST_TERM], row[SQUARE], row[VARIANCE] = term, square, spread
                    for a in range(d):
                        for b in range(d):
                            maps[(e * d + a) * d + b] = motion.coefficients[1 + b][a]
        return trust

    cdef bint may_reach(
        self, const double *point, const index_t *others, Py_ssize_t n, const double *ends, Py_ssize_t n_ends
    ) noexcept nogil:
        """Whether some match's own map puts the point anywhere near one of its ends. For most points none does."""
        cdef double place[3]
        cdef double step, square
        cdef Py_ssize_t m, e, a, b, d = self.d
        for m in range(n):
            square = 0
            for a in range(d):
                step = 0
                for b in range(d):
                    step += self.maps[others[m], a, b] * (point[b] - self.source[others[m], b])
                place[a] = self.target[others[m], a] + step
                square += step * step
            square = REACH ** 2 + GATE * (self.noise ** 2 + SLOPE_ERROR ** 2 * square / 4)
            for e in range(n_ends):
                if squared_distance(place, &ends[d * e], d) < square:
                    return True
        return False

    cdef Py_ssize_t follow(
        self, Motion *motion, const double *point, const index_t *others, Py_ssize_t n, Py_ssize_t first,
        bint *explained,
    ) noexcept nogil:
        """Start a motion at ``others[first]`` and take in the matches that agree. Return how many are new."""
        cdef index_t members[MAX_NEIGHBOURS]
        cdef Py_ssize_t step, m, other, count = 0, n_new = 0, d = self.d
        cdef double density, gap
        self.start(motion, point, others[first])
        for step in range(n):
            m = (first + step) % n
            if d == 2:
                take_in(self, motion, <InPlane *>point, others[m], &density)
            else:
                take_in(self, motion, <InSpace *>point, others[m], &density)
            if density == 0:
                continue
            if count <= d:  # the first d + 1 fit some affine map whatever they are
                motion.evidence += self.credit[others[m]]
            elif motion.evidence < self.doubt + CERTAIN:
                gap = 1e300
                for other in range(count):
                    gap = min(gap, squared_distance(&self.target[others[m], 0], &self.target[members[other], 0], d))
                gap = max(gap, self.noise ** 2)
                gap = M_PI * gap if d == 2 else 4 * M_PI / 3 * gap * sqrt(gap)
                motion.evidence += max(log(density / (self.chance[others[m]] + CORRELATED / gap)), 0)
            if not explained[m]:
                motion.share += 1.0 / (1 + m)
                n_new += 1
            members[count], explained[m] = others[m], True
            count += 1
        return n_new

    cdef void start(self, Motion *motion, const double *point, index_t match) noexcept nogil:
        cdef Py_ssize_t a, b, d = self.d
        cdef double size = 0
        for a in range(self.n_terms):
            for b in range(self.n_terms):
                motion.covariance[a][b] = 0
            for b in range(d):
                motion.coefficients[a][b] = 0
            motion.covariance[a][a] = self.bend ** 2
        for a in range(d):
            motion.coefficients[0][a] = self.target[match, a]
            for b in range(d):
                motion.coefficients[0][a] += self.maps[match, a, b] * (point[b] - self.source[match, b])
                motion.coefficients[1 + b][a] = self.maps[match, a, b]
                size += self.maps[match, a, b] ** 2 / d
        for a in range(d):
            motion.covariance[1 + a][1 + a] = SLOPE_ERROR ** 2 * size
        motion.covariance[0][0] = 1e4  # the position is free
        motion.evidence = motion.share = 0


cdef wide_void take_in(Field field, Motion *motion, Point *point, index_t match, double *density) noexcept nogil:
    """Update the motion with a match and give the ``density`` that it had predicted, or 0 if they disagree."""
    cdef double terms[MAX_TERMS]
    cdef double gain[MAX_TERMS]
    cdef double residual[3]
    cdef Py_ssize_t a, b, d = 2 if Point is InPlane else 3, t = 1 + d, n = (d + 1) * (d + 2) // 2
    cdef double value, step, own = field.noise ** 2, spread = 0, square = 0
    terms[0] = 1
    for a in range(d):
        terms[1 + a] = field.source[match, a] - point.xy[a]
        own += (field.roughness * terms[1 + a]) ** 2
        for b in range(a + 1):
            terms[t] = terms[1 + a] * terms[1 + b] * (1 if a == b else sqrt(2))  # the same in any frame
            t += 1
    for a in range(d):
        value = field.target[match, a]
        for t in range(n):
            value -= terms[t] * motion.coefficients[t][a]
        residual[a] = value
        square += value * value
    for a in range(n):
        gain[a] = motion.covariance[0][a]
    for b in range(1, n):
        for a in range(n):
            gain[a] += motion.covariance[b][a] * terms[b]
    for a in range(n):
        spread += gain[a] * terms[a]
    spread = max(spread, 0)
    if not square <= GATE * (own + spread):
        density[0] = 0
        return
    # As under Student's t, a match counts for less the further out it lies.
    value = 1 / (spread + own * max(1, (FREEDOM + square / (own + spread)) / (FREEDOM + d)))
    for a in range(n):
        step = value * gain[a]
        for b in range(d):
            motion.coefficients[a][b] += step * residual[b]
        for b in range(n):
            motion.covariance[a][b] -= step * gain[b]
    density[0] = student(square, own + spread, d)


cdef inline double student(double square, double variance, Py_ssize_t d) noexcept nogil:
    """The density of Student's t with four degrees of freedom."""
    cdef double base = 1 / (1 + square / (FREEDOM * variance))
    cdef double flat = base * base * base / (2 * M_PI * variance)
    return flat if d == 2 else flat * 15 / 32 * sqrt(base / variance)


cdef inline double squared_distance(const double *a, const double *b, Py_ssize_t d) noexcept nogil:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + ((a[2] - b[2]) ** 2 if d == 3 else 0)


cdef double determinant(const Motion *motion, Py_ssize_t d) noexcept nogil:
    cdef const double *a = motion.coefficients[1]
    cdef const double *b = motion.coefficients[2]
    cdef const double *c = motion.coefficients[3]
    if d == 2:
        return a[0] * b[1] - a[1] * b[0]
    return c[0] * (a[1] * b[2] - a[2] * b[1]) + c[1] * (a[2] * b[0] - a[0] * b[2]) + c[2] * (a[0] * b[1] - a[1] * b[0])
