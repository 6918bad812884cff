from ..common cimport index_t, offset_t, slot_t

# Each chunk of entries sums into a vector of its own. Their number depends on the tensor alone,
# so that the order of every sum, and with it the result, is the same on any number of threads.
cdef enum:
    MAX_CHUNKS = 8  # Budget: parts of a product; a fixed number, so that sums round alike on any threads


cdef class Entries:
    cdef const index_t[::1] _block_start
    cdef const index_t[:, ::1] _rows
    cdef const offset_t[::1] _first
    cdef const slot_t[:, ::1] _slots
    cdef const float[::1] _values
    cdef index_t[MAX_CHUNKS + 1] _chunk_start
    cdef readonly Py_ssize_t n_variables, n_entries, n_chunks

    cdef void add_gradient(self, Py_ssize_t chunk, const double[::1] x, double[::1] out) noexcept nogil
    cdef void gradient_into(self, const double[::1] x, double[:, ::1] parts, int n_threads) noexcept nogil
