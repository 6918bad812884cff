from libc.stdint cimport uint64_t

from ..common cimport index_t
from .point_tree cimport PointTree


cdef class PointGrid:
    cdef PointTree tree
    cdef readonly Py_ssize_t d
    cdef const double[:, ::1] points
    cdef const index_t[::1] order, first
    cdef double low[3]
    cdef double top[3]
    cdef double fineness
    cdef uint64_t[:, :, ::1] below
    cdef bint is_small

    cdef Py_ssize_t within(
        self, const double* centre, double reach, Py_ssize_t room, index_t* found, double* squares
    ) noexcept nogil
    cdef Py_ssize_t within_slabs(
        self, const double* centre, double reach, Py_ssize_t room, index_t* found, double* squares
    ) noexcept nogil
    cdef void cut_slabs(self) noexcept nogil
