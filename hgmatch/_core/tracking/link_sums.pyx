"""Expectations under the beliefs of a `LinkGraph`: the E step of EM, and the mean steps that make up the flow."""

import numpy as np

from ..common cimport index_t
from ..spatial.point_tree cimport squared_distance
from ..vector cimport wide_void
from .factors cimport (
    Division, add, division_density, fates_after, filled, fresh_fates, modes_of, odds_of, step_density, unseen,
)
from .link_graph cimport BORN, DAUGHTER, DIVIDES, ENDS, LANES, MODES, LinkGraph, Row


cdef struct Sums:
    Row* transitions
    Row* steps
    Row* pairs
    double* gaps
    double* exits
    double* division


def expect(LinkGraph graph, const index_t[::1] points, statistics):
    """Add what these points are expected to do to the arrays of a `Statistics`. None is in the newest frame."""
    cdef double[:, ::1] transitions = statistics.transitions, steps = statistics.steps, pairs = statistics.pairs
    cdef double[::1] gaps = statistics.gaps, exits = statistics.exits, division = statistics.division
    cdef Sums sums = Sums(
        <Row*>&transitions[0, 0], <Row*>&steps[0, 0], <Row*>&pairs[0, 0], &gaps[0], &exits[0], &division[0]
    )
    cdef Py_ssize_t k
    with nogil:
        for k in range(points.shape[0]):
            count_point(graph, points[k], 1 / graph.update(points[k]), &sums)


def mean_steps(LinkGraph graph, Py_ssize_t first, Py_ssize_t last):
    """Average the links that miss no frame, for each source that more likely has one than not.

    The links from ``first`` to ``last`` lead into one frame, by source. Returns those sources, their mean steps, the
    probability of each, and the mean squared distance of the links' steps from their flow, and from their mean.
    """
    cdef Py_ssize_t e = first, axis, source, n = 0, d = graph.d
    sources, steps, sums = np.empty(last - first, np.int32), np.empty((last - first, d)), np.empty((3, last - first))
    cdef index_t[::1] kept = sources
    cdef double[:, ::1] step = steps, total = sums
    cdef double belief, share, error
    cdef const double* move = NULL
    with nogil:
        while e < last:
            source, share, error = graph.links[e].source, 0, 0
            for axis in range(d):
                step[n, axis] = 0
            while e < last and graph.links[e].source == source:
                if graph.links[e].missed == 0:
                    belief, move = odds_of(&graph.links[e]), &graph.moves[2 * d * e]
                    belief /= 1 + belief
                    share += belief
                    error += belief * squared_distance(move, move + d, d)
                    for axis in range(d):
                        step[n, axis] += belief * move[axis]
                e += 1
            if share > 0.5:
                for axis in range(d):
                    step[n, axis] /= share
                kept[n], total[0, n], total[1, n] = source, min(share, 1), error / share
                total[2, n] = max(error / share - squared_distance(&step[n, 0], move + d, d), 0)
                n += 1
    return sources[:n], steps[:n], sums[0, :n], sums[1, :n], sums[2, :n]


cdef wide_void count_point(LinkGraph graph, Py_ssize_t i, double share, Sums* sums) noexcept nogil:
    """Add the posterior of each way into and out of point i, where ``share`` is 1 over its partition function."""
    cdef Py_ssize_t state, a = graph.points[i].first_in
    cdef Row fates, future, fresh = fresh_fates(graph, i)
    cdef double dividing = fresh.of[DIVIDES], daughter = 0, daughters = 0, leaving
    if graph.divides:
        while a >= 0:
            dividing += fates_after(graph, a).of[DIVIDES]
            a = graph.links[a].next_in
        daughters = count_divisions(graph, i, dividing * share, sums.division)

    a = graph.points[i].first_in
    while a >= 0:
        fates = fates_after(graph, a)
        future = count_steps(graph, i, a, &fates, share, daughters, sums)
        for state in range(MODES):
            count_fates(graph, state, graph.links[a].forward.of[state] * share, &future, sums)
        daughter += graph.links[a].forward.of[DAUGHTER]
        leaving = graph.links[a].leaving
        sums.exits[0] += leaving * modes_of(&graph.links[a].forward) * share
        sums.exits[1] += leaving * odds_of(&graph.links[a]) * graph.links[a].rest_in * share
        a = graph.links[a].next_in
    future = count_steps(graph, i, -1, &fresh, share, daughters, sums)
    count_fates(graph, DAUGHTER, daughter * share, &future, sums)
    count_fates(graph, BORN, graph.points[i].birth * share, &future, sums)


