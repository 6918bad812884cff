"""Share the targets among predicted positions: who may be whose partner, and how likely.

Source point i is predicted at ``centre[:, i]`` with the variance ``spread[i]``, and seen with noise that has a
heavy tail. Any point may go without a partner. The one-to-one marginals come from belief propagation
(Williams and Lau, "Approximate evaluation of marginal association probabilities with belief propagation", 2014).
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, expf, log, pow, sqrt

from .common cimport index_t
from .pair_odds cimport PairOdds
from .point_grid cimport PointGrid

cdef enum:
    MAX_CANDIDATES = 64  # a prediction with more targets in reach says nothing about the warp
    MAX_DIMENSIONS = 64

# A pair is left out if its squared distance is this many standard deviations above what a partner's would be.
cdef double CORE_GATE = 4, TAIL_GATE = 3
cdef double TAIL = 0.1  # the share of points that are placed worse than the others
cdef double TAIL_SPREAD = 4  # their predictions' variance counts this many times: warps are rougher than the model


cdef class Association:
    """For these source ``points``. ``target`` has ``density`` points per unit volume of ``dims`` dimensions."""

    def __init__(self, points, PointGrid grid, target, density, PairOdds odds, double dims):
        if grid.d > MAX_DIMENSIONS:
            raise ValueError(f"at most {MAX_DIMENSIONS} dimensions fit, not {grid.d}")
        self.points, self.grid, self.target, self.density = np.array(points, np.int32), grid, target, density
        self.odds, self.d, self.dims, self.grain = odds, grid.d, dims, Grain(1, 0, 1)
        self.n = n = len(points)
        self.centre, self.pull = np.zeros((2, self.d, n))
        self.spread, self.weight, self.stiffness, self.row_total = np.zeros((4, n))
        self.column_total, self.column_rest = np.empty((2, len(target)))  # only the candidates' are ever touched
        self.vague, self.first = np.zeros(n, np.uint8), np.zeros(n + 1, np.int32)
        capacity = n * min(MAX_CANDIDATES, len(target)) + 2
        self.candidate = np.empty(capacity, np.int32)
        self.probability, self.likelihood, self.squares, self.tail_share, self.claim = np.empty((5, capacity))

    def run(self, double noise, double tail_width, double odds, int rounds, double horizon=INFINITY):
        """Associate once, and return `log_partition`."""
        cdef double total
        self.tail_width, self.horizon = tail_width, horizon
        with nogil:
            self.gather(noise, odds)
            self.compete(rounds)
            self.summarise(noise)
            total = self.log_partition()
        return total

    cdef void gather(self, double noise, double odds) noexcept nogil:
        """List each point's candidates, with their likelihood against staying alone."""
        cdef Py_ssize_t i, e, found, count = 0
        cdef double core, tail, core_peak, tail_peak, near, far, prior = 1
        cdef double core_gate = self.dims + CORE_GATE * sqrt(2 * self.dims)
        cdef double tail_gate = self.dims + TAIL_GATE * sqrt(2 * self.dims)
        cdef double* squares = &self.squares[0]
        cdef index_t* candidate = &self.candidate[0]
        self.n_waiting = 0
        for i in range(self.n):
            self.vague[i], self.first[i + 1] = True, count
            if not self.spread[i] <= self.horizon:
                self.n_waiting += 1
                continue
            core, tail = self.spread[i] + noise, TAIL_SPREAD * self.spread[i] + self.tail_width * noise
            found = self.look_up(i, max(core_gate * core, tail_gate * tail))
            if found > MAX_CANDIDATES:
                continue
            core_peak = odds * (1 - TAIL) * gaussian_peak(core, self.dims)
            tail_peak = odds * TAIL * gaussian_peak(tail, self.dims)
            core, tail = -0.5 / core, -0.5 / tail
            for e in range(self.first[i], self.first[i] + found):
                if not self.odds.is_even:
                    prior = self.odds.of(self.points[i], candidate[e])
                near, far = core_peak * expf(core * squares[e]), tail_peak * expf(tail * squares[e])
                self.likelihood[count] = prior * (near + far) / self.density[candidate[e]]
                self.tail_share[count] = far / (near + far + 1e-300)
                candidate[count], squares[count] = candidate[e], squares[e]
                count += prior > 0
            self.vague[i], self.first[i + 1] = False, count

    cdef Py_ssize_t look_up(self, Py_ssize_t i, double limit) noexcept nogil:
        """Write the targets whose squared distance, measured with the grain, is below the limit, and count them."""
        cdef double centre[MAX_DIMENSIONS]
        cdef Py_ssize_t axis, e, found, count = 0, d = self.d
        cdef double* squares = &self.squares[self.first[i]]
        cdef index_t* candidate = &self.candidate[self.first[i]]
        cdef const double* target
        cdef double half_trace = (self.grain.xx + self.grain.yy) / 2
        for axis in range(d):
            centre[axis] = self.centre[axis, i]
        if self.odds.is_listed:
            for e in range(self.odds.block_start[self.points[i]], self.odds.block_start[self.points[i] + 1]):
                candidate[count] = self.odds.listed[e]
                squares[count] = grained_distance(self.grain, &self.target[candidate[count], 0], centre, d)
                count += squares[count] < limit
                if count > MAX_CANDIDATES:
                    break
            return count
        found = self.grid.within(
            centre, limit * (half_trace + sqrt(max(half_trace * half_trace - 1, 0.0))), MAX_CANDIDATES, candidate, squares
        )
        if half_trace == 1 or found > MAX_CANDIDATES:
            return found
        for e in range(found):
            target = &self.target[candidate[e], 0]
            candidate[count], squares[count] = candidate[e], grained_distance(self.grain, target, centre, d)
            count += squares[count] < limit
        return count

    cdef void compete(self, int rounds) noexcept nogil:
        """Belief propagation. ``probability`` first holds each pair's likelihood, less what rivals claim of it."""
        cdef Py_ssize_t i, e
        cdef double total
        cdef double* rivals = &self.column_rest[0]
        cdef double* column_total = &self.column_total[0]
        cdef double* claim = &self.claim[0]
        cdef double* probability = &self.probability[0]
        cdef const double* likelihood = &self.likelihood[0]
        cdef const index_t* candidate = &self.candidate[0]
        for e in range(self.first[self.n]):
            column_total[candidate[e]], claim[e] = 1, 0
        for _ in range(rounds):
            for i in range(self.n):
                total = 1
                for e in range(self.first[i], self.first[i + 1]):
                    rivals[candidate[e]] = max(column_total[candidate[e]] - claim[e], 1.0)
                    probability[e] = likelihood[e] / rivals[candidate[e]]
                    total += probability[e]
                self.row_total[i] = total
                for e in range(self.first[i], self.first[i + 1]):
                    claim[e] = likelihood[e] / max(total - probability[e], 1.0)
                    column_total[candidate[e]] = rivals[candidate[e]] + claim[e]
        for i in range(self.n):
            total = 1 / self.row_total[i]
            for e in range(self.first[i], self.first[i + 1]):
                self.probability[e] *= total

    cdef void summarise(self, double noise) noexcept nogil:
        """The gradient (``pull``) and curvature (``stiffness``) of each point's log likelihood at its prediction.

        ``weight`` is the curvature that it would have if its candidates agreed.
        """
        cdef Py_ssize_t i, e, axis
        cdef double core, tail, near, far, weight, weights, scatter, pulled
        self.noise_squares = self.noise_freedom = self.expected = self.n_vague = 0
        for i in range(self.n):
            core, tail = 1 / (self.spread[i] + noise), 1 / (TAIL_SPREAD * self.spread[i] + self.tail_width * noise)
            weights = scatter = 0
            for axis in range(self.d):
                self.pull[axis, i] = 0
            for e in range(self.first[i], self.first[i + 1]):
                far = self.probability[e] * self.tail_share[e] * tail
                near = self.probability[e] * (1 - self.tail_share[e]) * core
                weight = near + far
                weights += weight
                scatter += (near * core + far * tail) * self.squares[e]
                self.noise_squares += noise * noise * (near * core + far * tail * self.tail_width) * self.squares[e]
                self.noise_freedom += noise * (near + far * self.tail_width) * self.dims
                for axis in range(self.d):
                    self.pull[axis, i] += weight * (self.target[self.candidate[e], axis] - self.centre[axis, i])
            pulled = squared_length(self.grain, self.pull, i)
            self.stiffness[i] = weights - (scatter - pulled) / self.dims
            self.weight[i] = weights
            self.expected += 1 - 1 / self.row_total[i]
            self.n_vague += self.vague[i]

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


cdef inline double grained_distance(Grain grain, const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double total = product(grain, a[0] - b[0], a[1] - b[1])
    for axis in range(2, d):
        total += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return total


cdef inline double gaussian_peak(double variance, double dims) noexcept nogil:
    cdef double flat = 1 / (2 * M_PI * variance)
    return flat if dims == 2 else flat * sqrt(flat) if dims == 3 else pow(flat, dims / 2)


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if 0 < x < 1 else 0
