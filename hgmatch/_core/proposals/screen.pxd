cimport cython

from ..common cimport index_t
from .verification cimport Pose, Test

cdef enum:
    BATCH = 128  # Budget: poses that are screened together, which then fit in the first-level cache


cdef struct Lanes:  # poses side by side, in units of the raster's cells
    Py_ssize_t count
    float coefficients[3][4][BATCH]  # of each axis: for 1, and for each offset
    float covariance[4][4][BATCH]  # only the upper triangle is used
    float noise[BATCH]
    float odds[BATCH]  # 0 once the pose is decided
    float peak[BATCH]
    index_t number[BATCH]  # in order of entry
    index_t anchor[BATCH]
    bint has_passed[BATCH]  # by number
    # Of the current point under each pose.
    float place[3][BATCH]  # at first its prediction, and then the error of that
    float variance[BATCH]
    float gain[4][BATCH]
    float volume[BATCH]  # that the nearest target has to itself
    index_t cell[BATCH]


@cython.final
cdef class Screen:
    cdef index_t[::1] nearest
    cdef float[:, ::1] targets
    cdef double low[3]
    cdef index_t shape[3]
    cdef double fineness
    cdef Py_ssize_t d

    cdef void mark(self, Py_ssize_t j, float* squares) noexcept nogil
    cdef bint serves(self, double gap) noexcept nogil
    cdef void enter(self, Lanes* lanes, const Pose* pose, Py_ssize_t anchor, double noise) noexcept nogil
    cdef Py_ssize_t run(self, Lanes* lanes, const Test* test) noexcept nogil
