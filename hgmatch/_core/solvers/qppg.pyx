"""Algorithms 2 and 3 of Cui, Li, Qi and Yan (2017): for a rising sigma, projected gradient steps on

    min  theta(x) = -(scale A x^3 / 6 + unary . x) + sigma |h(x)|^2 / 2   over 0 <= x <= M,

where h holds the excess of each row sum over 1 and, if asked, of each column sum.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from ..common cimport PyErr_CheckSignals, index_t
from ..tensor.products cimport Entries
from ..vector cimport bits_of, dot, magnitude, padded, wide_void

# Prior: section 5.1 of the paper.
cdef double RHO = 1e-6
cdef double EPSILON = 1e-2
cdef double BETA = 0.5
cdef double SIGMA_CAP = 1e5
cdef double FAST_GROWTH = 1.3, SLOW_GROWTH = 1.2
cdef double NEARLY_FEASIBLE = 0.1
cdef double SPARSE_ENOUGH = 1.2
cdef enum:
    PATIENCE = 10
    VIOLATION_MEMORY = 5

cdef double GROWN = 2.0  # Tolerance: x has left its start behind once an entry has doubled
cdef double ROUNDING = 1e-12  # Tolerance: nothing below this can be told from 0 in a sum of x
# Budget: after this many halvings a step is below the rounding error of x.
cdef int MAX_HALVINGS = 60
# Budget: entries and variables between two looks for Ctrl-C, which need the GIL: some hundredths of a second.
cdef Py_ssize_t WORK_PER_SIGNAL_CHECK = 5_000_000


@cython.final
cdef class Iterate:
    """A point x with all that does not depend on sigma, so that a step costs one pass over the tensor."""

    cdef double[::1] x, row_excess, column_excess
    cdef double[:, ::1] pull  # row 0 is A x^2 / 2
    cdef double objective, penalty, largest
    cdef Py_ssize_t support

    def __init__(self, Entries entries, Py_ssize_t n_rows, Py_ssize_t n_columns):
        cdef double[:, ::1] row = padded(1, entries.n_variables)
        cdef double[::1] excess = np.zeros(n_rows + n_columns)
        self.x, self.support = row[0, :entries.n_variables], entries.n_variables
        self.x[:], self.largest = 1, 1
        self.pull = np.empty((entries.n_chunks, entries.n_variables))
        self.row_excess, self.column_excess = excess[:n_rows], excess[n_rows:]

    cdef void swap(self, Iterate other) noexcept nogil:
        self.x, other.x = other.x, self.x
        self.pull, other.pull = other.pull, self.pull
        self.row_excess, other.row_excess = other.row_excess, self.row_excess
        self.column_excess, other.column_excess = other.column_excess, self.column_excess
        self.objective, other.objective = other.objective, self.objective
        self.penalty, other.penalty = other.penalty, self.penalty
        self.largest, other.largest = other.largest, self.largest
        self.support, other.support = other.support, self.support


@cython.final
cdef class PenaltyProblem:
    """The state of a run that starts at all ones.

    ``row_floor`` and ``column_floor`` clip each excess from below: -inf makes the constraint an equality, 0 an upper
    bound. Without ``column_floor`` the columns are free. ``reach`` is the largest change of one entry in a step.
    """

    cdef Entries entries, live
    cdef const index_t[::1] block_start, column
    cdef const double[::1] unary, row_floor, column_floor
    cdef double scale, upper, reach
    cdef bint has_columns
    cdef int n_threads
    cdef Iterate current, trial
    cdef double[::1] gradient, direction, gaps, ones
    cdef double[::1] active  # the gradient where x is held at a bound, and 0 elsewhere
    cdef unsigned char[::1] covered  # the live entries suffice while x is 0 outside these variables
    cdef Py_ssize_t n_covered, work
    cdef readonly Py_ssize_t n_steps

    def __init__(
        self, Entries entries, column, unary, row_floor, column_floor,
        double scale, double upper, double reach, int n_threads,
    ):
        self.entries = self.live = entries
        self.block_start, self.column, self.unary = entries._block_start, column, unary
        self.has_columns = column_floor is not None
        self.row_floor, self.column_floor = row_floor, column_floor if self.has_columns else np.empty(0)
        self.scale, self.upper, self.reach, self.n_threads = scale, upper, reach, n_threads
        self.current = Iterate(entries, self.row_floor.shape[0], self.column_floor.shape[0])
        self.trial = Iterate(entries, self.row_floor.shape[0], self.column_floor.shape[0])
        cdef double[:, ::1] rows = padded(5, entries.n_variables)
        cdef Py_ssize_t n = entries.n_variables
        self.gradient, self.direction, self.gaps = rows[0, :n], rows[1, :n], rows[2, :n]
        self.active, self.ones = rows[3, :n], rows[4, :n]
        self.ones[:] = 1
        self.covered, self.n_covered = np.ones(entries.n_variables, np.uint8), entries.n_variables
        with nogil:
            self.evaluate(self.current)

    @property
    def x(self):
        return np.asarray(self.current.x)

    @property
    def pull(self):
        """The gradient of the objective at x."""
        return self.scale * np.asarray(self.current.pull[0]) + np.asarray(self.unary)

    def run(
        self, double sigma, double tol, Py_ssize_t max_steps, Py_ssize_t inner_steps, Py_ssize_t n_matches, report,
        *, bint rescaled, bint brief, bint may_stall,
    ):
        """Algorithm 2. Return why it ended: "converged", "stalled" or "max_steps".

        A run has stalled if x has become feasible with nothing pruned, so that it can only crawl from there.
        ``report`` is None, or is called with the step's number, x and sigma.
        """
        # With the paper's cap, x can outgrow the penalty and keep its full support for ever.
        cdef double cap = INFINITY if rescaled else max(SIGMA_CAP, sigma)
        cdef double change, violation, largest, peak = 0
        cdef double[VIOLATION_MEMORY] recent_violations = [0, 0, 0, 0, 0]
        cdef Py_ssize_t _, before, unchanged = 0, idle = 0
        cdef bint pruning, sparse, still, past_peak, stuck
        with nogil:
            while self.n_steps < max_steps:
                before, change = self.current.support, 0
                for _ in range(inner_steps):
                    change = max(change, self.step(sigma, tol))
                self.n_steps += 1
                if report is not None:
                    with gil:
                        report(self.n_steps, self.x, sigma)

                violation, largest = self.violation(), self.current.largest
                peak = max(peak, largest)
                pruning = self.current.support < self.entries.n_variables or sigma >= cap
                unchanged = unchanged + 1 if pruning and self.current.support == before else 0
                idle = idle + 1 if not pruning and violation < NEARLY_FEASIBLE else 0

                sparse = self.current.support < SPARSE_ENOUGH * n_matches
                still = rescaled and ((change <= tol and violation < NEARLY_FEASIBLE) or self.is_pinned(sigma, tol))
                past_peak = brief and peak > GROWN and largest < peak
                # Where constraints leave some row no partner of its own, its block stays empty at any sigma.
                # But an x that a step has just emptied feels no pull either, and will grow again.
                stuck = rescaled and self.current.objective > 0 and self.is_pinned(sigma * tol, tol)
                stuck |= unchanged >= PATIENCE or (rescaled and idle >= PATIENCE * PATIENCE)  # or answers tie
                if ((sparse or still) and not self.has_empty_block()) or past_peak or stuck:
                    with gil:
                        return "converged"
                if may_stall and idle >= PATIENCE:
                    with gil:
                        return "stalled"
                recent_violations[self.n_steps % VIOLATION_MEMORY] = violation
                sigma = min(cap, sigma * growth(violation, recent_violations))
        return "max_steps"

    cdef double violation(self) noexcept nogil:
        """The sum of |h|."""
        return absolute_sum(self.current.row_excess) + absolute_sum(self.current.column_excess)

    cdef bint has_empty_block(self) noexcept nogil:
        """Whether a row or column that must sum to 1 is all zero."""
        return has_empty(self.current.row_excess) or has_empty(self.current.column_excess)

    cdef bint is_pinned(self, double sigma, double tol) noexcept nogil:
        """Whether the penalty is so heavy that the tensor can no longer move x by ``tol``."""
        cdef Py_ssize_t v
        for v in range(self.unary.shape[0]):
            if not self.scale * self.current.pull[0, v] + self.unary[v] <= max(tol, ROUNDING) * sigma:
                return False
        return True

    cdef double step(self, double sigma, double tol) except -1 nogil:
        """Algorithm 3, once. Return the largest change in x: 0 if x is stationary within ``tol``."""
        cdef double change, slope, alpha = 1
        cdef int _
        find_direction(self, sigma, tol, &slope)
        self.heed_signals(self.entries.n_variables)
        if slope > 0:
            return 0
        for _ in range(MAX_HALVINGS):
            project(self, alpha, &change)
            if self.n_covered < self.covered.shape[0] and wakes(self.trial, self.covered):
                self.cover(self.trial, self.entries)
            self.evaluate(self.trial)
            self.heed_signals(self.entries.n_entries + self.entries.n_variables)
            if self.descends(sigma, alpha * slope):
                self.current.swap(self.trial)
                if 0 < 2 * self.current.support <= self.n_covered:
                    self.covered[:] = False
                    self.cover(self.current, self.live)
                return change
            alpha *= BETA
        return 0

    cdef int heed_signals(self, Py_ssize_t work) except -1 nogil:
        self.work += work
        if self.work > WORK_PER_SIGNAL_CHECK:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef void evaluate(self, Iterate point) noexcept nogil:
        cdef Py_ssize_t v
        self.live.gradient_into(point.x, point.pull, self.n_threads)
        add_up(self, point)
        point.penalty = sums_to_excess(point.row_excess, self.row_floor)
        if self.has_columns:
            point.column_excess[:] = 0
            for v in range(point.x.shape[0]):
                point.column_excess[self.column[v]] += point.x[v]
            point.penalty += sums_to_excess(point.column_excess, self.column_floor)

    cdef bint descends(self, double sigma, double expected) noexcept nogil:
        """The Armijo condition of step 4; ``expected`` is the free part of its right-hand side."""
        expected += dot(&self.active[0], &self.gaps[0], self.gaps.shape[0])
        return (
            sigma * (self.trial.penalty - self.current.penalty) - (self.trial.objective - self.current.objective)
            <= RHO * expected
        )

    cdef int cover(self, Iterate point, Entries entries) except -1 nogil:
        """Add a point's support to what is covered, and keep alive only those of the entries that this needs."""
        cdef Py_ssize_t v, count = 0
        cdef const double* x = &point.x[0]
        cdef unsigned char* covered = &self.covered[0]
        for v in range(self.covered.shape[0]):
            covered[v] |= x[v] > 0
            count += covered[v]
        with gil:
            self.live, self.n_covered = entries.within(self.covered), count
        return 0


