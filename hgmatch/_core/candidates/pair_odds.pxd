from ..common cimport index_t


cdef class PairOdds:
    cdef readonly bint is_even, is_listed
    cdef bint has_kinds, has_gate, has_known, has_traits
    cdef const index_t[::1] source_kinds, target_kinds, partners
    cdef const unsigned char[::1] taken
    cdef const double[::1] rarity, source_bias, target_bias
    cdef const double[:, ::1] source_places, target_places, source_traits, target_traits
    cdef double reach
    cdef const Py_ssize_t[::1] first
    cdef const index_t[::1] listed
    cdef const double[::1] listed_odds

    cdef double of(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef double in_list(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef bint is_too_far(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
    cdef double trait_gap(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil
