from ..common cimport index_t


cdef class PointTree:
    cdef double[:, ::1] points, boxes
    cdef unsigned char[::1] axes
    cdef readonly index_t[::1] order
    cdef readonly Py_ssize_t size, d, n_leaves
    cdef int depth

    cdef Py_ssize_t leaf_start(self, Py_ssize_t leaf) noexcept nogil
    cdef void split(self, int level, Py_ssize_t node) noexcept nogil
    cdef void select(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t rank, Py_ssize_t axis) noexcept nogil
    cdef Py_ssize_t partition(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t axis, double pivot) noexcept nogil
    cdef Py_ssize_t within(
        self, const double* centre, double reach, Py_ssize_t room, index_t* found, double* squares
    ) noexcept nogil
    cdef Py_ssize_t nearest(
        self, const double* centre, Py_ssize_t k, const index_t* counts, const unsigned char* marked,
        index_t* found, double* squares,
    ) noexcept nogil


cdef inline double squared_distance(const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t axis
    cdef double total = (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1])
    for axis in range(2, d):
        total += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return total
