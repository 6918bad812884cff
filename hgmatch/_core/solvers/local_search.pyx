"""Rounding, and local search on a table of gains: the gradient at the current matching, kept up to date.

A visit to a row weighs all its moves at once: to a free column, or to another row's, which then takes the vacated
column or, where matching is partial, goes without. Unless matching is partial, no move changes the number of matches.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, pow, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ..common cimport index_t, offset_t
from .terms cimport (
    Buffers,
    Effort,
    Pairs,
    Term,
    Variables,
    columns_of,
    draw_below,
    fill_with_unary,
    keep_pairs,
    keep_terms,
    variable_of,
)

cdef double ROUNDING = 1e-12  # Tolerance: a gain below this share of the largest held entry may be rounding error
cdef Py_ssize_t MAX_DESCENT_SWEEPS = 1000  # Budget: only a cycle among rounding errors would take so many
# Budget: the logarithm of the temperature may move by about this much in a run, far more than a schedule needs.
cdef double TEMPERATURE_RANGE = 100
cdef double FASTEST_RESPONSE = 0.25  # Tolerance: and by this much in a sweep, since the losses follow it with a lag
cdef Py_ssize_t TRIAL_VISITS = 16  # Budget: for each temperature that is tried as the first
cdef double KICK_TEMPERATURE = 1000  # Prior: so far above the largest held entry, gains no longer matter


cdef struct Move:
    index_t column  # that the row takes, or -1
    bint is_swap  # whether the column's owner takes the vacated one
    double gain


@cython.final
cdef class LocalSearch(Buffers):
    """``table`` is scratch, one number per variable. ``noise`` holds exponential variates, more than a row is long."""

    cdef const Pairs* pairs
    cdef Effort effort
    cdef void** terms
    cdef Py_ssize_t n_terms, n_offsets
    cdef double* table
    cdef const double* noise
    cdef public uint64_t random_state
    cdef readonly double score
    cdef double scale, tolerance  # the largest held entry at the start, and the least gain that counts
    cdef Py_ssize_t n_held  # at the start, and at least 1
    cdef index_t* partner  # per row, or -1
    cdef index_t* best
    cdef index_t* owner  # per column, or -1; always -1 unless matching is one-to-one
    cdef offset_t* held  # per row, its variable
    cdef double* share  # per column: 1 if it is free, else 1/2
    cdef double* both
    cdef double* lost
    cdef index_t* shortlist
    cdef index_t* queue
    cdef index_t* reached_from

    def __init__(self, Variables variables, Effort effort, list terms, table, noise):
        cdef const Pairs* pairs = keep_pairs(self, variables)
        cdef Py_ssize_t n1 = pairs.n_rows, n2 = pairs.n_columns
        self.pairs, self.effort = pairs, effort
        self.terms, self.n_terms = keep_terms(self, terms), len(terms)
        self.table, self.noise = <double*>self.keep(table, "f8"), <double*>self.keep(noise, "f8")
        self.n_offsets = len(noise) - pairs.longest_row
        self.partner, self.best = <index_t*>self.zeros(n1, "i4"), <index_t*>self.zeros(n1, "i4")
        self.owner, self.reached_from = <index_t*>self.zeros(n2, "i4"), <index_t*>self.zeros(n2, "i4")
        self.held, self.queue = <offset_t*>self.zeros(n1, "i8"), <index_t*>self.zeros(n1, "i4")
        self.share, self.both = <double*>self.zeros(n2, "f8"), <double*>self.zeros(n2, "f8")
        self.lost, self.shortlist = <double*>self.zeros(n2, "f8"), <index_t*>self.zeros(n2 + 1, "i4")

    @property
    def indices(self):
        """The column of each row, or -1."""
        return np.array([self.partner[i] for i in range(self.pairs.n_rows)], np.intp)

    def start_at(self, const Py_ssize_t[::1] indices):
        """Begin with a feasible matching."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.pairs.n_rows):
                self.best[i] = indices[i]
            self.load(self.best)

    def start_near(self, const double[::1] x):
        """Begin with a rounding of x: large entries first, then as many further matches as there can be."""
        cdef const Pairs* pairs = self.pairs
        cdef Py_ssize_t i, j, n_matched = 0
        with nogil:
            for i in range(pairs.n_rows):
                self.best[i] = -1
            for j in range(pairs.n_columns):
                self.owner[j] = self.reached_from[j] = -1
            n_matched += self.take_largest(&x[0], 0.5)
            n_matched += self.take_largest(&x[0], 0)
            if not pairs.partial:
                n_matched += self.take_largest(&x[0], -INFINITY)
                for i in range(pairs.n_rows):
                    if self.best[i] < 0 and n_matched < pairs.n_columns:
                        n_matched += self.augment(i)
            self.load(self.best)

    def descend(self):
        """Make the best move of each row in turn, until none gains."""
        with nogil:
            self.run_descent()

    def anneal(self, long long work, double first_rate, double last_rate):
        """Simulated annealing for so many operations, then descent from the best matching seen.

        The temperature is steered so that the share of visits that lose score falls geometrically from ``first_rate``
        to ``last_rate``. That makes the schedule independent of the objective's scale and shape.
        """
        cdef Py_ssize_t i, n_losses, n1 = self.pairs.n_rows
        cdef long long start = self.effort.work
        cdef double temperature, rate, response, before, progress = 0, best_score = self.score
        cdef bint is_at_best = True
        cdef Move move
        with nogil:
            temperature = self.first_temperature()
            while progress < 1:
                rate, n_losses = first_rate * pow(last_rate / first_rate, progress), 0
                for i in range(n1):
                    self.choose(i, temperature, &move)
                    if move.column == self.partner[i]:
                        continue
                    if move.gain < -self.tolerance:
                        n_losses += 1
                        if is_at_best:
                            self.save(self.best)
                            is_at_best = False
                    self.apply(i, move)
                    if self.score > best_score + self.tolerance:
                        best_score, is_at_best = self.score, True
                before, progress = progress, (self.effort.work - start) / <double>work
                response = min(TEMPERATURE_RANGE * (progress - before), FASTEST_RESPONSE)
                temperature *= exp(response * max(1 - n_losses / (rate * self.n_held), -2.0))
                temperature = min(temperature, self.scale)
            if not is_at_best:
                self.return_to(self.best)
            self.run_descent()

    def iterate(self, long long work, Py_ssize_t longest_kick):
        """Iterated descent for so many operations: random moves, descent, and a return if the score has fallen.

        Annealing seldom moves the rows that matter most, where their weights differ widely. A random move does.
        """
        cdef long long end = self.effort.work + work
        cdef Py_ssize_t _, i
        cdef double best_score
        cdef Move move
        with nogil:
            while self.effort.work < end:
                self.save(self.best)
                best_score = self.score
                for _ in range(2 + draw_below(&self.random_state, longest_kick)):
                    i = draw_below(&self.random_state, self.pairs.n_rows)
                    self.choose(i, KICK_TEMPERATURE * self.scale, &move)
                    if move.column != self.partner[i]:
                        self.apply(i, move)
                self.run_descent()
                if self.score < best_score - self.tolerance:
                    self.return_to(self.best)

    cdef double first_temperature(self) except -1 nogil:
        """About the lowest at which moves that lose score begin to be chosen."""
        cdef Py_ssize_t _, n_losses = 0
        cdef double temperature = sqrt(ROUNDING) * self.scale
        cdef Move move
        while n_losses < 2 and temperature < self.scale:
            temperature *= 2
            for _ in range(min(self.pairs.n_rows, TRIAL_VISITS)):
                self.choose(draw_below(&self.random_state, self.pairs.n_rows), temperature, &move)
                n_losses += move.gain < -self.tolerance
        return temperature

    cdef void save(self, index_t* out) noexcept nogil:
        memcpy(out, self.partner, self.pairs.n_rows * sizeof(index_t))

    cdef int return_to(self, const index_t* partner) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.pairs.n_rows):
            if self.partner[i] != partner[i] and self.partner[i] >= 0:
                self.remove(i)
        for i in range(self.pairs.n_rows):
            if self.partner[i] != partner[i]:
                self.add(i, partner[i])
        return 0

    cdef int run_descent(self) except -1 nogil:
        cdef Py_ssize_t _, i, n_idle = 0
        cdef Move move
        for _ in range(MAX_DESCENT_SWEEPS):
            for i in range(self.pairs.n_rows):
                self.choose(i, 0, &move)
                n_idle += 1
                if move.gain > self.tolerance:
                    self.apply(i, move)
                    n_idle = 0
                if n_idle == self.pairs.n_rows:
                    return 0
        return 0

    cdef int choose(self, index_t i, double temperature, Move* move) except -1 nogil:
        """The move of row i with the largest gain plus noise, if that is positive; else a move to where it is.

        The noise is exponential, so a move that loses d stands with probability exp(-d / temperature).
        """
        cdef const Pairs* pairs = self.pairs
        cdef const index_t* columns = columns_of(pairs, i)
        cdef const double* row = self.table + pairs.first[i]
        cdef const double* noise = self.noise + draw_below(&self.random_state, self.n_offsets)
        cdef const double* share = self.share
        cdef double* both = self.both
        cdef index_t* shortlist = self.shortlist
        cdef Py_ssize_t t, slot, count = 0, length = pairs.first[i + 1] - pairs.first[i], work = 30 + 2 * length
        cdef index_t b, k, a = self.partner[i]
        cdef offset_t back
        cdef const double* table = self.table
        cdef const index_t* owner = self.owner
        cdef const offset_t* held = self.held
        cdef double gain, alone, least, highest = 0, current = self.table[self.held[i]] if a >= 0 else 0
        cdef bint is_swap
        cdef Move best = Move(a, False, 0)
        clear_columns(pairs, i, both)
        if pairs.partial:
            clear_columns(pairs, i, self.lost)
        if a >= 0 and pairs.one_to_one:
            for t in range(self.n_terms):
                work += (<Term>self.terms[t]).add_couplings(i, self.partner, both, self.lost)
        if a >= 0 and pairs.partial and temperature * noise[length] > current:
            best, highest = Move(-1, False, -current), temperature * noise[length] - current

        # A swap that gains does so by at least half in one of its rows, and is left to that row.
        # Where the owner is to go without, the move gains no more than this row does.
        least = -INFINITY if a < 0 else current
        for slot in range(length):
            b, shortlist[count] = columns[slot], slot
            count += row[slot] + share[b] * (both[b] + temperature * noise[slot]) >= least
        for t in range(count):
            slot = shortlist[t]
            b = columns[slot]
            gain, k, is_swap = row[slot] - current, owner[b], False
            if k >= 0:
                alone = gain = gain - table[held[k]]
                if a >= 0:
                    back = variable_of(pairs, k, a)
                    gain = gain + table[back] + both[b] if back >= 0 else -INFINITY
                    is_swap = True
                    if pairs.partial and alone + self.lost[b] > gain:
                        gain, is_swap = alone + self.lost[b], False
            if gain + temperature * noise[slot] > highest and b != a:
                best, highest = Move(b, is_swap, gain), gain + temperature * noise[slot]
        move[0] = best
        return self.effort.spend(work + 3 * count)

    cdef int apply(self, index_t i, Move move) except -1 nogil:
        cdef index_t a = self.partner[i], b = move.column
        cdef index_t k = self.owner[b] if b >= 0 else -1
        cdef Py_ssize_t t
        if move.is_swap:
            for t in range(self.n_terms):
                self.effort.spend((<Term>self.terms[t]).swap(self.table, i, a, k, b))
            self.record(i, b)
            self.record(k, a)
            self.score += move.gain
            return 0
        if k >= 0:
            self.remove(k)
        if a >= 0:
            self.remove(i)
        if b >= 0:
            self.add(i, b)
        return 0

    cdef void record(self, index_t i, index_t j) noexcept nogil:
        self.partner[i], self.held[i] = j, variable_of(self.pairs, i, j)
        if self.pairs.one_to_one:
            self.owner[j], self.share[j] = i, 0.5

    cdef int add(self, index_t i, index_t j) except -1 nogil:
        cdef Py_ssize_t t
        self.record(i, j)
        self.score += self.table[self.held[i]]
        for t in range(self.n_terms):
            self.effort.spend((<Term>self.terms[t]).toggle(self.table, i, j, 1))
        return 0

    cdef int remove(self, index_t i) except -1 nogil:
        cdef index_t j = self.partner[i]
        cdef Py_ssize_t t
        self.score -= self.table[self.held[i]]
        self.partner[i], self.owner[j], self.share[j] = -1, -1, 1
        for t in range(self.n_terms):
            self.effort.spend((<Term>self.terms[t]).toggle(self.table, i, j, -1))
        return 0

    cdef int load(self, const index_t* partner) except -1 nogil:
        """Build the table afresh."""
        cdef Py_ssize_t t, i, j, n_held = 0
        cdef double largest = 0
        fill_with_unary(self.pairs, self.table)
        self.effort.spend(self.pairs.size)
        self.score = 0
        for t in range(self.n_terms):
            (<Term>self.terms[t]).clear()
        for j in range(self.pairs.n_columns):
            self.owner[j], self.share[j] = -1, 1
        for i in range(self.pairs.n_rows):
            self.partner[i] = -1
            if partner[i] >= 0:
                self.add(i, partner[i])
        for i in range(self.pairs.n_rows):
            if partner[i] >= 0:
                largest = max(largest, fabs(self.table[self.held[i]]))
                n_held += 1
        self.scale = largest if largest > ROUNDING else 1  # the largest coefficient
        self.tolerance, self.n_held = ROUNDING * self.scale, max(n_held, 1)
        return 0

    cdef Py_ssize_t take_largest(self, const double* x, double least) except -1 nogil:
        """Give each row that ``best`` leaves unmatched its largest free entry above ``least``. Return how many."""
        cdef const Pairs* pairs = self.pairs
        cdef const index_t* columns
        cdef Py_ssize_t i, count = 0
        cdef offset_t v
        cdef double largest
        for i in range(pairs.n_rows):
            if self.best[i] >= 0:
                continue
            columns, largest = columns_of(pairs, i) - pairs.first[i], least
            for v in range(pairs.first[i], pairs.first[i + 1]):
                if x[v] > largest and self.owner[columns[v]] < 0 and self.is_allowed(v):
                    self.best[i], largest = columns[v], x[v]
            if self.best[i] >= 0:
                count += 1
                if pairs.one_to_one:
                    self.owner[self.best[i]] = i
            self.effort.spend(pairs.first[i + 1] - pairs.first[i])
        return count

    cdef bint is_allowed(self, offset_t v) noexcept nogil:
        return not self.pairs.unary or self.pairs.unary[v] > -INFINITY

    cdef int augment(self, index_t root) except -1 nogil:
        """Match one more row of ``best`` along a shortest alternating path. Return whether there is one.

        The columns that a failed search has reached lead to no free one, then or later, and so stay marked.
        """
        cdef const Pairs* pairs = self.pairs
        cdef Py_ssize_t head = 0, tail = 1
        cdef index_t i, j, vacated
        cdef offset_t v
        self.queue[0] = root
        while head < tail:
            i = self.queue[head]
            head += 1
            self.effort.spend(pairs.first[i + 1] - pairs.first[i])
            for v in range(pairs.first[i], pairs.first[i + 1]):
                j = columns_of(pairs, i)[v - pairs.first[i]]
                if self.reached_from[j] >= 0 or not self.is_allowed(v):
                    continue
                if self.owner[j] >= 0:
                    self.reached_from[j], self.queue[tail] = i, self.owner[j]
                    tail += 1
                    continue
                for head in range(1, tail):  # the marks to clear, noted before the path changes `best`
                    self.shortlist[head - 1] = self.best[self.queue[head]]
                while True:
                    vacated = self.best[i]
                    self.best[i], self.owner[j] = j, i
                    if vacated < 0:
                        break
                    i, j = self.reached_from[vacated], vacated
                for head in range(tail - 1):
                    self.reached_from[self.shortlist[head]] = -1
                return True
        return False


cdef inline void clear_columns(const Pairs* pairs, index_t i, double* by_column) noexcept nogil:
    """Zero the places of row i's candidates."""
    cdef offset_t v
    if pairs.is_full:
        memset(by_column, 0, pairs.n_columns * sizeof(double))
    else:
        for v in range(pairs.first[i], pairs.first[i + 1]):
            by_column[pairs.column[v]] = 0
