"""The terms of a point's factor in a `LinkGraph`, which its messages, the search and the E step share."""

from libc.math cimport log, sqrt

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
    """The probability that an object that goes on is missing from so many frames running, or more.

    Beyond two frames it falls as 1 / missed: the longer an object has been hidden, the likelier it stays so.
    """
    if missed <= 0:
        return 1
    if missed > graph.max_missed:
        return 0
    return graph.blinking if missed == 1 else graph.blinking / (1 + (missed - 1) * (1 / graph.staying_away - 1))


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


cdef struct Division:
    double trust  # in the midpoint, as in `step_density`
    double log_radius  # of the half distance, in units of the model's
    double offset, offset_variance  # the posterior of the mother's place between her daughters, from -1 to 1


cdef inline double division_density(LinkGraph graph, Py_ssize_t e, Py_ssize_t f, Division* found) noexcept nogil:
    """The density of two daughters: log-normal for their half distance h, and Student's for their midpoint.

    The midpoint's scale matrix is diagonal plus asymmetry * h h^T, which the Sherman-Morrison formula inverts. The
    density is 0 after a gap, and where the trust in the midpoint is below the model's least. Else ``found`` is set.
    """
    cdef Py_ssize_t axis, d = graph.d
    cdef const double* one = &graph.moves[2 * d * e]
    cdef const double* other = &graph.moves[2 * d * f]
    cdef const double* constants = &graph.division[2 * d]
    cdef double factor = constants[0], centre = constants[1], curvature = constants[2], least_trust = constants[3]
    cdef double asymmetry = graph.tail * constants[4]  # as the precisions are divided by the degrees of freedom
    cdef double middle, half, power = 1, along = 0, length = 0, square = 0
    if graph.links[e].span > 1 or graph.links[f].span > 1:
        return 0
    for axis in range(d):
        middle, half = (one[axis] + other[axis]) / 2 - one[d + axis], (one[axis] - other[axis]) / 2
        power += middle * middle * graph.division[axis]
        along += middle * half * graph.division[axis]
        length += half * half * graph.division[axis]
        square += half * half * graph.division[d + axis]
    cdef double shrinkage = 1 / (1 + asymmetry * length), offset = asymmetry * along * shrinkage
    power = max(power - offset * along, 1)
    if power * least_trust > 1 or square == 0:
        return 0
    power = 1 / power
    found[0] = Division(power, log(square) / 2, offset, constants[4] * shrinkage)
    for _ in range(graph.squarings):
        power *= power
    power *= factor * sqrt(shrinkage) * decay(curvature * (found.log_radius - centre) * (found.log_radius - centre))
    return power * graph.links[e].weight * graph.links[f].weight
