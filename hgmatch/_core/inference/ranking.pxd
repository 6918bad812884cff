cimport cython

from .hypothesis cimport Hypothesis
from ..linalg.similarity cimport Matches


@cython.final
cdef class Ranking:
    cdef readonly list hypotheses
    cdef size_t[::1] addresses  # of the same, in the order of their entry
    cdef Py_ssize_t count
    cdef double[:, ::1] marks  # per target: scratch, left at 0

    cpdef add(self, Hypothesis found)
    cpdef bint is_alternative(self, Hypothesis best, Hypothesis other)
    cdef bint contains(self, Matches group, double max_noise, bint may_deform) noexcept nogil
    cdef double contested(self, Hypothesis best, Hypothesis other, double* agreed) noexcept nogil


cdef bint holds(Hypothesis found, Matches group) noexcept nogil
