from ..common cimport index_t

cdef enum:
    MODES = 6  # of motion. They come first among the states of a link, and among the fates of a point
    DAUGHTER = 6  # the state of a link from a mother to a daughter
    BORN = 7  # the row of the transition matrix for a point without a link in
    DIVIDES = 6  # the fates that are not modes
    ENDS = 7
    LANES = 8  # the length of every row over modes, states or fates: one vector. What does not apply is 0
    FIRST_STEP = 0  # what is known of the step before: nothing,
    AFTER_STEP = 1  # that step,
    AFTER_GAP = 2  # or the mean step over a gap


cdef struct Row:
    double of[LANES]


cdef struct Link:
    Row forward  # the message from the source: the odds of each state against no link
    Row backward  # the message from the target
    index_t source, target  # the source is -1 where it has left the window
    index_t next_out, next_in  # the next link of that source, and of that target, or -1
    index_t span, missed  # the time that passes, and the frames in between that have points
    double weight  # the likelihood of all but the motion
    double entering  # a factor on it as a first step, which tends to lead away from the border
    double leaving  # the probability that the next step leaves the field of view
    double rest_out, rest_in  # the partition functions of its source and of its target without it


cdef struct Point:
    index_t first_out, first_in, frame
    double birth  # the intensity of new objects here


cdef class LinkGraph:
    cdef readonly Py_ssize_t d, n_links, newest
    cdef Py_ssize_t capacity, max_missed, n_spans
    cdef object _links, _points, _moves, _tables
    cdef Link* links
    cdef Point* points
    cdef double* moves
    cdef Row follows
    cdef Row transitions[LANES]
    cdef Row transposed[LANES]
    cdef const Row* gains
    cdef const Row* precisions
    cdef const Row* peaks
    cdef const double* division
    cdef double blinking, staying_away, tail
    cdef int squarings
    cdef bint divides

    cdef int reserve(self, Py_ssize_t count) except -1
    cdef void attach(self, Py_ssize_t e) noexcept nogil
    cdef double update(self, Py_ssize_t i) noexcept nogil
