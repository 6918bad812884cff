"""Terms that are products of two structures, one on each side. The product is never formed.

They need every pair to be a variable, so that x is an n1 x n2 matrix X, and a one-to-one matching that is not partial.
"""

cimport cython
from cython.parallel cimport prange, threadid
from libc.string cimport memset

from ..common cimport index_t, offset_t
from ..vector cimport wide_void
from .terms cimport Effort, Iterate, Sparse, Term, Variables, keep_sparse, lower_bound

cdef enum:
    LANES = 16  # Budget: the rows of a product that are computed side by side, in vectors
    # Budget: a pass over a dense row costs as much as scattered writes to one in so many of its entries.
    DENSE_ADVANTAGE = 4
    WORK_PER_BATCH = 50_000_000  # Budget: the threads meet, and look for Ctrl-C, after about so many operations each


@cython.final
cdef class GraphTerm(Term):
    """The sum of A[i, k] B[a, b] over the unordered couples of held pairs (i, a) and (k, b). Its gradient is A X B'.

    A and B are CSR matrices with empty diagonals, both symmetric or both antisymmetric. Either way a column of A
    times a column of B equals the row times the row, so only rows are read.
    """

    cdef Sparse source, target
    cdef const double* dense_target  # B again, if most of its rows are worth reading whole
    cdef bint is_symmetric
    cdef int n_threads
    cdef double* scratch  # per thread: a row of A X, and LANES of them side by side
    cdef double* source_change
    cdef double* target_change
    cdef index_t* changed

    def __init__(self, Variables variables, Effort effort, source, target, bint is_symmetric, int n_threads):
        Term.__init__(self, variables, effort)
        self.source, self.target = keep_sparse(self, source), keep_sparse(self, target)
        if DENSE_ADVANTAGE * target.nnz >= self.pairs.n_columns**2:
            self.dense_target = <double*>self.keep(target.toarray(), "f8")
        self.is_symmetric, self.n_threads = is_symmetric, n_threads
        self.scratch = <double*>self.zeros(n_threads * (LANES + 1) * self.pairs.n_columns, "f8")
        self.source_change = <double*>self.zeros(self.pairs.n_rows, "f8")
        self.target_change = <double*>self.zeros(self.pairs.n_columns, "f8")
        self.changed = <index_t*>self.zeros(2 * self.pairs.n_rows, "i4")

    cdef int add_gradient(self, const Iterate* at, double* out) except -1 nogil:
        cdef Py_ssize_t n1 = self.pairs.n_rows, n2 = self.pairs.n_columns, n_blocks = (n1 + LANES - 1) // LANES
        cdef Py_ssize_t batch, block, end = 0
        cdef Py_ssize_t work_per_block = self.source.first[n1] * min(n2 // DENSE_ADVANTAGE, at.support.first[n1] // n1)
        work_per_block = work_per_block // n_blocks + 2 * LANES * n2 + 3 * self.target.first[n2]
        cdef Py_ssize_t blocks_per_batch = self.n_threads * (1 + WORK_PER_BATCH // work_per_block)
        while end < n_blocks:
            batch, end = end, min(end + blocks_per_batch, n_blocks)
            for block in prange(batch, end, num_threads=self.n_threads, schedule="dynamic"):
                add_block(
                    &self.source, &self.target, at, block * LANES, min(<Py_ssize_t>LANES, n1 - block * LANES), n2,
                    self.scratch + threadid() * (LANES + 1) * n2, out,
                )
            self.effort.spend((end - batch) * work_per_block)
        return 0

    cdef Py_ssize_t toggle(self, double* table, index_t i, index_t a, double sign) noexcept nogil:
        return self.add_outer_product(table, i, a, -1, -1, sign)

    cdef Py_ssize_t swap(self, double* table, index_t i, index_t a, index_t k, index_t b) noexcept nogil:
        return self.add_outer_product(table, i, a, k, b, -1)

    cdef Py_ssize_t add_outer_product(
        self, double* table, index_t i, index_t a, index_t k, index_t b, double sign
    ) noexcept nogil:
        """Add sign (A[i] - A[k])' (B[a] - B[b]) to the table, where row -1 is zero."""
        cdef Py_ssize_t n2 = self.pairs.n_columns, n_changed, n_targets, r
        cdef double* factors = self.source_change
        cdef double* row = self.target_change
        n_changed = scatter(&self.source, i, sign, factors, self.changed)
        n_changed += scatter(&self.source, k, -sign, factors, self.changed + n_changed)
        n_targets = length(&self.target, a) + length(&self.target, b)
        if self.dense_target and b >= 0:
            subtract(self.dense_target + a * n2, self.dense_target + b * n2, row, n2)
            add_to_rows(table, self.changed, n_changed, factors, row, n2)
            return n_changed * (4 + n2 // DENSE_ADVANTAGE)
        if self.dense_target:
            add_to_rows(table, self.changed, n_changed, factors, self.dense_target + a * n2, n2)
            return n_changed * (3 + n2 // DENSE_ADVANTAGE)
        if DENSE_ADVANTAGE * n_targets >= n2:
            add_row(&self.target, a, 1, row)
            add_row(&self.target, b, -1, row)
            add_to_rows(table, self.changed, n_changed, factors, row, n2)
            memset(row, 0, n2 * sizeof(double))
            return n_changed * (4 + n2 // DENSE_ADVANTAGE) + 2 * n_targets
        for r in range(n_changed):
            if factors[self.changed[r]]:
                add_row(&self.target, a, factors[self.changed[r]], table + self.changed[r] * n2)
                add_row(&self.target, b, -factors[self.changed[r]], table + self.changed[r] * n2)
                factors[self.changed[r]] = 0
        return n_changed * (4 + n_targets)

    cdef Py_ssize_t add_couplings(self, index_t i, const index_t* partner, double* both, double* lost) noexcept nogil:
        if not self.is_symmetric:  # the two couplings cancel
            return 0
        cdef Sparse source = self.source, target = self.target
        cdef double* row = self.target_change
        cdef index_t a = partner[i]
        cdef offset_t e
        if self.dense_target:
            add_products(&source, i, partner, self.dense_target + a * self.pairs.n_columns, both)
            return length(&source, i)
        add_row(&target, a, 1, row)
        add_products(&source, i, partner, row, both)
        for e in range(target.first[a], target.first[a + 1]):
            row[target.column[e]] = 0
        return length(&source, i) + length(&target, a)


cdef inline Py_ssize_t length(const Sparse* matrix, index_t i) noexcept nogil:
    return matrix.first[i + 1] - matrix.first[i] if i >= 0 else 0


cdef inline void add_row(const Sparse* matrix, index_t i, double factor, double* out) noexcept nogil:
    cdef offset_t e
    if i >= 0:
        for e in range(matrix.first[i], matrix.first[i + 1]):
            out[matrix.column[e]] += factor * matrix.value[e]


cdef inline Py_ssize_t scatter(
    const Sparse* matrix, index_t i, double factor, double* out, index_t* new
) noexcept nogil:
    """`add_row`, which also lists the places that were zero, and returns their number."""
    cdef Py_ssize_t count = 0
    cdef offset_t e
    if i >= 0:
        for e in range(matrix.first[i], matrix.first[i + 1]):
            new[count] = matrix.column[e]
            count += out[matrix.column[e]] == 0
            out[matrix.column[e]] += factor * matrix.value[e]
    return count


cdef inline void add_products(
    const Sparse* source, index_t i, const index_t* partner, const double* target_row, double* both
) noexcept nogil:
    cdef offset_t e
    cdef index_t b
    for e in range(source.first[i], source.first[i + 1]):
        b = partner[source.column[e]]
        if b >= 0:
            both[b] += 2 * source.value[e] * target_row[b]


cdef inline void subtract(const double* a, const double* b, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = a[j] - b[j]


cdef wide_void add_to_rows(
    double* table, const index_t* rows, Py_ssize_t count, double* factors, const double* row, Py_ssize_t n2
) noexcept nogil:
    """Add ``factors[r] * row`` to each listed row r of the table, and clear its factor."""
    cdef Py_ssize_t r, j
    cdef double factor
    cdef double* out
    for r in range(count):
        factor, out = factors[rows[r]], table + rows[r] * n2
        factors[rows[r]] = 0
        for j in range(n2):
            out[j] += factor * row[j]


cdef wide_void add_block(
    const Sparse* source, const Sparse* target, const Iterate* at,
    Py_ssize_t start, Py_ssize_t count, Py_ssize_t n2, double* scratch, double* out,
) noexcept nogil:
    """Add ``count`` rows of A X B', from row ``start`` on."""
    cdef double* row = scratch
    cdef double* block = scratch + n2  # (n2, LANES)
    cdef const double* other
    cdef double[LANES] sums
    cdef Py_ssize_t lane, j
    cdef offset_t e
    cdef index_t k
    cdef double factor
    for lane in range(count):
        factor = 0
        if at.is_uniform:
            for e in range(source.first[start + lane], source.first[start + lane + 1]):
                factor += source.value[e] * at.x[0]
        for j in range(n2):
            row[j] = factor
        if not at.is_uniform:
            for e in range(source.first[start + lane], source.first[start + lane + 1]):
                k, factor = source.column[e], source.value[e]
                if DENSE_ADVANTAGE * length(&at.support, k) < n2:
                    add_row(&at.support, k, factor, row)
                else:
                    other = at.x + k * n2
                    for j in range(n2):
                        row[j] += factor * other[j]
        for j in range(n2):
            block[j * LANES + lane] = row[j]
    for j in range(n2):
        for lane in range(LANES):
            sums[lane] = 0
        for e in range(target.first[j], target.first[j + 1]):
            factor, other = target.value[e], block + <Py_ssize_t>target.column[e] * LANES
            for lane in range(LANES):
                sums[lane] += factor * other[lane]
        for lane in range(count):
            out[(start + lane) * n2 + j] += sums[lane]


cdef struct Links:  # the ordered couples (second, third) that form a triple with each node, sorted
    const offset_t* first
    const index_t* second
    const index_t* third


@cython.final
cdef class TripleTerm(Term):
    """``weight`` times the number of source triples that the matching takes to target triples.

    Each side is given as ``(first, second, third)``, as in `Links`.
    """

    cdef Links source, target
    cdef double weight
    cdef int n_threads
    cdef index_t* partner

    def __init__(self, Variables variables, Effort effort, source, target, double weight, int n_threads):
        Term.__init__(self, variables, effort)
        self.source, self.target = self.keep_links(source), self.keep_links(target)
        self.weight, self.n_threads = weight, n_threads
        self.partner = <index_t*>self.zeros(self.pairs.n_rows, "i4")

    cdef Links keep_links(self, links) except *:
        first, second, third = links
        return Links(
            <offset_t*>self.keep(first, "i8"), <index_t*>self.keep(second, "i4"), <index_t*>self.keep(third, "i4")
        )

    cdef int add_gradient(self, const Iterate* at, double* out) except -1 nogil:
        cdef Py_ssize_t batch, i, work, end = 0
        while end < self.pairs.n_rows:
            batch, end = end, min(end + LANES, self.pairs.n_rows)
            work = 0
            for i in prange(batch, end, num_threads=self.n_threads, schedule="dynamic"):
                work += self.add_gradient_row(at, i, out + i * self.pairs.n_columns)
            self.effort.spend(work)
        return 0

    cdef Py_ssize_t add_gradient_row(self, const Iterate* at, Py_ssize_t i, double* out) noexcept nogil:
        """Entry j sums X[k, b] X[l, c] over the triples {i, k, l} and the ordered triples (b, c, j)."""
        cdef Links source = self.source, target = self.target
        cdef Sparse support = at.support
        cdef Py_ssize_t j, n2 = self.pairs.n_columns, work = 0
        cdef offset_t e, s, t
        cdef index_t b, k, other
        cdef const double* x
        cdef double factor
        if at.is_uniform:
            factor = self.weight * at.x[0] * at.x[0] * (source.first[i + 1] - source.first[i]) / 2
            for j in range(n2):
                out[j] += factor * (target.first[j + 1] - target.first[j])
            return n2
        for e in range(source.first[i], source.first[i + 1]):
            k, other = source.second[e], source.third[e]
            # Of a triple's two orders, take the one that begins with the sparser row.
            if length(&support, k) + (k > other) > length(&support, other):
                continue
            x = at.x + other * n2
            for s in range(support.first[k], support.first[k + 1]):
                b, factor = support.column[s], self.weight * support.value[s]
                for t in range(target.first[b], target.first[b + 1]):
                    out[target.second[t]] += factor * x[target.third[t]]
                work += 4 + 2 * (target.first[b + 1] - target.first[b])
        return work

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.pairs.n_rows):
            self.partner[i] = -1

    cdef Py_ssize_t toggle(self, double* table, index_t i, index_t a, double sign) noexcept nogil:
        cdef Links source = self.source, target = self.target
        cdef offset_t e, t, end = target.first[a + 1]
        cdef index_t b
        self.partner[i] = a if sign > 0 else -1
        for e in range(source.first[i], source.first[i + 1]):
            b = self.partner[source.second[e]]
            t = lower_bound(target.second, target.first[a], end, b)
            while t < end and target.second[t] == b:
                table[source.third[e] * self.pairs.n_columns + target.third[t]] += sign * self.weight
                t += 1
        return 12 * (source.first[i + 1] - source.first[i])

    cdef Py_ssize_t add_couplings(self, index_t i, const index_t* partner, double* both, double* lost) noexcept nogil:
        """A shared triple stays shared when two of its nodes exchange partners, so the two couplings are equal."""
        cdef Links source = self.source, target = self.target
        cdef offset_t e, t, end = target.first[partner[i] + 1]
        cdef index_t b, c
        for e in range(source.first[i], source.first[i + 1]):
            if source.second[e] > source.third[e]:
                continue
            b, c = partner[source.second[e]], partner[source.third[e]]
            t = lower_bound(target.second, target.first[partner[i]], end, b)
            while t < end and target.second[t] == b:
                if target.third[t] == c:
                    both[b] += 2 * self.weight
                    both[c] += 2 * self.weight
                t += 1
        return 6 * (source.first[i + 1] - source.first[i])