cdef inline void count_fates(LinkGraph graph, Py_ssize_t state, double share, Row* future, Sums* sums) noexcept nogil:
    cdef Row counts
    cdef Py_ssize_t fate
    for fate in range(LANES):
        counts.of[fate] = graph.transitions[state].of[fate] * future.of[fate]
    add(&sums.transitions[state], share, counts)


cdef inline Row count_steps(
    LinkGraph graph, Py_ssize_t i, Py_ssize_t a, const Row* fates, double share, double daughters, Sums* sums
) noexcept nogil:
    """Add the steps and gaps that follow link a, or a birth or a division (-1). Return each fate's likelihood."""
    cdef Py_ssize_t m, e = graph.points[i].first_out, ahead = graph.newest - graph.points[i].frame
    cdef Row density, trust, posterior, future = filled(unseen(graph, ahead))
    count_gap(sums.gaps, modes_of(fates) * future.of[0] * share, ahead)
    if ahead == 1:  # whether it misses a second frame is still to be seen
        sums.gaps[2] += modes_of(fates) * future.of[0] * share * graph.staying_away
    while e >= 0:
        density = step_density(graph, a, e, &trust)
        for m in range(LANES):
            density.of[m] *= graph.links[e].backward.of[m]
            posterior.of[m] = fates.of[m] * density.of[m] * share
            # The weight of a squared error in the M step for Student's t.
            trust.of[m] *= posterior.of[m] * ((graph.tail + graph.d) / graph.tail)
        add(&future, 1, density)
        count_gap(sums.gaps, modes_of(&posterior), graph.links[e].missed)
        if graph.links[e].span == 1:
            count_squares(graph, a, e, posterior, trust, sums)
        e = graph.links[e].next_out
    future.of[DIVIDES], future.of[ENDS] = daughters, 1
    return future


cdef inline void count_squares(
    LinkGraph graph, Py_ssize_t a, Py_ssize_t e, Row posterior, Row weights, Sums* sums
) noexcept nogil:
    cdef Py_ssize_t axis, d = graph.d
    cdef bint is_pair = a >= 0 and graph.links[a].span == 1
    cdef Row now, before
    add(&sums.steps[0], 1, posterior)
    add(&sums.pairs[0], is_pair, posterior)
    for axis in range(d):
        now = own_step(graph, e, axis)
        add(&sums.steps[1 + axis], 1, product(weights, now, now))
        if is_pair:
            before = own_step(graph, a, axis)
            add(&sums.pairs[1 + axis], 1, product(weights, before, before))
            add(&sums.pairs[1 + d + axis], 1, product(weights, before, now))
            add(&sums.pairs[1 + 2 * d + axis], 1, product(weights, now, now))


cdef inline Row own_step(LinkGraph graph, Py_ssize_t e, Py_ssize_t axis) noexcept nogil:
    """Per mode, the step less the flow if that mode follows it."""
    cdef Row step = filled(graph.moves[2 * graph.d * e + axis])
    add(&step, -graph.moves[2 * graph.d * e + graph.d + axis], graph.follows)
    return step


cdef inline Row product(Row a, Row b, Row c) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(LANES):
        a.of[lane] *= b.of[lane] * c.of[lane]
    return a


cdef inline void count_gap(double* gaps, double share, Py_ssize_t missed) noexcept nogil:
    gaps[0] += share
    gaps[1] += share * (missed > 0)
    gaps[2] += share * (missed > 1)


cdef inline double count_divisions(LinkGraph graph, Py_ssize_t i, double prior, double* sums) noexcept nogil:
    """Add each pair of daughters of point i, and return the likelihood of all pairs."""
    cdef Py_ssize_t axis, f, d = graph.d, e = graph.points[i].first_out
    cdef double pair, weight, error, half, total = 0
    cdef Division found = Division(0, 0, 0, 0)
    while e >= 0:
        f = graph.links[e].next_out
        while f >= 0:
            pair = division_density(graph, e, f, &found)
            pair *= graph.links[e].backward.of[DAUGHTER] * graph.links[f].backward.of[DAUGHTER]
            total += pair
            pair *= prior
            sums[0] += pair
            sums[1] += pair * found.log_radius
            sums[2] += pair * found.log_radius * found.log_radius
            weight = found.trust * (graph.tail + d) / graph.tail
            sums[3] += pair * (weight * found.offset * found.offset + found.offset_variance)
            for axis in range(d):
                half = (graph.moves[2 * d * e + axis] - graph.moves[2 * d * f + axis]) / 2
                error = graph.moves[2 * d * f + axis] + (1 - found.offset) * half - graph.moves[2 * d * e + d + axis]
                sums[4 + axis] += pair * (weight * error * error + found.offset_variance * half * half)
                sums[4 + d + axis] += pair * half * half
            f = graph.links[f].next_out
        e = graph.links[e].next_out
    return total
