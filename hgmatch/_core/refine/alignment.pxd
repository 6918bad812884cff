cimport cython

from ..inference.association cimport Association
from ..spatial.geometry cimport Geometry, Motion
from ..linalg.regression cimport Regression
from ..linalg.similarity cimport Matches, Similarity


cdef struct Start:  # the first fields of `hgmatch._refine.seeds.Start`, which describes them
    double noise
    double affine
    double deformation
    double gate
    double least_share
    bint is_complete
    double max_noise


@cython.final
cdef class Aligner:
    cdef Geometry geometry
    cdef Motion motion
    cdef Regression regression
    cdef Association association
    cdef Start start
    cdef Py_ssize_t n, d, n_targets, n_modes, n_functions
    cdef double dims, radius, spacing
    cdef double[:, ::1] source, rotation, cross, site
    cdef double[::1] origin, shift, previous, squared_radius
    cdef double scale, fixed_scale, noise, affine, deformation, count, odds, affine_floor, slack
    cdef int n_iter

    cdef void place(self, const double* xy, const Py_ssize_t* points, Py_ssize_t n) noexcept nogil
    cdef void start_from(self, Matches seed, const Similarity* fit, Start start) noexcept nogil
    cdef double run(self, double lead) noexcept nogil
    cdef double similar(self, Py_ssize_t i, Py_ssize_t p) noexcept nogil
    cdef bint predict(self) noexcept nogil
    cdef void associate(self) noexcept nogil
    cdef double measure_change(self) noexcept nogil
    cdef void update_sites(self) noexcept nogil
    cdef void update_parameters(self) noexcept nogil
    cdef void recentre(self) noexcept nogil
    cdef bint may_be_anisotropic(self) noexcept nogil
    cdef void learn_anisotropy(self) noexcept nogil
    cdef double freedom(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef double squares(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil
    cdef double log_bayes_factor(self) noexcept nogil
