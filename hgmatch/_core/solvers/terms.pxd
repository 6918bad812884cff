from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ..common cimport index_t, offset_t

cdef enum:
    # Budget: bytes between what two threads write. Processors fetch two lines of the cache at once, and threads that
    # write to the same lines wait for each other.
    SPACING = 128


cdef class Buffers:
    cdef char[SPACING] spacing
    cdef list arrays

    cdef void* keep(self, array, dtype) except NULL
    cdef void* zeros(self, Py_ssize_t size, dtype) except NULL


cdef class Effort:
    cdef char[SPACING] spacing
    cdef public long long work
    cdef public bint is_cancelled
    cdef long long unchecked

    cdef int spend(self, Py_ssize_t work) except -1 nogil


cdef struct Sparse:  # a CSR matrix
    const offset_t* first
    const index_t* column
    const double* value


cdef struct Pairs:  # see `Variables`
    Py_ssize_t n_rows, n_columns, size, longest_row
    bint is_full, one_to_one, partial
    const offset_t* first
    const index_t* column
    const double* unary
    const index_t* slot  # of each pair in its row, or -1; NULL where that table would be large beside the variables


cdef class Variables(Buffers):
    cdef Pairs pairs


cdef struct Iterate:
    const double* x  # by variable
    Sparse support  # its positive entries, by row and slot
    bint is_uniform  # whether all entries equal x[0]


cdef class Term(Buffers):
    cdef const Pairs* pairs
    cdef Effort effort

    cdef int add_gradient(self, const Iterate* at, double* out) except -1 nogil
    cdef void clear(self) noexcept nogil
    cdef Py_ssize_t toggle(self, double* table, index_t i, index_t a, double sign) noexcept nogil
    cdef Py_ssize_t swap(self, double* table, index_t i, index_t a, index_t k, index_t b) noexcept nogil
    cdef Py_ssize_t add_couplings(self, index_t i, const index_t* partner, double* both, double* lost) noexcept nogil


cdef inline const Pairs* keep_pairs(Buffers owner, Variables variables) except NULL:
    owner.arrays.append(variables)
    return &variables.pairs


cdef inline void** keep_terms(Buffers owner, list terms) except NULL:
    """The terms' addresses, which can be read without the GIL."""
    cdef void** addresses = <void**>owner.zeros(len(terms), "intp")
    owner.arrays.extend(terms)
    for t in range(len(terms)):
        addresses[t] = <void*><Term?>terms[t]
    return addresses


cdef inline void fill_with_unary(const Pairs* pairs, double* out) noexcept nogil:
    if pairs.unary:
        memcpy(out, pairs.unary, pairs.size * sizeof(double))
    else:
        memset(out, 0, pairs.size * sizeof(double))


cdef inline const index_t* columns_of(const Pairs* pairs, Py_ssize_t i) noexcept nogil:
    """The column of each slot of row i."""
    return pairs.column if pairs.is_full else pairs.column + pairs.first[i]


cdef inline offset_t lower_bound(const index_t* keys, offset_t start, offset_t end, index_t key) noexcept nogil:
    """The first place from start to end whose key is not less than ``key``."""
    cdef offset_t half, length = end - start
    while length > 1:
        half = length // 2
        start += half * (keys[start + half - 1] < key)
        length -= half
    return start + (length == 1 and keys[start] < key)


cdef inline offset_t variable_of(const Pairs* pairs, index_t i, index_t j) noexcept nogil:
    """The variable of pair (i, j), or -1."""
    if pairs.is_full:
        return pairs.first[i] + j
    cdef offset_t v
    if pairs.slot:
        v = pairs.slot[i * pairs.n_columns + j]
        return pairs.first[i] + v if v >= 0 else -1
    v = lower_bound(pairs.column, pairs.first[i], pairs.first[i + 1], j)
    return v if v < pairs.first[i + 1] and pairs.column[v] == j else -1


cdef inline Sparse keep_sparse(Buffers owner, matrix) except *:
    """A SciPy CSR matrix with sorted indices."""
    cdef Sparse kept
    kept.first = <offset_t*>owner.keep(matrix.indptr, "i8")
    kept.column = <index_t*>owner.keep(matrix.indices, "i4")
    kept.value = <double*>owner.keep(matrix.data, "f8")
    return kept


cdef inline Py_ssize_t draw_below(uint64_t* state, Py_ssize_t limit) noexcept nogil:
    """A random integer, from the high bits of Knuth's linear congruential generator."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return ((state[0] >> 32) * <uint64_t>limit) >> 32
