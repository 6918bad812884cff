from ..common cimport MAX_DIMENSIONS


cdef struct Matches:  # row sources[r] of ``source`` goes to row targets[r] of ``target``, unless that is negative
    const double* source
    const double* target
    const Py_ssize_t* sources
    const Py_ssize_t* targets
    Py_ssize_t size
    Py_ssize_t d


cdef struct Similarity:  # x goes to image + scale * rotation @ (x - origin)
    double origin[MAX_DIMENSIONS]
    double image[MAX_DIMENSIONS]
    double rotation[MAX_DIMENSIONS * MAX_DIMENSIONS]
    double cross[MAX_DIMENSIONS * MAX_DIMENSIONS]  # the summed products of the partners' and the points' offsets
    double scale
    Py_ssize_t count  # of the matches that it is fitted to


cdef bint fit_similarity(Similarity* fit, Matches matches, bint may_mirror) noexcept nogil
cdef double squared_error(const Similarity* fit, Matches matches, Py_ssize_t r) noexcept nogil
cdef double typical_error(const Similarity* fit, Matches matches, double* scratch) noexcept nogil
