"""The objective of a matching problem: its variables, and the terms that are stored entry by entry.

The score f(x) is a sum of terms, each linear in every row of x and, if the matching is one-to-one, in every column:
no product holds two pairs that exclude each other. So at a binary x, the gradient says exactly what one pair adds,
and exchanging the partners of (i, a) and (k, b) gains

    g[i, b] + g[k, a] - g[i, a] - g[k, b] + H[ia, kb] + H[ib, ka],

where g is the gradient and H the Hessian, whose entries are called couplings here.
"""

import numpy as np

cimport cython
from libc.string cimport memset

from ..common cimport PyErr_CheckSignals, WORK_BETWEEN_SIGNALS, index_t, offset_t

cdef Py_ssize_t PAIRS_PER_VARIABLE = 4  # Budget: up to so many, a table of all pairs takes the place of bisection


cdef class Buffers:
    """Owns the NumPy arrays behind a kernel's pointers."""

    def __cinit__(self):
        self.arrays = []

    cdef void* keep(self, array, dtype) except NULL:
        array = np.ascontiguousarray(array, dtype)
        self.arrays.append(array)
        return <void*><size_t>array.ctypes.data

    cdef void* zeros(self, Py_ssize_t size, dtype) except NULL:
        return self.keep(np.zeros(size + SPACING // np.dtype(dtype).itemsize, dtype), dtype)


@cython.final
cdef class Effort:
    """One thread's count of elementary operations. Another thread ends its work by setting ``is_cancelled``."""

    cdef int spend(self, Py_ssize_t work) except -1 nogil:
        self.work += work
        self.unchecked += work
        if self.unchecked > WORK_BETWEEN_SIGNALS or self.is_cancelled:
            self.unchecked = 0
            with gil:
                PyErr_CheckSignals()
                if self.is_cancelled:
                    raise InterruptedError
        return 0


@cython.final
cdef class Variables(Buffers):
    """The variables, their first-order term and their constraints.

    Row i owns the variables from ``first[i]`` to ``first[i + 1]``, and a variable's place among them is its slot.
    ``column`` has the column of each variable, ascending within a row, or is None if every pair is a variable.
    ``unary`` is None or has a number for each variable, where -inf forbids the pair.
    """

    def __init__(self, shape, first, column, unary, bint one_to_one, bint partial):
        cdef Pairs* pairs = &self.pairs
        pairs.n_rows, pairs.n_columns = shape
        pairs.one_to_one, pairs.partial = one_to_one, partial
        pairs.size, pairs.longest_row = first[pairs.n_rows], np.diff(first).max()
        pairs.is_full = pairs.size == pairs.n_rows * pairs.n_columns
        pairs.first = <offset_t*>self.keep(first, "i8")
        pairs.column = <index_t*>self.keep(np.arange(pairs.n_columns) if pairs.is_full else column, "i4")
        if unary is not None:
            pairs.unary = <double*>self.keep(unary, "f8")
        if not pairs.is_full and pairs.n_rows * pairs.n_columns <= PAIRS_PER_VARIABLE * pairs.size:
            slot, rows = np.full(shape, -1, np.int32), np.repeat(np.arange(pairs.n_rows), np.diff(first))
            slot[rows, column] = np.arange(pairs.size) - first[rows]
            pairs.slot = <index_t*>self.keep(slot, "i4")


cdef class Term(Buffers):
    """A term of second or third order. It may remember the matching, so each thread has its own.

    A method that returns a number of operations leaves it to the caller to spend them.
    """

    def __init__(self, Variables variables, Effort effort):
        self.pairs, self.effort = keep_pairs(self, variables), effort

    cdef int add_gradient(self, const Iterate* at, double* out) except -1 nogil:
        """Add the gradient at a fractional x."""
        return 0

    cdef void clear(self) noexcept nogil:
        """Begin with the empty matching."""

    cdef Py_ssize_t toggle(self, double* table, index_t i, index_t a, double sign) noexcept nogil:
        """Update ``table``, the gradient at the matching, as pair (i, a) enters (+1) or leaves (-1)."""
        return 0

    cdef Py_ssize_t swap(self, double* table, index_t i, index_t a, index_t k, index_t b) noexcept nogil:
        """The same, as the pairs (i, a) and (k, b) exchange their partners."""
        cdef Py_ssize_t work = self.toggle(table, i, a, -1)
        work += self.toggle(table, k, b, -1)
        work += self.toggle(table, i, b, 1)
        return work + self.toggle(table, k, a, 1)

    cdef Py_ssize_t add_couplings(self, index_t i, const index_t* partner, double* both, double* lost) noexcept nogil:
        """For the held pair (i, a) and each other held pair (k, b), add H[ia, kb] + H[ib, ka] to ``both[b]``.

        Where matching is partial, also add H[ia, kb] to ``lost[b]``. Free columns get nothing.
        """
        return 0


cdef struct Others:  # an entry, as one of its variables sees it
    index_t second, third  # in an entry of two variables, the third is the constant 1, numbered after all variables
    float value


cdef struct Lists:  # variable v has items[first[v]] to items[first[v + 1]]
    offset_t* first
    Others* items


@cython.final
cdef class Incidence(Buffers):
    """The entries of a stored term, listed by variable. It is only read, so threads share it.

    ``entries`` is (nnz, 2) or (nnz, 3), with each unordered entry once, and ``rows`` and ``columns`` give each
    variable's pair. Entries that no matching can hold are left out.

    ``own`` lists an entry under each of its variables, with the others in cyclic order. ``crossed`` lists an entry
    that has (i, b) and (k, a) under (i, a), with (k, b) as the second: it is what their exchange would bring.
    """

    cdef Lists own, crossed
    cdef Py_ssize_t longest  # list of either kind
    cdef const index_t* row
    cdef const index_t* column

    def __init__(self, Variables variables, rows, columns, const index_t[:, ::1] entries, const float[::1] values):
        cdef const Pairs* pairs = &variables.pairs
        self.row, self.column = <index_t*>self.keep(rows, "i4"), <index_t*>self.keep(columns, "i4")
        self.own.first = <offset_t*>self.zeros(pairs.size + 2, "i8")
        self.crossed.first = <offset_t*>self.zeros(pairs.size + 2, "i8")
        self.file_all(pairs, entries, values)
        self.allocate(&self.own, pairs.size)
        self.allocate(&self.crossed, pairs.size)
        self.file_all(pairs, entries, values)

    cdef int allocate(self, Lists* lists, Py_ssize_t n_variables) except -1:
        cdef Py_ssize_t v
        for v in range(n_variables):
            self.longest = max(self.longest, lists.first[v + 2])
            lists.first[v + 2] += lists.first[v + 1]
        lists.items = <Others*>self.zeros(lists.first[n_variables + 1] * sizeof(Others), "u1")
        return 0

    cdef int file_all(self, const Pairs* pairs, const index_t[:, ::1] entries, const float[::1] values) except -1:
        cdef Py_ssize_t e, corner, order = entries.shape[1]
        cdef Py_ssize_t n_edges = 3 if order == 3 else 1
        cdef offset_t ia, kb
        cdef index_t[5] cycle
        cdef index_t u, v, w
        cdef Effort effort = Effort()
        with nogil:
            for e in range(entries.shape[0]):
                cycle[0] = cycle[3] = entries[e, 0]
                cycle[1] = cycle[4] = entries[e, 1]
                cycle[2] = entries[e, 2] if order == 3 else pairs.size
                if self.excludes(pairs, cycle, n_edges):
                    continue
                if order == 2:
                    file(&self.own, cycle[1], cycle[0], cycle[2], values[e])
                for corner in range(n_edges):
                    u, v, w = cycle[corner], cycle[corner + 1], cycle[corner + 2]
                    file(&self.own, u, v, w, values[e])
                    if pairs.one_to_one:
                        ia = variable_of(pairs, self.row[u], self.column[v])
                        kb = variable_of(pairs, self.row[v], self.column[u])
                        if ia >= 0 and kb >= 0:
                            file(&self.crossed, ia, kb, w, values[e])
                            file(&self.crossed, kb, ia, w, values[e])
                effort.spend(30 * n_edges)
        return 0

    cdef bint excludes(self, const Pairs* pairs, const index_t* cycle, Py_ssize_t n_edges) noexcept nogil:
        cdef Py_ssize_t corner
        for corner in range(n_edges):
            if self.row[cycle[corner]] == self.row[cycle[corner + 1]]:
                return True
            if pairs.one_to_one and self.column[cycle[corner]] == self.column[cycle[corner + 1]]:
                return True
        return False


cdef inline void file(Lists* lists, offset_t v, index_t second, index_t third, float value) noexcept nogil:
    """A counting sort. Counts go two places ahead, so that filling moves each list's start to where it belongs."""
    if lists.items:
        lists.items[lists.first[v + 1]] = Others(second, third, value)
        lists.first[v + 1] += 1
    else:
        lists.first[v + 2] += 1


cdef class StoredTerm(Term):
    """``weight`` times the sum of the values of the entries whose pairs are all held."""

    cdef Incidence incidence
    cdef double weight
    cdef unsigned char* is_held
    cdef Others** selected  # scratch, as long as the longest list

    def __init__(self, Variables variables, Effort effort, Incidence incidence, double weight):
        Term.__init__(self, variables, effort)
        self.incidence, self.weight = incidence, weight
        self.is_held = <unsigned char*>self.zeros(self.pairs.size + 1, "u1")
        self.is_held[self.pairs.size] = True
        self.selected = <Others**>self.zeros(incidence.longest + 1, "intp")

    cdef int add_gradient(self, const Iterate* at, double* out) except -1 nogil:
        cdef offset_t i, s, v, work
        for i in range(self.pairs.n_rows):
            work = 0
            for s in range(at.support.first[i], at.support.first[i + 1]):
                v = self.pairs.first[i] + at.support.column[s]
                work += self.spread(v, self.weight * at.support.value[s], at.x, out)
            self.effort.spend(work)
        return 0

    cdef Py_ssize_t spread(self, offset_t v, double factor, const double* x, double* out) noexcept nogil:
        """Add the share of the gradient that has variable v as its first factor."""
        return 0

    cdef void clear(self) noexcept nogil:
        memset(self.is_held, 0, self.pairs.size)

    cdef Py_ssize_t add_couplings(self, index_t i, const index_t* partner, double* both, double* lost) noexcept nogil:
        cdef const index_t* column = self.incidence.column
        cdef Lists own = self.incidence.own, crossed = self.incidence.crossed
        cdef offset_t v = variable_of(self.pairs, i, partner[i])
        cdef Py_ssize_t s
        cdef Others item
        for s in range(self.select(own, v, 2)):
            item = self.selected[s][0]
            both[column[item.second]] += self.weight * item.value
            lost[column[item.second]] += self.weight * item.value
            if item.third < self.pairs.size:
                both[column[item.third]] += self.weight * item.value
                lost[column[item.third]] += self.weight * item.value
        for s in range(self.select(crossed, v, 2)):
            item = self.selected[s][0]
            both[column[item.second]] += self.weight * item.value
        return 2 * (own.first[v + 1] - own.first[v] + crossed.first[v + 1] - crossed.first[v])

    @cython.final
    cdef inline Py_ssize_t select(self, Lists lists, offset_t v, int n_held) noexcept nogil:
        """List the items of v in which at least ``n_held`` of the two others are held, and return their number.

        The loop has no branch, since the processor could not predict it.
        """
        cdef const unsigned char* is_held = self.is_held
        cdef Others** selected = self.selected
        cdef Py_ssize_t count = 0
        cdef offset_t e
        for e in range(lists.first[v], lists.first[v + 1]):
            selected[count] = lists.items + e
            count += is_held[lists.items[e].second] + is_held[lists.items[e].third] >= n_held
        return count


@cython.final
cdef class MatrixTerm(StoredTerm):
    """Entries of two variables: a sparse matrix K."""

    cdef Py_ssize_t spread(self, offset_t v, double factor, const double* x, double* out) noexcept nogil:
        cdef Lists own = self.incidence.own
        cdef offset_t e
        for e in range(own.first[v], own.first[v + 1]):
            out[own.items[e].second] += factor * own.items[e].value
        return own.first[v + 1] - own.first[v]

    cdef Py_ssize_t toggle(self, double* table, index_t i, index_t a, double sign) noexcept nogil:
        cdef offset_t v = variable_of(self.pairs, i, a)
        self.is_held[v] = sign > 0
        return self.spread(v, sign * self.weight, NULL, table)


@cython.final
cdef class TensorTerm(StoredTerm):
    """Entries of three variables: a sparse symmetric tensor."""

    cdef Py_ssize_t spread(self, offset_t v, double factor, const double* x, double* out) noexcept nogil:
        cdef Lists own = self.incidence.own
        cdef offset_t e
        for e in range(own.first[v], own.first[v + 1]):
            out[own.items[e].third] += factor * own.items[e].value * x[own.items[e].second]
        return 2 * (own.first[v + 1] - own.first[v])

    cdef Py_ssize_t toggle(self, double* table, index_t i, index_t a, double sign) noexcept nogil:
        cdef Lists own = self.incidence.own
        cdef unsigned char* is_held = self.is_held
        cdef offset_t v = variable_of(self.pairs, i, a)
        cdef Py_ssize_t s
        cdef double value, weight = sign * self.weight
        cdef Others item
        is_held[v] = sign > 0
        for s in range(self.select(own, v, 1)):
            item = self.selected[s][0]
            value = weight * item.value
            table[item.third] += is_held[item.second] * value
            table[item.second] += is_held[item.third] * value
        return 2 * (own.first[v + 1] - own.first[v])
