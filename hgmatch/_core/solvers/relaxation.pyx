"""The quadratic penalty problem, solved by proximal gradient steps while its weight sigma rises.

With g the gradient of the score at x, and h(x) the excess of each row and column sum over 1, a step is

    y = keep x + t g,        x <- argmin  |x - y|^2 / 2 + sigma |h(x)|^2 / 2   over 0 <= x <= M.

Its fixed points are those of the score less (1 - keep) |x|^2 / (2 t) and the penalty. While t is small that is
concave, and x is spread out. t then grows as fast as x can follow, and x sharpens into a matching.

The minimiser is x[i, j] = clip(y[i, j] - r[i] - c[j], 0, M), where a row's multiplier r is sigma times its excess, and
so is a column's c. Newton steps on rows and columns in turn find them, starting from those of the step before.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t

from ..common cimport index_t, offset_t
from ..vector cimport bits_of, dot, wide_void
from .terms cimport (
    Buffers,
    Effort,
    Iterate,
    Pairs,
    Term,
    Variables,
    columns_of,
    draw_below,
    fill_with_unary,
    keep_pairs,
    keep_terms,
)

cdef enum:
    LANES = 16  # Budget: running sums, which a compiler may put in vectors of any width without changing the result
    MAX_ROW_STEPS = 20  # Budget: Newton steps on one row; from a warm start it takes two or three

# Tolerance: a gradient whose spread is below this share of its mean is even, and the rest is rounding error.
cdef double EVEN = 1e-7


cdef struct Schedule:  # `_solvers/penalty.py` explains the fields
    double keep, first_step, largest_step, step_growth, change, sharp_enough, progress, noise, first_noise
    double sigma, sigma_growth, upper, tol, sum_tolerance
    Py_ssize_t patience, max_sweeps, max_steps, inner_steps


cdef struct Side:  # the rows, or the columns
    bint is_equality  # whether their sums must be 1, and not at most 1
    double* multiplier
    double* mean  # of the gradient


@cython.final
cdef class Relaxation(Buffers):
    """``x`` receives the iterate and ``scratch`` is overwritten; both have one number per variable.

    ``noise`` holds exponential variates, more than a row is long. ``n_in_use`` counts the rows and the columns that
    have an allowed pair.
    """

    cdef const Pairs* pairs
    cdef Effort effort
    cdef void** terms
    cdef Py_ssize_t n_terms, n_offsets, n_matches
    cdef const double* noise
    cdef public uint64_t random_state
    cdef double* x
    cdef double* y
    cdef Iterate iterate
    cdef offset_t* support_first
    cdef index_t* support_slot
    cdef double* support_value
    cdef Side rows, columns
    # Per column: its allowed pairs; the sum and the number of its positive entries; the number that would be positive
    # if its multiplier fell by `reach`, which is the most that it may.
    cdef double* n_allowed
    cdef double* total
    cdef double* count
    cdef double* wide_count
    cdef double* reach
    cdef double* gathered  # scratch, a row long
    cdef double* shifted
    cdef double last_t
    cdef double spread  # the root mean square of the centred gradient
    cdef double density  # the mean of x over the allowed pairs, once it is feasible
    cdef double squares, mass, moved  # |x|^2, the sum of x, and the length of the last step

    def __init__(self, Variables variables, Effort effort, list terms, x, scratch, noise, n_in_use):
        cdef const Pairs* pairs = keep_pairs(self, variables)
        cdef Py_ssize_t n1 = pairs.n_rows, n2 = pairs.n_columns
        self.pairs, self.effort = pairs, effort
        self.terms, self.n_terms = keep_terms(self, terms), len(terms)
        self.noise, self.n_offsets = <double*>self.keep(noise, "f8"), len(noise) - pairs.longest_row
        self.iterate.x = self.x = <double*>self.keep(x, "f8")
        self.y = <double*>self.keep(scratch, "f8")
        self.iterate.support.first = self.support_first = <offset_t*>self.zeros(n1 + 1, "i8")
        self.iterate.support.column = self.support_slot = <index_t*>self.zeros(pairs.size + 1, "i4")
        self.iterate.support.value = self.support_value = <double*>self.zeros(pairs.size + 1, "f8")
        n_rows, n_columns = n_in_use
        self.n_matches = min(n_rows, n_columns) if pairs.one_to_one else n_rows
        self.rows = Side(not pairs.partial and n_rows == self.n_matches, self.numbers(n1), self.numbers(n1))
        fill_columns = pairs.one_to_one and not pairs.partial and n_columns == self.n_matches
        self.columns = Side(fill_columns, self.numbers(n2), self.numbers(n2))
        self.n_allowed, self.total, self.count = self.numbers(n2), self.numbers(n2), self.numbers(n2)
        self.wide_count, self.reach = self.numbers(n2), self.numbers(n2)
        self.gathered, self.shifted = self.numbers(pairs.longest_row), self.numbers(pairs.longest_row + LANES)

    cdef double* numbers(self, Py_ssize_t size) except NULL:
        return <double*>self.zeros(size, "f8")

    def run(self, Schedule schedule, report=None):
        """Run from a uniform x. Return the number of steps, the last sigma, and whether the run ended by itself.

        ``report`` is called with the number and sigma of each step but the last.
        """
        cdef Py_ssize_t _, n_steps = 0, n_idle = 0
        cdef double step = schedule.first_step, sigma = schedule.sigma, sharpness, goal = 1
        cdef double shortest = INFINITY, longest = 0, sharpest = 0
        cdef bint has_ended
        with nogil:
            self.reset()
            while True:
                for _ in range(schedule.inner_steps):
                    self.advance(&schedule, step, sigma)
                    if self.moved < schedule.tol:
                        break
                n_steps += 1
                sharpness = self.sharpness()
                if n_steps == 1:  # rows with one allowed pair are sharp from the start
                    goal = sharpness + schedule.sharp_enough * (1 - sharpness)
                n_idle += 1
                # After noise or too long a step, x spreads out while the step shrinks. Progress counts from there.
                if schedule.progress * step < shortest:
                    n_idle, sharpest, shortest, longest = 0, sharpness, step, step
                elif sharpness > schedule.progress * sharpest or step > schedule.progress * longest:
                    n_idle = 0
                    sharpest, longest = max(sharpest, sharpness), max(longest, step)
                has_ended = sharpness >= goal or self.moved <= schedule.tol
                has_ended |= n_idle >= schedule.patience
                if has_ended or n_steps == schedule.max_steps:
                    break
                if report is not None:
                    with gil:
                        report(n_steps, sigma)
                if n_steps > 1:  # the first step leaves the uniform start, and is long whatever t is
                    step *= clip(sqrt(schedule.change * sqrt(self.squares) / self.moved), 0.5, schedule.step_growth)
                    step = min(step, schedule.largest_step)
                sigma *= schedule.sigma_growth
        return n_steps, sigma, has_ended

    def gradient(self):
        """Leave the gradient at the present x in ``scratch``."""
        with nogil:
            self.iterate.is_uniform = False
            self.list_support()
            self.find_gradient()

    cdef double sharpness(self) noexcept nogil:
        """|x|^2 over the sum of x, which is 1 for a matching. An x with too large a sum is scaled down first."""
        if self.mass <= 0:
            return 0
        return self.squares / self.mass * min(self.n_matches / self.mass, 1.0)

    cdef void reset(self) noexcept nogil:
        cdef Py_ssize_t i, j, v
        cdef double value = self.n_matches / <double>self.pairs.size
        for v in range(self.pairs.size):
            self.x[v] = value
        for i in range(self.pairs.n_rows):
            self.rows.multiplier[i] = 0
        for j in range(self.pairs.n_columns):
            self.columns.multiplier[j], self.reach[j] = 0, value
        self.iterate.is_uniform = True
        self.list_support()

    cdef int find_gradient(self) except -1 nogil:
        cdef Py_ssize_t t
        fill_with_unary(self.pairs, self.y)
        for t in range(self.n_terms):
            (<Term>self.terms[t]).add_gradient(&self.iterate, self.y)
        return 0

    cdef int advance(self, const Schedule* schedule, double step, double sigma) except -1 nogil:
        """One step. ``step`` is the length of t g, once centred, over that of a matching."""
        cdef Py_ssize_t sweep, work = self.pairs.size + 20 * self.pairs.n_rows
        self.find_gradient()
        centre(self)
        self.effort.spend(3 * work)
        cdef double typical = step * sqrt(self.density)  # of an entry of t g
        cdef double noise = schedule.noise * typical
        if self.iterate.is_uniform:
            noise += schedule.first_noise * self.density
        cdef double t = typical / self.spread if self.spread > 0 else 0
        if not self.iterate.is_uniform and self.last_t > 0:
            self.scale_multipliers(clip(t / self.last_t, 0.25, 4))
        self.last_t = t
        move(self, schedule.keep, t, noise)
        for sweep in range(1, schedule.max_sweeps + 1):
            solve_rows(self, schedule, 1 / sigma)
            self.effort.spend(2 * work)
            if sweep == schedule.max_sweeps or self.columns_hold(1 / sigma, schedule.sum_tolerance):
                break
            self.improve_columns(1 / sigma)
        take_minimiser(self, schedule.upper)
        self.iterate.is_uniform = False
        self.list_support()
        return self.effort.spend(3 * work)

    cdef void scale_multipliers(self, double factor) noexcept nogil:
        """They mostly balance t g, so they are a better start for having followed t."""
        cdef Py_ssize_t i, j
        for i in range(self.pairs.n_rows):
            self.rows.multiplier[i] *= factor
        for j in range(self.pairs.n_columns):
            self.columns.multiplier[j] *= factor

    cdef bint columns_hold(self, double softness, double tolerance) noexcept nogil:
        """Whether the columns' multipliers fit their sums, in the root mean square."""
        cdef Py_ssize_t j
        cdef double residual, squares = 0
        for j in range(self.pairs.n_columns):
            residual = self.total[j] - 1 - softness * self.columns.multiplier[j]
            if self.n_allowed[j] and (self.columns.is_equality or residual > 0 or self.columns.multiplier[j] > 0):
                squares += residual * residual
        return not self.pairs.one_to_one or squares <= tolerance * tolerance * self.n_matches

    cdef void improve_columns(self, double softness) noexcept nogil:
        """A Newton step on each column, which cannot overshoot.

        A falling multiplier wakes entries that are zero, perhaps hundreds at once. So it falls by `reach` at most, and
        its step counts all entries within that distance.
        """
        cdef double* multiplier = self.columns.multiplier
        cdef Py_ssize_t j
        cdef double residual, rise
        for j in range(self.pairs.n_columns):
            if not self.n_allowed[j]:
                continue
            residual = self.total[j] - 1 - softness * multiplier[j]
            if residual > 0:
                rise = residual / (self.count[j] + softness)
            else:
                rise = max(residual / (self.wide_count[j] + softness), -self.reach[j])
            if not self.columns.is_equality:
                rise = max(rise, -multiplier[j])
            multiplier[j] += rise
            self.reach[j] = max(3 * fabs(rise), 0.25 / (self.wide_count[j] + 1))

    cdef void list_support(self) noexcept nogil:
        cdef index_t* slots = self.support_slot
        cdef double* values = self.support_value
        cdef const double* x
        cdef Py_ssize_t i, n, group, slot, count = 0
        for i in range(self.pairs.n_rows):
            x, n = self.x + self.pairs.first[i], self.pairs.first[i + 1] - self.pairs.first[i]
            for group in range((n + LANES - 1) // LANES):
                if LANES * (group + 1) <= n and are_zero(x + LANES * group):
                    continue
                for slot in range(LANES * group, min(LANES * (group + 1), n)):
                    slots[count], values[count] = slot, x[slot]
                    count += bits_of(x[slot]) > 0
            self.support_first[i + 1] = count

    cdef inline const double* by_slot(self, Py_ssize_t i, const double* by_column) noexcept nogil:
        """A number for each column, in the order of row i's variables."""
        if self.pairs.is_full:
            return by_column
        cdef const index_t* columns = columns_of(self.pairs, i)
        cdef Py_ssize_t slot
        for slot in range(self.pairs.first[i + 1] - self.pairs.first[i]):
            self.gathered[slot] = by_column[columns[slot]]
        return self.gathered


cdef inline double clip(double value, double least, double most) noexcept nogil:
    return min(max(value, least), most)


cdef inline bint are_zero(const double* x) noexcept nogil:
    """Whether the next LANES numbers are."""
    cdef Py_ssize_t lane
    cdef uint64_t bits = 0
    for lane in range(LANES):
        bits |= bits_of(x[lane])
    return bits == 0


cdef wide_void add_up(
    double* z, Py_ssize_t n, double shift, double least, double most, double* total, double* count
) noexcept nogil:
    """The sum and the number of those ``z - shift`` that exceed ``least``, each at most ``most``. It pads z."""
    cdef double[LANES] totals, counts
    cdef Py_ssize_t group, lane
    cdef double value, all_totals = 0, all_counts = 0
    for lane in range(LANES):
        totals[lane] = counts[lane] = 0
        z[n + lane] = -INFINITY
    for group in range((n + LANES - 1) // LANES):
        for lane in range(LANES):
            value = z[LANES * group + lane] - shift
            totals[lane] += min(value, most) if value > least else 0.0
            counts[lane] += 1.0 if value > least else 0.0
    for lane in range(LANES):
        all_totals += totals[lane]
        all_counts += counts[lane]
    total[0], count[0] = all_totals, all_counts


cdef wide_void centre(Relaxation self) noexcept nogil:
    """Find the gradient's means over rows and columns, and its spread about them.

    Where a side's sums are fixed, its means add a constant to the score. They are then left out of the step.
    """
    cdef const Pairs* pairs = self.pairs
    cdef double* z = self.shifted
    cdef double* column_means = self.columns.mean
    cdef double* n_allowed = self.n_allowed
    cdef const double* g
    cdef const double* means
    cdef const index_t* columns
    cdef Py_ssize_t i, j, n
    cdef double total, count, mean, squares = 0, grand_total = 0, grand_count = 0
    for j in range(pairs.n_columns):
        column_means[j] = n_allowed[j] = 0
    for i in range(pairs.n_rows):
        g, n, columns = self.y + pairs.first[i], pairs.first[i + 1] - pairs.first[i], columns_of(pairs, i)
        for j in range(n):
            z[j] = g[j]
        add_up(z, n, 0, -INFINITY, INFINITY, &total, &count)
        self.rows.mean[i] = mean = total / max(count, 1.0)
        grand_total += total
        grand_count += count
        if pairs.is_full:
            for j in range(n):
                column_means[j] += g[j] - mean if g[j] > -INFINITY else 0.0
                n_allowed[j] += 1.0 if g[j] > -INFINITY else 0.0
        else:
            for j in range(n):
                column_means[columns[j]] += g[j] - mean
                n_allowed[columns[j]] += 1
    for j in range(pairs.n_columns):
        column_means[j] /= max(n_allowed[j], 1.0)
    for i in range(pairs.n_rows):
        g, n, mean = self.y + pairs.first[i], pairs.first[i + 1] - pairs.first[i], self.rows.mean[i]
        means = self.by_slot(i, column_means)
        for j in range(n):
            z[j] = g[j] - mean - means[j] if g[j] > -INFINITY else 0.0
        squares += dot(z, z, n)
    mean = grand_total / grand_count
    self.spread, self.density = max(sqrt(squares / grand_count), EVEN * fabs(mean)), self.n_matches / grand_count
    if not self.rows.is_equality:
        for i in range(pairs.n_rows):
            self.rows.mean[i] = 0
        for j in range(pairs.n_columns):
            column_means[j] += mean
    if not self.columns.is_equality:
        for j in range(pairs.n_columns):
            column_means[j] = 0


cdef wide_void move(Relaxation self, double keep, double t, double amplitude) noexcept nogil:
    """Turn the gradient into y, with some noise that breaks ties. A forbidden pair stays at -inf."""
    cdef const Pairs* pairs = self.pairs
    cdef double* y
    cdef const double* x
    cdef const double* means
    cdef const double* noise
    cdef Py_ssize_t i, j
    cdef double mean, value
    for i in range(pairs.n_rows):
        y, x, mean = self.y + pairs.first[i], self.x + pairs.first[i], self.rows.mean[i]
        means = self.by_slot(i, self.columns.mean)
        noise = self.noise + draw_below(&self.random_state, self.n_offsets)
        for j in range(pairs.first[i + 1] - pairs.first[i]):
            value = keep * x[j] + t * (y[j] - mean - means[j]) + amplitude * (noise[j] - 1)
            y[j] = value if y[j] > -INFINITY else -INFINITY


cdef wide_void solve_rows(Relaxation self, const Schedule* schedule, double softness) noexcept nogil:
    """Find each row's multiplier, given the columns', and add up the columns. ``softness`` is 1 / sigma."""
    cdef const Pairs* pairs = self.pairs
    cdef double* z = self.shifted
    cdef double* totals = self.total
    cdef double* counts = self.count
    cdef double* wide_counts = self.wide_count
    cdef const double* reach = self.reach
    cdef const double* y
    cdef const double* prices
    cdef const index_t* columns
    cdef Py_ssize_t _, i, j, n
    cdef double total, count, top, before, multiplier, value, upper = schedule.upper
    for j in range(pairs.n_columns):
        totals[j] = counts[j] = wide_counts[j] = 0
    for i in range(pairs.n_rows):
        y, n, columns = self.y + pairs.first[i], pairs.first[i + 1] - pairs.first[i], columns_of(pairs, i)
        prices, multiplier = self.by_slot(i, self.columns.multiplier), self.rows.multiplier[i]
        for j in range(n):
            z[j] = y[j] - prices[j]
        for _ in range(MAX_ROW_STEPS):
            before = multiplier
            add_up(z, n, multiplier, 0, upper, &total, &count)
            if count:
                multiplier += (total - 1 - softness * multiplier) / (count + softness)
            else:  # as if only the largest entry woke
                top = -INFINITY
                for j in range(n):
                    top = max(top, z[j])
                multiplier = max((top - 1) / (1 + softness), -1 / softness)
            if not self.rows.is_equality:
                multiplier = max(multiplier, 0.0)
            if fabs(multiplier - before) * max(count, 1.0) <= schedule.sum_tolerance:
                break
        self.rows.multiplier[i] = multiplier
        if pairs.is_full:
            for j in range(n):
                value = z[j] - multiplier
                totals[j] += clip(value, 0, upper)
                counts[j] += 1.0 if value > 0 else 0.0
            for j in range(n):
                wide_counts[j] += 1.0 if z[j] + reach[j] > multiplier else 0.0
        else:
            for j in range(n):
                value = z[j] - multiplier
                totals[columns[j]] += clip(value, 0, upper)
                counts[columns[j]] += value > 0
                wide_counts[columns[j]] += z[j] + reach[columns[j]] > multiplier


cdef wide_void take_minimiser(Relaxation self, double upper) noexcept nogil:
    """Set x from y and the multipliers."""
    cdef const Pairs* pairs = self.pairs
    cdef double* z = self.shifted
    cdef double* x
    cdef const double* y
    cdef const double* prices
    cdef Py_ssize_t i, j, n
    cdef double multiplier, total, count, moved = 0
    self.squares = self.mass = 0
    for i in range(pairs.n_rows):
        x, y, n = self.x + pairs.first[i], self.y + pairs.first[i], pairs.first[i + 1] - pairs.first[i]
        prices, multiplier = self.by_slot(i, self.columns.multiplier), self.rows.multiplier[i]
        for j in range(n):
            z[j] = clip(y[j] - prices[j] - multiplier, 0, upper)
        for j in range(n):
            x[j] -= z[j]
        moved += dot(x, x, n)
        for j in range(n):
            x[j] = z[j]
        add_up(z, n, 0, 0, INFINITY, &total, &count)
        self.squares += dot(x, x, n)
        self.mass += total
    self.moved = sqrt(moved)
