cimport cython

from .hypothesis cimport Hypothesis
from ..linalg.similarity cimport Matches


@cython.final
cdef class Ranking:
    cdef readonly list hypotheses
    cdef size_t[::1] addresses  # of the same, in the order of their entry
    cdef Py_ssize_t count
    cdef double[:, ::1] claims  # per target: scratch, left at 0

    cpdef add(self, Hypothesis found)
    cdef bint knows(self, Matches group, double most_noise, bint may_bend) noexcept nogil
    cdef double contested(self, Hypothesis best, Hypothesis other, double* agreed) noexcept nogil


cdef bint holds(Hypothesis found, Matches group) noexcept nogil
