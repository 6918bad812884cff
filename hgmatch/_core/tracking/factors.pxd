"""The terms of a point's factor in a `LinkGraph`, which its messages, the search and the E step share."""

from libc.math cimport log, pow

from ..vector cimport decay
from .link_graph cimport AFTER_GAP, AFTER_STEP, BORN, DAUGHTER, FIRST_STEP, LANES, MODES, Link, LinkGraph, Row


cdef inline double total_of(const Row* row) noexcept nogil:
    return ((row.of[0] + row.of[4]) + (row.of[2] + row.of[6])) + ((row.of[1] + row.of[5]) + (row.of[3] + row.of[7]))


cdef inline double modes_of(const Row* row) noexcept nogil:
    return (row.of[0] + row.of[1]) + (row.of[2] + row.of[3]) + (row.of[4] + row.of[5])


cdef inline double dot(const Row* a, const Row* b) noexcept nogil:
    cdef Row products
    cdef Py_ssize_t lane
    for lane in range(LANES):
        products.of[lane] = a.of[lane] * b.of[lane]
    return total_of(&products)


cdef inline Row filled(double value) noexcept nogil:
    cdef Row row
    cdef Py_ssize_t lane
    for lane in range(LANES):
        row.of[lane] = value
    return row


cdef inline void add(Row* row, double factor, Row other) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(LANES):
        row.of[lane] += factor * other.of[lane]


cdef inline void scale(Row* row, double factor) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(LANES):
        row.of[lane] *= factor


cdef inline double odds_of(const Link* link) noexcept nogil:
    return dot(&link.forward, &link.backward)


cdef inline double unseen(LinkGraph graph, Py_ssize_t missed) noexcept nogil:
    """The probability that an object that goes on is missing from so many frames running, or more."""
    if missed <= 0:
        return 1
    if missed > graph.max_missed:
        return 0
    return graph.blinking if missed == 1 else graph.blinking * pow(graph.staying_away, missed - 1)


cdef inline Row fates_after(LinkGraph graph, Py_ssize_t a) noexcept nogil:
    """The weight of each fate of the point that link a leads to, if that link is a step in some mode."""
    cdef Row fates = filled(0)
    cdef Py_ssize_t state
    for state in range(MODES):
        add(&fates, graph.links[a].forward.of[state], graph.transitions[state])
    return fates


cdef inline Row fresh_fates(LinkGraph graph, Py_ssize_t i) noexcept nogil:
    """The weight of each fate of point i if it is a new object or a daughter, and so has made no step yet."""
    cdef Row fates = graph.transitions[BORN]
    cdef Py_ssize_t a = graph.points[i].first_in
    scale(&fates, graph.points[i].birth)
    while graph.divides and a >= 0:
        add(&fates, graph.links[a].forward.of[DAUGHTER], graph.transitions[DAUGHTER])
        a = graph.links[a].next_in
    return fates


cdef inline Py_ssize_t case_of(LinkGraph graph, Py_ssize_t a) noexcept nogil:
    if a < 0:
        return FIRST_STEP
    return AFTER_STEP if graph.links[a].span == 1 else AFTER_GAP


cdef inline Row step_density(LinkGraph graph, Py_ssize_t a, Py_ssize_t e, Row* trust) noexcept nogil:
    """Per mode, the weight of link e times Student's density of its step, after link a or as a first step (-1).

    That density is proportional to a power of ``trust``, which is set to 1 / (1 + squared error / degrees of freedom).
    """
    cdef Py_ssize_t axis, m, d = graph.d, span = graph.links[e].span, table = case_of(graph, a) * graph.n_spans + span
    cdef const Row* precisions = &graph.precisions[table * d]
    cdef const Row* gains = &graph.gains[span * d]
    cdef const double* now = &graph.moves[2 * d * e]
    cdef const double* before = now
    cdef double error, share = 0, weight = graph.links[e].weight
    cdef Row power = filled(1)
    if a < 0:
        weight *= graph.links[e].entering
    else:
        before = &graph.moves[2 * d * a]
        share = 1 if graph.links[a].span == 1 else 1.0 / graph.links[a].span
    for axis in range(d):
        for m in range(LANES):
            error = now[axis] - graph.follows.of[m] * now[d + axis]
            error -= share * gains[axis].of[m] * (before[axis] - graph.follows.of[m] * before[d + axis])
            power.of[m] += error * error * precisions[axis].of[m]
    for m in range(LANES):
        power.of[m] = 1 / power.of[m]
    trust[0] = power
    for _ in range(graph.squarings):
        for m in range(LANES):
            power.of[m] *= power.of[m]
    for m in range(LANES):
        power.of[m] *= graph.peaks[table].of[m] * weight
    return power


cdef inline double division_density(
    LinkGraph graph, Py_ssize_t e, Py_ssize_t f, double* trust, double* log_radius
) noexcept nogil:
    """The density of two daughters: Student's for their midpoint, and log-normal for their distance from it.

    It is 0 after a gap, and where ``trust`` in the midpoint is below the model's least. Else both outputs are set.
    """
    cdef Py_ssize_t axis, d = graph.d
    cdef const double* one = &graph.moves[2 * d * e]
    cdef const double* other = &graph.moves[2 * d * f]
    cdef const double* constants = &graph.division[2 * d]
    cdef double middle, half, shifted, power = 1, square = 0
    if graph.links[e].span > 1 or graph.links[f].span > 1:
        return 0
    for axis in range(d):
        middle, half = (one[axis] + other[axis]) / 2 - one[d + axis], (one[axis] - other[axis]) / 2
        power += middle * middle * graph.division[axis]
        square += half * half * graph.division[d + axis]
    if power * constants[3] > 1 or square == 0:
        return 0
    power = 1 / power
    trust[0], log_radius[0] = power, log(square) / 2
    for _ in range(graph.squarings):
        power *= power
    shifted = log_radius[0] - constants[1]
    power *= constants[0] * decay(constants[2] * shifted * shifted)
    return power * graph.links[e].weight * graph.links[f].weight
