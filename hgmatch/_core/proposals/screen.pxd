cimport cython

from ..common cimport index_t

cdef enum:
    BATCH = 256  # poses


cdef struct Pose:  # a point goes to row 0 of the coefficients, plus its offset from the base times the other rows
    double coefficients[4][3]
    double covariance[4][4]


cdef struct Test:  # as a probe's own sequential test has them
    double share
    double stretch
    double most_roughness  # a variance, in multiples of the noise's
    double drop


cdef struct Lanes:  # poses side by side, in the raster's cells
    Py_ssize_t count
    float x[3][BATCH]  # the coefficients of each axis: for 1, and for the offsets u and v
    float y[3][BATCH]
    float covariance[6][BATCH]  # the upper triangle
    float noise[BATCH]
    float odds[BATCH]  # 0 once it is decided
    float peak[BATCH]
    index_t number[BATCH]  # in order of entry
    index_t anchor[BATCH]
    bint has_passed[BATCH]  # by number
    # Of the current point under each pose.
    float place[2][BATCH]  # at first its prediction, and then the error of that
    float variance[BATCH]
    float gain[3][BATCH]
    float area[BATCH]  # that the nearest target has to itself
    index_t cell[BATCH]


@cython.final
cdef class Screen:
    cdef index_t[:, ::1] nearest
    cdef float[:, ::1] targets
    cdef double low[2]
    cdef double fineness

    cdef void mark(self, Py_ssize_t j, float[:, ::1] squares) noexcept nogil
    cdef bint serves(self, double gap) noexcept nogil
    cdef void enter(self, Lanes* lanes, const Pose* pose, Py_ssize_t anchor, double noise) noexcept nogil
    cdef Py_ssize_t run(self, Lanes* lanes, const double[:, ::1] offsets, Test test) noexcept nogil
