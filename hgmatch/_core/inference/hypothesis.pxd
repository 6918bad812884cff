cimport cython

from .association cimport Association
from ..spatial.geometry cimport Geometry
from ..linalg.similarity cimport Matches


@cython.final
cdef class Hypothesis:
    cdef public double log_bayes_factor, log_prior, nonrigidity, thinness
    cdef readonly double noise, relative_noise, n_expected
    cdef public bint is_local, is_piecewise
    cdef readonly Py_ssize_t n_matches
    cdef readonly object points, predicted, rotation
    cdef object numbers, values, cached_links, cached_matches
    # The same, for kernels. Point sources[r] has the links from first[r] to first[r + 1], and the match partners[r].
    cdef Py_ssize_t n
    cdef const Py_ssize_t[::1] sources
    cdef Py_ssize_t[::1] first, targets, partners
    cdef double[::1] variances, weights, odds
    cdef double[:, ::1] places, rotation_view

    cdef allocate(self, points, Py_ssize_t d, Py_ssize_t n_links)
    cdef void find_partners(self) noexcept nogil
    cdef Py_ssize_t place_of(self, Py_ssize_t source) noexcept nogil
    cdef Py_ssize_t partner_of(self, Py_ssize_t source) noexcept nogil
    cdef Matches pairs(self, Geometry geometry) noexcept nogil


cdef Hypothesis read(Association association, points)
