from ..spatial.geometry cimport Geometry
from ..inference.hypothesis cimport Hypothesis


cdef bint admit(Geometry geometry, Hypothesis found) noexcept nogil
