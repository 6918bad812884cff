cdef extern from "vector.h":
    ctypedef void wide_void  # the result of a function whose loops use the widest vectors that the CPU has
