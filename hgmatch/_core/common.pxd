from libc.stdint cimport int32_t, int64_t, uint16_t

ctypedef int32_t index_t  # a point, a triangle or an entry of x
ctypedef int64_t offset_t  # a position among a tensor's entries
ctypedef uint16_t slot_t  # a position within one block of x

cdef enum:
    MAX_DIMENSIONS = 64  # Budget: of a point, so that its coordinates fit on the stack
    MAX_DEPTH = 40  # Budget: of a tree that halves its items at each level
    WORK_BETWEEN_SIGNALS = 10000000  # Budget: operations between two looks for Ctrl-C, which need the GIL


cdef extern from "Python.h":
    int PyErr_CheckSignals() except -1  # as in cpython.exc, which is slow to translate