cdef wide_void add_up(PenaltyProblem problem, Iterate point) noexcept nogil:
    """The objective, and the sum of each row."""
    cdef Py_ssize_t i, start, n = point.x.shape[0]
    cdef const double* x = &point.x[0]
    cdef double* ones = &problem.ones[0]
    point.objective = problem.scale * dot(x, &point.pull[0, 0], n) / 3 + dot(x, &problem.unary[0], n)
    for i in range(problem.row_floor.shape[0]):
        start = problem.block_start[i]
        point.row_excess[i] = dot(x + start, ones, problem.block_start[i + 1] - start)


cdef wide_void find_direction(PenaltyProblem problem, double sigma, double tol, double* slope) noexcept nogil:
    """Steps 1 to 3. ``slope`` is that along the free part of the direction, or +inf if x is stationary."""
    cdef Py_ssize_t i, v, n = problem.gradient.shape[0]
    cdef const double* x = &problem.current.x[0]
    cdef double* g = &problem.gradient[0]
    cdef double* gaps = &problem.gaps[0]
    cdef double* active = &problem.active[0]
    cdef double* direction = &problem.direction[0]
    cdef double push, gap, margin, free_squares, eta, scale = problem.scale, upper = problem.upper
    cdef int64_t steepest = 0
    for i in range(problem.row_floor.shape[0]):
        push = sigma * problem.current.row_excess[i]
        for v in range(problem.block_start[i], problem.block_start[i + 1]):
            g[v] = push - scale * problem.current.pull[0, v] - problem.unary[v]
    for v in range(n if problem.has_columns else 0):
        g[v] += sigma * problem.current.column_excess[problem.column[v]]
    for v in range(n):
        gaps[v] = x[v] - clip(x[v] - g[v], upper)
    margin = min(EPSILON, sqrt(dot(gaps, gaps, n)))

    for v in range(n):
        push = g[v]
        gap = x[v] if push > 0 else upper - x[v]  # to the bound that the gradient pushes towards
        active[v], gaps[v] = push if gap <= margin else 0, gap
    for v in range(n):
        gaps[v], direction[v] = min(gaps[v], fabs(active[v])), 0 if active[v] else g[v]
        steepest = max(steepest, bits_of(fabs(direction[v])))
    free_squares = dot(direction, direction, n)
    if not sqrt(dot(gaps, gaps, n) + free_squares) > tol:
        slope[0] = INFINITY
        return

    eta = problem.reach / magnitude(steepest) if steepest else 0
    for v in range(n):
        push, gap = -eta * direction[v], (0 if active[v] > 0 else upper) - x[v]
        direction[v] = gap if active[v] else push
    slope[0] = -eta * free_squares


