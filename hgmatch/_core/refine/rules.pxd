from ..spatial.geometry cimport Geometry
from ..inference.hypothesis cimport Hypothesis


cdef bint admit(Geometry geometry, Hypothesis found) noexcept nogil
cdef double angle_of(Geometry geometry, const double* turn, bint of_rows) noexcept nogil
