"""The probability that each source point is each target, given where a transformation puts the source.

Source point i is predicted at ``mean[:, i]`` with the variance ``variance[i]``. Its partner, if it has one, is seen
there with an error that has a heavy tail. This file computes, from doc/model.md, the error density (2), the likelihood
ratio of a pair (4), the prior on the matching (5), and the one-to-one marginals with their partition function (6).

The marginals come from belief propagation, in ``beliefs.pxd``.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, lgamma, log, pow, sqrt

from ..common cimport MAX_DIMENSIONS, index_t
from ..spatial.geometry cimport Geometry
from ..vector cimport decay, prefetch, wide_void
from .beliefs cimport bethe_row, update_row, x_log_x

cdef enum:
    MAX_CANDIDATES = 64  # Budget: a prediction with more targets in reach says nothing about the transformation
    AHEAD = 16  # Budget: candidates that are fetched from memory at once

cdef double TAIL = 0.1  # Prior: the share of the errors that come from the wide Gaussian, the tail
TAIL_WIDTH = 6.0  # Prior: the tail's noise variance, over that of the narrow Gaussian, the core
cdef double widest_tail = TAIL_WIDTH
cdef double TAIL_REACH = 0.5  # Prior: but it exceeds the core's by at most this many squared spacings
cdef double TAIL_SPREAD = 4  # Prior: the factor on a prediction's variance in the tail; real motions are rough
# Prior: pseudo-counts of matched points, unmatched source points and unmatched targets. Those below 1 favour "none".
cdef double MATCHED = 4, SOURCES_LEFT = 0.5, TARGETS_LEFT = 0.7
# Tolerance: a pair is left out if its squared distance is this many standard deviations above a partner's.
cdef double CORE_GATE = 4, TAIL_GATE = 3
# Tolerance: the share of its curvature that an ambiguous point keeps at least, and where noise alone makes it so.
LEAST_SITE_SHARE = 0.05
cdef double NOISY_SITE_SHARE = 0.9
cdef int FINAL_ROUNDS = 20  # Budget: of belief propagation, where no outer iteration follows


@cython.final
cdef class Association:
    """The candidates of up to ``capacity`` source points, which are at first 0, 1, ...

    After a run, point i has the entries from ``first[i]`` to ``first[i + 1]`` of ``candidate`` (a target),
    ``likelihood`` (the ratio of equation 4) and ``probability`` (the marginal of equation 6).
    """

    def __init__(self, Geometry geometry, Py_ssize_t capacity):
        cdef Py_ssize_t i, n = capacity, d = geometry.d, room = n * min(MAX_CANDIDATES, geometry.target.n) + 2
        self.grid, self.target, self.density = geometry.grid, geometry.target.xy, geometry.density
        self.odds, self.n, self.d, self.dims, self.anisotropy = geometry.odds, n, d, geometry.dims, Anisotropy(1, 0, 1)
        cdef double[:, ::1] rows = np.zeros((2 * d + 6, n)), links = np.empty((5, room))
        cdef double[:, ::1] columns = np.empty((2, geometry.target.n))  # only the candidates' are ever touched
        cdef index_t[:, ::1] numbers = np.zeros((3, n + 1), np.int32)
        self.variance, self.max_curvature, self.curvature, self.row_total = rows[0], rows[1], rows[2], rows[3]
        self.core, self.tail, self.mean, self.gradient = rows[4], rows[5], rows[6:6 + d], rows[6 + d:]
        self.probability, self.likelihood, self.squares = links[0], links[1], links[2]
        self.tail_share, self.message, self.column_total, self.column_rest = links[3], links[4], columns[0], columns[1]
        self.points, self.ambiguous, self.first = numbers[0, :n], numbers[1], numbers[2]
        self.is_skipped, self.candidate = np.zeros(n, np.uint8), np.empty(room, np.int32)
        for i in range(n):
            self.points[i] = i

    @staticmethod
    def at(Geometry geometry, points, means, variances):
        """Of these ascending points, each predicted at a row of ``means`` with a variance."""
        association = Association(geometry, len(points))
        np.asarray(association.points)[:], np.asarray(association.variance)[:] = points, variances
        np.asarray(association.mean)[:] = means.T
        return association

    def run(
        self, double noise, double tail_width, double odds, int rounds, double gate=INFINITY, *, bint reuse=False
    ):
        """Compute the marginals, and return `log_partition`.

        ``noise`` is the core's variance, ``tail_width`` the tail's over that, and ``odds`` the prior odds of a match.
        Points whose variance exceeds ``gate`` get no candidates. With ``reuse``, only the odds differ from the last
        run's, whose candidates are kept.
        """
        cdef Py_ssize_t e
        cdef double total, factor = odds / self.last_odds if reuse else 1
        self.tail_width, self.gate, self.last_odds = tail_width, gate, odds
        with nogil:
            if reuse:
                for e in range(self.first[self.n]):
                    self.likelihood[e] *= factor
            else:
                self.list_candidates(noise, odds)
            self.propagate_beliefs(rounds)
            self.summarise(noise)
            total = self.log_partition()
        return total

    def weigh(self, double noise, double spacing, double count):
        """Compute the marginals, and return the log likelihood ratio of the predictions, summed over all matchings.

        That is log Z - k log(kappa) + log P(matching), the first line of equation 7. ``noise`` is a variance,
        ``spacing`` a length in the target's frame, and ``count`` a first guess at the number k of matches.
        """
        cdef double odds, total = 0, m = self.target.shape[0]
        for reuse in False, True:
            odds = matching_odds(count, self.n, m, 1)
            total = self.run(noise, tail_ratio(noise, spacing), odds, FINAL_ROUNDS, reuse=reuse)
            total -= self.n_expected * log(odds)
            count = min(self.n_expected, self.n, m)
        return total + log_matching_prior(count, self.n, m, 1)

    cdef Py_ssize_t place_of(self, Py_ssize_t source) noexcept nogil:
        """Of a source point among ours, or -1."""
        cdef Py_ssize_t middle, low = 0, high = self.n
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.points[middle] < source else (low, middle)
        return low if low < self.n and self.points[low] == source else -1

    cdef void list_candidates(self, double noise, double odds) noexcept nogil:
        """List each point's candidates, with their likelihood ratios against having no partner: equation 4."""
        cdef Py_ssize_t i, j, e, found, count = 0
        cdef double core, tail, core_peak, tail_peak, limit, square, rarity, prior = 1
        cdef double core_gate = self.dims + CORE_GATE * sqrt(2 * self.dims)
        cdef double tail_gate = self.dims + TAIL_GATE * sqrt(2 * self.dims)
        cdef double* squares = &self.squares[0]
        cdef index_t* candidate = &self.candidate[0]
        cdef double* near = &self.likelihood[0]
        cdef double* far = &self.tail_share[0]
        cdef double* near_exponent = &self.probability[0]
        cdef double* far_exponent = &self.message[0]
        self.n_gated = 0
        for i in range(self.n):
            self.is_skipped[i], self.first[i + 1] = True, count
            if not self.variance[i] <= self.gate:
                self.n_gated += 1
                continue
            core, tail = self.variance[i] + noise, TAIL_SPREAD * self.variance[i] + self.tail_width * noise
            limit = max(core_gate * core, tail_gate * tail)
            core, tail = 1 / core, 1 / tail
            self.core[i], self.tail[i] = core, tail
            core_peak = odds * (1 - TAIL) * gaussian_peak(core, self.dims)
            tail_peak = odds * TAIL * gaussian_peak(tail, self.dims)
            found = self.look_up(i, limit)
            if found > MAX_CANDIDATES:
                continue
            for e in range(count, count + found):
                if not self.odds.is_even:
                    prior = self.odds.of(self.points[i], candidate[e])
                    if not prior > 0:
                        continue
                j, square = candidate[e], squares[e]
                prefetch(&self.column_total[j])
                prefetch(&self.target[j, 0])
                rarity = prior / self.density[j]
                candidate[count], squares[count] = j, square
                near[count], far[count] = rarity * core_peak, rarity * tail_peak
                near_exponent[count], far_exponent[count] = core * square / 2, tail * square / 2
                count += 1
            self.is_skipped[i], self.first[i + 1] = False, count
        mix(count, near, near_exponent, far, far_exponent)

    cdef Py_ssize_t look_up(self, Py_ssize_t i, double limit) noexcept nogil:
        """Write the targets whose squared anisotropic distance is below the limit, and count them."""
        cdef double mean[MAX_DIMENSIONS]
        cdef Py_ssize_t axis, e, found, count = 0, d = self.d
        cdef double* squares = &self.squares[self.first[i]]
        cdef index_t* candidate = &self.candidate[self.first[i]]
        cdef double reach, half_trace = (self.anisotropy.xx + self.anisotropy.yy) / 2
        mean[0], mean[1] = self.mean[0, i], self.mean[1, i]
        for axis in range(2, d):
            mean[axis] = self.mean[axis, i]
        if self.odds.is_listed:
            for e in range(self.odds.first[self.points[i]], self.odds.first[self.points[i] + 1]):
                candidate[count] = self.odds.listed[e]
                squares[count] = anisotropic_distance(self.anisotropy, &self.target[candidate[count], 0], mean, d)
                count += squares[count] < limit
                if count > MAX_CANDIDATES:
                    break
            return count
        reach = limit * (half_trace + sqrt(max(half_trace * half_trace - 1, 0.0)))
        found = self.grid.within(mean, reach, MAX_CANDIDATES, candidate, squares)
        if half_trace == 1 or found > MAX_CANDIDATES:
            return found
        for e in range(found):
            squares[e] = anisotropic_distance(self.anisotropy, &self.target[candidate[e], 0], mean, d)
        for e in range(found):
            candidate[count], squares[count], count = candidate[e], squares[e], count + (squares[e] < limit)
        return count

    cdef void propagate_beliefs(self, int rounds) noexcept nogil:
        """Belief propagation. A point with one candidate always sends the same message, so it is skipped."""
        cdef Py_ssize_t i, e, place, n_ambiguous = 0
        for e in range(self.first[self.n]):
            self.column_total[self.candidate[e]], self.message[e] = 1, 0
        for i in range(self.n):
            self.ambiguous[n_ambiguous] = i
            n_ambiguous += self.first[i + 1] - self.first[i] > 1
        if rounds > 1:
            for i in range(self.n):
                update_row(self.row(i), &self.column_total[0])
        for _ in range(rounds - 2):
            for place in range(n_ambiguous):
                update_row(self.row(self.ambiguous[place]), &self.column_total[0])
        for i in range(self.n):
            self.row_total[i] = update_row(self.row(i), &self.column_total[0])

    cdef inline Row row(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t e = self.first[i]
        return Row(
            self.first[i + 1] - e, &self.candidate[e], &self.likelihood[e], &self.message[e], &self.probability[e]
        )

    cdef void summarise(self, double noise) noexcept nogil:
        """The ``gradient`` and the ``curvature`` of each point's log likelihood at its predicted mean.

        ``max_curvature`` is the curvature that it would have if its candidates lay at one place. The noise variance
        that maximises the likelihood is ``noise_squares / noise_freedom``.
        """
        cdef Py_ssize_t i, e, axis, n_skipped = 0, d = self.d, last = self.first[self.n] - 1
        cdef double core, tail, near, far, nears, fars, near_squares, far_squares, x, y, scatter
        cdef double squares = 0, freedom = 0, expected = 0
        cdef const double* target
        for i in range(self.n):
            core, tail = self.core[i], self.tail[i]
            nears = fars = near_squares = far_squares = x = y = 0
            for axis in range(2, d):
                self.gradient[axis, i] = 0
            for e in range(self.first[i], self.first[i + 1]):
                far = self.probability[e] * self.tail_share[e] * tail
                near = self.probability[e] * (1 - self.tail_share[e]) * core
                nears, near_squares = nears + near, near_squares + near * core * self.squares[e]
                fars, far_squares = fars + far, far_squares + far * tail * self.squares[e]
                prefetch(&self.target[self.candidate[min(e + AHEAD, last)], 0])
                target = &self.target[self.candidate[e], 0]
                x += (near + far) * (target[0] - self.mean[0, i])
                y += (near + far) * (target[1] - self.mean[1, i])
                for axis in range(2, d):
                    self.gradient[axis, i] += (near + far) * (target[axis] - self.mean[axis, i])
            self.gradient[0, i], self.gradient[1, i] = x, y
            scatter = near_squares + far_squares - squared_length(self.anisotropy, self.gradient, i)
            self.max_curvature[i], self.curvature[i] = nears + fars, nears + fars - scatter / self.dims
            squares += near_squares + far_squares * self.tail_width
            freedom += nears + fars * self.tail_width
            expected += 1 - 1 / self.row_total[i]
            n_skipped += self.is_skipped[i]
        self.noise_squares, self.noise_freedom = noise * noise * squares, noise * self.dims * freedom
        self.n_expected, self.n_skipped = expected, n_skipped

    cdef double log_partition(self) noexcept nogil:
        """log Z of equation 6: Bethe's estimate of the log of the summed likelihoods of all matchings."""
        cdef Py_ssize_t i, e
        cdef double total = 0
        for e in range(self.first[self.n]):
            self.column_rest[self.candidate[e]] = 1
        for i in range(self.n):
            total += bethe_row(self.row(i), &self.column_rest[0])
        for e in range(self.first[self.n]):
            total -= x_log_x(self.column_rest[self.candidate[e]])
            self.column_rest[self.candidate[e]] = 1  # so that each target counts once
        return total

    cdef double site_curvature(self, Py_ssize_t i, double noise, double least_share) noexcept nogil:
        """The curvature of the Gaussian that stands for point i's candidates in expectation propagation.

        A point between two candidates has a negative curvature, and its gradient would then move the fit without
        limit. So it keeps a share of `max_curvature`: at least ``least_share``, and nearly all where its ambiguity
        comes from noise alone, which no later match will resolve.
        """
        cdef double share = max(least_share, NOISY_SITE_SHARE * noise / (noise + self.variance[i]))
        return max(self.curvature[i], share * self.max_curvature[i])


cdef double tail_ratio(double noise, double spacing) noexcept nogil:
    """The variance of the tail over that of the core, which is ``noise``: w in equation 2."""
    return min(widest_tail, 1 + TAIL_REACH * spacing * spacing / noise)


cdef double matching_odds(double count, double n, double m, double slack) noexcept nogil:
    """kappa of equation 5: the prior odds of one more match, given ``count`` among n sources and m targets.

    ``slack`` multiplies the pseudo-counts of unmatched points. Near 0, it expects every point to have a partner.
    """
    cdef double odds = (count + MATCHED) / (max(n - count, 0.0) + slack * SOURCES_LEFT)
    return odds * m / (max(m - count, 0.0) + slack * TARGETS_LEFT)


cdef double log_matching_prior(double count, double n, double m, double slack) noexcept nogil:
    """Equation 5: the log probability of one matching of ``count`` pairs, times m to the power of ``count``."""
    cdef double left = slack * SOURCES_LEFT
    cdef double which_sources = log_beta(count + MATCHED, n - count + left) - log_beta(MATCHED, left)
    return which_sources + lgamma(m - count + 1) - lgamma(m + 1) + count * log(m)


cdef inline double log_beta(double a, double b) noexcept nogil:
    return lgamma(a) + lgamma(b) - lgamma(a + b)


cdef wide_void mix(
    Py_ssize_t count, double* near, const double* near_exponent, double* far, const double* far_exponent
) noexcept nogil:
    """From the peaks of two Gaussians, leave their sum in ``near`` and the second's share of it in ``far``."""
    cdef Py_ssize_t e
    cdef double core, tail
    for e in range(count):
        core, tail = near[e] * decay(near_exponent[e]), far[e] * decay(far_exponent[e])
        near[e], far[e] = core + tail, tail / (core + tail + 1e-300)


cdef inline double anisotropic_distance(
    Anisotropy anisotropy, const double* a, const double* b, Py_ssize_t d
) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double total = product(anisotropy, a[0] - b[0], a[1] - b[1])
    for axis in range(2, d):
        total += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return total


cdef inline double gaussian_peak(double precision, double dims) noexcept nogil:
    cdef double flat = precision * (0.5 / M_PI)
    return flat if dims == 2 else flat * sqrt(flat) if dims == 3 else pow(flat, dims / 2)
