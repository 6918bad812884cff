cimport cython

from ..common cimport index_t
from ..candidates.pair_odds cimport PairOdds
from .point_grid cimport PointGrid
from .point_tree cimport PointTree


cdef struct Motion:  # what the map from source to target may be
    bint rotates
    bint stretches
    bint may_mirror
    double scale  # 0 if it is free
    double max_angle  # in radians; from pi on, any turn will do


@cython.final
cdef class Cloud:
    cdef readonly PointTree tree
    cdef const double[:, ::1] xy, axes
    cdef const index_t[:, :] neighbours
    cdef const double[:, :] distances
    cdef Py_ssize_t n, d, n_neighbours

    cdef double spacing(self, Py_ssize_t i) noexcept nogil


@cython.final
cdef class Geometry:
    cdef Cloud source, target
    cdef PointGrid grid
    cdef PairOdds odds
    cdef const double[::1] density
    cdef Motion motion
    cdef Py_ssize_t d, dims
