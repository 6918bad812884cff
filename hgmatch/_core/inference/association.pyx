"""Share the targets among predicted positions: who may be whose partner, and how likely.

Source point i is predicted at ``centre[:, i]`` with the variance ``spread[i]``, and seen with noise that has a
heavy tail. Any point may go without a partner. The one-to-one marginals come from belief propagation
(Williams and Lau, "Approximate evaluation of marginal association probabilities with belief propagation", 2014).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, log, pow, sqrt

from ..common cimport MAX_DIMENSIONS, index_t
from ..spatial.geometry cimport Geometry
from ..vector cimport decay, prefetch, wide_void

cdef enum:
    MAX_CANDIDATES = 64  # a prediction with more targets in reach says nothing about the warp
    AHEAD = 16  # candidates that are fetched from memory at once

# A pair is left out if its squared distance is this many standard deviations above what a partner's would be.
cdef double CORE_GATE = 4, TAIL_GATE = 3
cdef double ALONE = 1  # the likelihood of having no partner
cdef double TAIL = 0.1  # the share of points that are placed worse than the others
cdef double TAIL_SPREAD = 4  # their predictions' variance counts this many times: warps are rougher than the model


@cython.final
cdef class Association:
    """For up to ``capacity`` source points, which are at first 0, 1, ..."""

    def __init__(self, Geometry geometry, Py_ssize_t capacity):
        cdef Py_ssize_t i, n = capacity, d = geometry.d, room = n * min(MAX_CANDIDATES, geometry.target.n) + 2
        self.grid, self.target, self.density = geometry.grid, geometry.target.xy, geometry.density
        self.odds, self.n, self.d, self.dims, self.grain = geometry.odds, n, d, geometry.dims, Grain(1, 0, 1)
        cdef double[:, ::1] rows = np.zeros((2 * d + 6, n)), links = np.empty((5, room))
        cdef double[:, ::1] columns = np.empty((2, geometry.target.n))  # only the candidates' are ever touched
        cdef index_t[:, ::1] numbers = np.zeros((3, n + 1), np.int32)
        self.spread, self.weight, self.stiffness, self.row_total = rows[0], rows[1], rows[2], rows[3]
        self.core, self.tail, self.centre, self.pull = rows[4], rows[5], rows[6:6 + d], rows[6 + d:]
        self.probability, self.likelihood, self.squares = links[0], links[1], links[2]
        self.tail_share, self.claim, self.column_total, self.column_rest = links[3], links[4], columns[0], columns[1]
        self.points, self.torn, self.first = numbers[0, :n], numbers[1], numbers[2]
        self.vague, self.candidate = np.zeros(n, np.uint8), np.empty(room, np.int32)
        for i in range(n):
            self.points[i] = i

    @staticmethod
    def at(Geometry geometry, points, centres, spreads):
        """Of these ascending points, each predicted at a row of ``centres`` with a variance."""
        association = Association(geometry, len(points))
        np.asarray(association.points)[:], np.asarray(association.spread)[:] = points, spreads
        np.asarray(association.centre)[:] = centres.T
        return association

    def run(
        self, double noise, double tail_width, double odds, int rounds, double horizon=INFINITY, *, bint again=False
    ):
        """Associate once, and return `log_partition`. With ``again``, only the odds differ from the last run's."""
        cdef Py_ssize_t e
        cdef double total, factor = odds / self.last_odds if again else 1
        self.tail_width, self.horizon, self.last_odds = tail_width, horizon, odds
        with nogil:
            if again:
                for e in range(self.first[self.n]):
                    self.likelihood[e] *= factor
            else:
                self.gather(noise, odds)
            self.compete(rounds)
            self.summarise(noise)
            total = self.log_partition()
        return total

    cdef Py_ssize_t place_of(self, Py_ssize_t source) noexcept nogil:
        """Of a source point among ours, or -1."""
        cdef Py_ssize_t middle, low = 0, high = self.n
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.points[middle] < source else (low, middle)
        return low if low < self.n and self.points[low] == source else -1

    cdef void gather(self, double noise, double odds) noexcept nogil:
        """List each point's candidates, with their likelihood against staying alone."""
        cdef Py_ssize_t i, j, e, found, count = 0
        cdef double core, tail, core_peak, tail_peak, limit, square, rarity, prior = 1
        cdef double core_gate = self.dims + CORE_GATE * sqrt(2 * self.dims)
        cdef double tail_gate = self.dims + TAIL_GATE * sqrt(2 * self.dims)
        cdef double* squares = &self.squares[0]
        cdef index_t* candidate = &self.candidate[0]
        cdef double* near = &self.likelihood[0]
        cdef double* far = &self.tail_share[0]
        cdef double* near_exponent = &self.probability[0]
        cdef double* far_exponent = &self.claim[0]
        self.n_waiting = 0
        for i in range(self.n):
            self.vague[i], self.first[i + 1] = True, count
            if not self.spread[i] <= self.horizon:
                self.n_waiting += 1
                continue
            core, tail = self.spread[i] + noise, TAIL_SPREAD * self.spread[i] + self.tail_width * noise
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
            self.vague[i], self.first[i + 1] = False, count
        mix(count, near, near_exponent, far, far_exponent)

    cdef Py_ssize_t look_up(self, Py_ssize_t i, double limit) noexcept nogil:
        """Write the targets whose squared distance, measured with the grain, is below the limit, and count them."""
        cdef double centre[MAX_DIMENSIONS]
        cdef Py_ssize_t axis, e, found, count = 0, d = self.d
        cdef double* squares = &self.squares[self.first[i]]
        cdef index_t* candidate = &self.candidate[self.first[i]]
        cdef double reach, half_trace = (self.grain.xx + self.grain.yy) / 2
        centre[0], centre[1] = self.centre[0, i], self.centre[1, i]
        for axis in range(2, d):
            centre[axis] = self.centre[axis, i]
        if self.odds.is_listed:
            for e in range(self.odds.first[self.points[i]], self.odds.first[self.points[i] + 1]):
                candidate[count] = self.odds.listed[e]
                squares[count] = grained_distance(self.grain, &self.target[candidate[count], 0], centre, d)
                count += squares[count] < limit
                if count > MAX_CANDIDATES:
                    break
            return count
        reach = limit * (half_trace + sqrt(max(half_trace * half_trace - 1, 0.0)))
        found = self.grid.within(centre, reach, MAX_CANDIDATES, candidate, squares)
        if half_trace == 1 or found > MAX_CANDIDATES:
            return found
        for e in range(found):
            squares[e] = grained_distance(self.grain, &self.target[candidate[e], 0], centre, d)
        for e in range(found):
            candidate[count], squares[count], count = candidate[e], squares[e], count + (squares[e] < limit)
        return count

    cdef void compete(self, int rounds) noexcept nogil:
        """Belief propagation. A point with one candidate claims the same in every round, so it rests in between."""
        cdef Py_ssize_t i, e, turn, n_torn = 0
        for e in range(self.first[self.n]):
            self.column_total[self.candidate[e]], self.claim[e] = 1, 0
        for i in range(self.n):
            self.torn[n_torn] = i
            n_torn += self.first[i + 1] - self.first[i] > 1
        for i in range(self.n if rounds > 1 else 0):
            self.share(i, False)
        for _ in range(rounds - 2):
            for turn in range(n_torn):
                self.share(self.torn[turn], False)
        for i in range(self.n):
            self.share(i, True)

    cdef inline void share(self, Py_ssize_t i, bint is_last) noexcept nogil:
        """Renew a point's claims on its candidates, from their likelihoods less what rivals claim."""
        cdef double rivals[MAX_CANDIDATES]
        cdef double worth[MAX_CANDIDATES]
        cdef Py_ssize_t c, start = self.first[i], count = self.first[i + 1] - start
        cdef double* column_total = &self.column_total[0]
        cdef double* claim = &self.claim[start]
        cdef const double* likelihood = &self.likelihood[start]
        cdef const index_t* candidate = &self.candidate[start]
        cdef double total = ALONE
        for c in range(count):
            rivals[c] = max(ALONE, column_total[candidate[c]] - claim[c])
            worth[c] = likelihood[c] / rivals[c]
            total += worth[c]
        self.row_total[i] = total
        for c in range(count):
            claim[c] = likelihood[c] / max(ALONE, total - worth[c])
            column_total[candidate[c]] = rivals[c] + claim[c]
            if is_last:
                self.probability[start + c] = worth[c] / total

    cdef void summarise(self, double noise) noexcept nogil:
        """The gradient (``pull``) and curvature (``stiffness``) of each point's log likelihood at its prediction.

        ``weight`` is the curvature that it would have if its candidates agreed.
        """
        cdef Py_ssize_t i, e, axis, n_vague = 0, d = self.d, last = self.first[self.n] - 1
        cdef double core, tail, near, far, nears, fars, near_squares, far_squares, x, y, scatter
        cdef double squares = 0, freedom = 0, expected = 0
        cdef const double* target
        for i in range(self.n):
            core, tail = self.core[i], self.tail[i]
            nears = fars = near_squares = far_squares = x = y = 0
            for axis in range(2, d):
                self.pull[axis, i] = 0
            for e in range(self.first[i], self.first[i + 1]):
                far = self.probability[e] * self.tail_share[e] * tail
                near = self.probability[e] * (1 - self.tail_share[e]) * core
                nears, near_squares = nears + near, near_squares + near * core * self.squares[e]
                fars, far_squares = fars + far, far_squares + far * tail * self.squares[e]
                prefetch(&self.target[self.candidate[min(e + AHEAD, last)], 0])
                target = &self.target[self.candidate[e], 0]
                x += (near + far) * (target[0] - self.centre[0, i])
                y += (near + far) * (target[1] - self.centre[1, i])
                for axis in range(2, d):
                    self.pull[axis, i] += (near + far) * (target[axis] - self.centre[axis, i])
            self.pull[0, i], self.pull[1, i] = x, y
            scatter = near_squares + far_squares - squared_length(self.grain, self.pull, i)
            self.weight[i], self.stiffness[i] = nears + fars, nears + fars - scatter / self.dims
            squares += near_squares + far_squares * self.tail_width
            freedom += nears + fars * self.tail_width
            expected += 1 - 1 / self.row_total[i]
            n_vague += self.vague[i]
        self.noise_squares, self.noise_freedom = noise * noise * squares, noise * self.dims * freedom
        self.expected, self.n_vague = expected, n_vague

    cdef double log_partition(self) noexcept nogil:
        """The Bethe estimate of the log of the summed likelihoods of all assignments."""
        cdef Py_ssize_t i, e
        cdef double p, total = 0
        for e in range(self.first[self.n]):
            self.column_rest[self.candidate[e]] = 1
        for i in range(self.n):
            total -= x_log_x(1 / self.row_total[i])
            for e in range(self.first[i], self.first[i + 1]):
                p = self.probability[e]
                if p > 1e-6:
                    total += p * log(self.likelihood[e] / p) + x_log_x(1 - p)
                    self.column_rest[self.candidate[e]] -= p
        for e in range(self.first[self.n]):
            total -= x_log_x(self.column_rest[self.candidate[e]])
            self.column_rest[self.candidate[e]] = 1  # so that each target counts once
        return total


cdef wide_void mix(
    Py_ssize_t count, double* near, const double* near_exponent, double* far, const double* far_exponent
) noexcept nogil:
    """From the peaks of two Gaussians, leave their sum in ``near`` and the second's share of it in ``far``."""
    cdef Py_ssize_t e
    cdef double core, tail
    for e in range(count):
        core, tail = near[e] * decay(near_exponent[e]), far[e] * decay(far_exponent[e])
        near[e], far[e] = core + tail, tail / (core + tail + 1e-300)


cdef inline double grained_distance(Grain grain, const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double total = product(grain, a[0] - b[0], a[1] - b[1])
    for axis in range(2, d):
        total += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return total


cdef inline double gaussian_peak(double precision, double dims) noexcept nogil:
    cdef double flat = precision * (0.5 / M_PI)
    return flat if dims == 2 else flat * sqrt(flat) if dims == 3 else pow(flat, dims / 2)


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if 0 < x < 1 else 0