cdef wide_void project(PenaltyProblem problem, double alpha, double* change) noexcept nogil:
    """Move the trial point along the direction. Its moves go to ``gaps``, and the longest to ``change``."""
    cdef const double* x = &problem.current.x[0]
    cdef const double* direction = &problem.direction[0]
    cdef double* moved = &problem.trial.x[0]
    cdef double* gaps = &problem.gaps[0]
    cdef Py_ssize_t v, support = 0
    cdef double new, upper = problem.upper
    cdef int64_t longest = 0, largest = 0
    for v in range(problem.gaps.shape[0]):
        new = clip(x[v] + alpha * direction[v], upper)
        moved[v], gaps[v] = new, new - x[v]
    for v in range(problem.gaps.shape[0]):
        longest, largest = max(longest, bits_of(fabs(gaps[v]))), max(largest, bits_of(moved[v]))
        support += bits_of(moved[v]) > 0
    change[0], problem.trial.largest, problem.trial.support = magnitude(longest), magnitude(largest), support


cdef bint wakes(Iterate point, const unsigned char[::1] covered) noexcept nogil:
    """Whether a point has a positive entry that is not covered."""
    cdef Py_ssize_t v
    cdef int64_t woken = 0
    for v in range(covered.shape[0]):
        woken |= bits_of(fabs(point.x[v])) & (<int64_t>covered[v] - 1)
    return woken != 0


cdef double growth(double violation, const double *recent_violations) noexcept nogil:
    """Equation 5.1: the factor on sigma."""
    cdef int k
    if violation >= NEARLY_FEASIBLE:
        return FAST_GROWTH
    for k in range(VIOLATION_MEMORY):
        if violation < recent_violations[k]:
            return 1
    return SLOW_GROWTH


cdef inline double clip(double value, double upper) noexcept nogil:
    return min(max(value, 0.0), upper)


cdef double sums_to_excess(double[::1] sums, const double[::1] floor) noexcept nogil:
    """Turn sums into h in place, and return |h|^2 / 2."""
    cdef Py_ssize_t i
    cdef double squares = 0
    for i in range(sums.shape[0]):
        sums[i] = max(sums[i] - 1, floor[i])
        squares += sums[i] * sums[i]
    return squares / 2


cdef double absolute_sum(const double[::1] values) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(values.shape[0]):
        total += fabs(values[i])
    return total


cdef bint has_empty(const double[::1] excess) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(excess.shape[0]):
        if excess[i] == -1:
            return True
    return False
