cimport cython

from ..inference.association cimport Association
from ..spatial.geometry cimport Geometry, Motion
from ..linalg.regression cimport Regression
from ..linalg.similarity cimport Matches, Similarity


cdef struct Start:  # how far a seed may be from the truth
    double noise  # in spacings
    double affine  # amplitudes, in radii of the points: 0 keeps the warp a similarity,
    double bend  # and straight
    double horizon  # in spacings: a point whose prediction is vaguer waits for the matches to come nearer
    double caution  # the least share of its full weight that a point torn between candidates keeps
    bint closed  # whether every point is expected to have a partner
    double most_noise  # that it may learn. With such a limit, the errors have no long tail either


@cython.final
cdef class Aligner:
    cdef Geometry geometry
    cdef Motion motion
    cdef Regression regression
    cdef Association association
    cdef Start start
    cdef Py_ssize_t n, d, n_targets, n_bends, n_functions
    cdef double dims, radius, spacing
    cdef double[:, ::1] source, rotation, cross, site
    cdef double[::1] origin, shift, previous, lever
    cdef double scale, fixed_scale, noise, affine, bend, count, odds, affine_floor, sources_left, targets_left
    cdef int n_iter

    cdef void place(self, const double* xy, const Py_ssize_t* points, Py_ssize_t n) noexcept nogil
    cdef void plant(self, Matches seed, const Similarity* fit, Start start) noexcept nogil
    cdef double run(self, double lead) noexcept nogil
    cdef double similar(self, Py_ssize_t i, Py_ssize_t p) noexcept nogil
    cdef bint predict(self) noexcept nogil
    cdef void associate(self) noexcept nogil
    cdef double settle(self) noexcept nogil
    cdef void observe(self) noexcept nogil
    cdef void learn(self) noexcept nogil
    cdef void recentre(self) noexcept nogil
    cdef bint has_grain(self) noexcept nogil
    cdef void learn_grain(self) noexcept nogil
    cdef double freedom(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef double squares(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef double weigh(self) noexcept nogil
