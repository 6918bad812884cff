"""Belief propagation over the candidate links of a window of frames. doc/tracking.md states the model.

Each link is a variable: it is absent, or a step in one of the modes of motion, or leads to a daughter. Each point is a
factor over its links. It allows at most one link in, and one link out or two to daughters, and weighs them by the
transition between their states and by the density of the second step given the first.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs
from libc.string cimport memcpy

from ..vector cimport wide_void
from .factors cimport (
    Division, add, division_density, dot, fates_after, filled, fresh_fates, modes_of, odds_of, scale, step_density,
    total_of, unseen,
)

cdef enum:
    MOST_LINKS = 256  # Budget: in or out of one point. Only a pile of equal points has more, and they get no messages
    BATCH = 20000  # Budget: points between looks at Ctrl-C

cdef double TINY = 1e-100  # Tolerance: keeps a quotient or a logarithm finite

N_MODES, N_LANES, SMALLEST = MODES, LANES, TINY
LINK = np.dtype(
    [(name, float, LANES) for name in ("forward", "backward")]
    + [(name, np.int32) for name in ("source", "target", "next_out", "next_in", "span", "missed")]
    + [(name, float) for name in ("weight", "entering", "leaving", "rest_out", "rest_in")]
)
POINT = np.dtype([(name, np.int32) for name in ("first_out", "first_in", "frame")] + [("birth", float)], align=True)


cdef void* address(array) except NULL:
    """Of an array that the caller keeps alive."""
    cdef const unsigned char[::1] memory = np.frombuffer(array, np.uint8)
    return <void*>&memory[0]


@cython.final
cdef class LinkGraph:
    """Points in d dimensions, each with the number of its frame and the intensity of births there, and no links yet.

    No link passes over more than ``max_missed`` frames. Call `set_model` before any message is sent.
    """

    def __init__(self, frames, births, Py_ssize_t d, Py_ssize_t max_missed):
        self._points = np.empty(len(frames), POINT)
        self._points["first_out"] = self._points["first_in"] = -1
        self._points["frame"], self._points["birth"] = frames, births
        self.points = <Point*>address(self._points)
        self.d, self.max_missed = d, max_missed
        self.reserve(2 * len(frames))

    @property
    def table(self):
        """The links, as records of `LINK`. A view that holds until links are added."""
        return self._links[:self.n_links]

    @property
    def steps(self):
        """(n_links, 2, d): each link's step, and the part of it that the flow predicts. A view like `table`."""
        return self._moves[:self.n_links]

    def set_model(self, tables):
        """Take the arrays of a `Tables`, which hgmatch._joint.tracking.model describes."""
        cdef Py_ssize_t state, fate
        if tables is self._tables:
            return
        self._tables, self.follows = tables, (<Row*>address(tables.follows))[0]
        memcpy(self.transitions, address(tables.transitions), sizeof(self.transitions))
        self.divides = self.transitions[BORN].of[DIVIDES] > 0
        for state in range(LANES):
            for fate in range(LANES):
                self.transposed[fate].of[state] = self.transitions[state].of[fate]
        self.gains, self.peaks = <Row*>address(tables.gains), <Row*>address(tables.peaks)
        self.precisions, self.division = <Row*>address(tables.precisions), <double*>address(tables.division)
        self.blinking, self.staying_away, self.n_spans = tables.blinking, tables.staying_away, len(tables.gains)
        self.squarings, self.tail = tables.squarings, 2 * 2**tables.squarings - self.d

    def add(self, links, steps):
        """Append links, given as in `table` and `steps`."""
        cdef Py_ssize_t e, first = self.n_links
        self.reserve(len(links))
        self.n_links += len(links)
        self._links[first:self.n_links], self._moves[first:self.n_links] = links, steps
        for e in range(first, self.n_links):
            self.attach(e)

    def truncate(self, Py_ssize_t n_links, Py_ssize_t newest):
        """Keep only the first links, and take ``newest`` as the last frame that has been seen."""
        cdef Link* link
        self.newest = newest
        while self.n_links > n_links:
            self.n_links -= 1
            link = &self.links[self.n_links]
            self.points[link.target].first_in = link.next_in
            if link.source >= 0:
                self.points[link.source].first_out = link.next_out

    def sweep(self, const index_t[::1] order):
        """Send the messages of these points, in this order.

        Returns the probability that each one's object has not been seen since, but will be.
        """
        result = np.empty(order.shape[0])
        cdef double[::1] hidden = result
        cdef Py_ssize_t start, k
        cdef double total
        for start in range(0, order.shape[0], BATCH):
            with nogil:
                for k in range(start, min(start + BATCH, order.shape[0])):
                    send(self, order[k], &total, &hidden[k])
            PyErr_CheckSignals()
        return result

    def beliefs(self, Py_ssize_t first=0):
        """The probability of each link from the ``first`` on."""
        result = np.empty(self.n_links - first)
        cdef double[::1] belief = result
        cdef Py_ssize_t e
        cdef double odds
        for e in range(first, self.n_links):
            odds = odds_of(&self.links[e])
            belief[e - first] = odds / (1 + odds)
        return result

    cdef int reserve(self, Py_ssize_t count) except -1:
        """Make room for so many more links."""
        cdef Py_ssize_t capacity = max(self.n_links + count, self.capacity * 3 // 2)
        if self.n_links + count > self.capacity:
            if capacity >= 2**31:
                raise MemoryError("The frames have too many candidate links. Set max_shift, or use fewer points.")
            links, moves = np.empty(capacity, LINK), np.empty((capacity, 2, self.d))
            if self.n_links:
                memcpy(address(links), self.links, self.n_links * sizeof(Link))
                memcpy(address(moves), self.moves, self.n_links * 2 * self.d * sizeof(double))
            self._links, self._moves, self.capacity = links, moves, capacity
            self.links, self.moves = <Link*>address(links), <double*>address(moves)
        return 0

    cdef void attach(self, Py_ssize_t e) noexcept nogil:
        """Put a link at the head of its points' lists."""
        cdef Link* link = &self.links[e]
        link.next_in = self.points[link.target].first_in
        self.points[link.target].first_in = e
        if link.source >= 0:
            link.next_out = self.points[link.source].first_out
            self.points[link.source].first_out = e

    cdef double update(self, Py_ssize_t i) noexcept nogil:
        """Send the messages of point i, and return its partition function."""
        cdef double total, hidden
        send(self, i, &total, &hidden)
        return total


cdef struct Factor:
    Py_ssize_t n_in, n_out
    index_t ins[MOST_LINKS + 1]  # and then -1, which stands for a birth or a division: no step before
    index_t outs[MOST_LINKS]
    Row priors[MOST_LINKS + 1]  # per link in: the weight of each fate
    Row futures[MOST_LINKS + 1]  # per link in: the likelihood of what follows, given each fate


cdef wide_void send(LinkGraph graph, Py_ssize_t i, double* total, double* hidden) noexcept nogil:
    """The sum-product rule at point i. It sets the point's partition function, and what `LinkGraph.sweep` returns."""
    cdef Factor factor
    cdef Py_ssize_t e = graph.points[i].first_in, n = 0
    while e >= 0 and n < MOST_LINKS:
        factor.ins[n] = e
        n, e = n + 1, graph.links[e].next_in
    factor.n_in, factor.ins[n] = n, -1
    if graph.points[i].frame == graph.newest:
        total[0], hidden[0] = send_from_newest(graph, i, &factor), 1
        return
    e, n = graph.points[i].first_out, 0
    while e >= 0 and n < MOST_LINKS:
        factor.outs[n] = e
        n, e = n + 1, graph.links[e].next_out
    factor.n_out = n
    hidden[0] = send_forward(graph, i, &factor)
    total[0] = send_backward(graph, i, &factor)
    hidden[0] /= total[0]


cdef inline double send_from_newest(LinkGraph graph, Py_ssize_t i, Factor* factor) noexcept nogil:
    """Nothing is known of what follows, so the links in only exclude each other."""
    cdef Py_ssize_t a
    cdef double every = 0
    cdef Link* link
    for a in range(factor.n_in):
        every += total_of(&graph.links[factor.ins[a]].forward)
    for a in range(factor.n_in):
        link = &graph.links[factor.ins[a]]
        link.rest_in = graph.points[i].birth + fabs(every - total_of(&link.forward)) + TINY
        link.backward = filled(1 / link.rest_in)
    return graph.points[i].birth + every + TINY


cdef inline double send_forward(LinkGraph graph, Py_ssize_t i, Factor* factor) noexcept nogil:
    """To the links out. It fills in the factor's futures, and returns the weight of a link that is still to come."""
    cdef Py_ssize_t a, e, m, n_in = factor.n_in
    cdef double every = 0, daughters = 0, none, away = unseen(graph, graph.newest - graph.points[i].frame)
    cdef Row forward, backward, density, trust, fates = fresh_fates(graph, i)
    cdef Link* link
    factor.priors[n_in], none = fates, 0
    for a in range(n_in):
        factor.priors[a] = fates_after(graph, factor.ins[a])
        add(&fates, 1, factor.priors[a])
        none += graph.links[factor.ins[a]].leaving * modes_of(&graph.links[factor.ins[a]].forward)
    for a in range(n_in + 1):
        factor.futures[a] = filled(away)
    # A point without a link out has left the field of view, has ended, or goes on in a frame that is still to come.
    none += fates.of[ENDS] + away * modes_of(&fates) + TINY

    for e in range(factor.n_out):
        link = &graph.links[factor.outs[e]]
        forward, backward = filled(0), link.backward
        for a in range(n_in + 1):
            density = step_density(graph, factor.ins[a], factor.outs[e], &trust)
            for m in range(LANES):
                forward.of[m] += factor.priors[a].of[m] * density.of[m]
                factor.futures[a].of[m] += density.of[m] * backward.of[m]
        link.forward = forward
        every += dot(&forward, &backward)
    if graph.divides:
        daughters = weigh_divisions(graph, factor, fates.of[DIVIDES])
        every += fates.of[DIVIDES] * daughters
    for e in range(factor.n_out):
        link = &graph.links[factor.outs[e]]
        link.rest_out = none + fabs(every - odds_of(link))
        scale(&link.forward, 1 / link.rest_out)
    for a in range(n_in + 1):
        factor.futures[a].of[DIVIDES], factor.futures[a].of[ENDS] = daughters, 1
    return away * modes_of(&fates)


cdef inline double weigh_divisions(LinkGraph graph, Factor* factor, double prior) noexcept nogil:
    """Add each pair of daughters to the forward messages of its two links, and return the likelihood of all pairs."""
    cdef Py_ssize_t e, f
    cdef double pair, total = 0
    cdef Division found
    cdef Link* one
    cdef Link* other
    for e in range(factor.n_out):
        if graph.links[factor.outs[e]].span > 1:
            continue
        for f in range(e):
            one, other = &graph.links[factor.outs[e]], &graph.links[factor.outs[f]]
            pair = division_density(graph, factor.outs[e], factor.outs[f], &found)
            one.forward.of[DAUGHTER] += prior * pair * other.backward.of[DAUGHTER]
            other.forward.of[DAUGHTER] += prior * pair * one.backward.of[DAUGHTER]
            total += pair * one.backward.of[DAUGHTER] * other.backward.of[DAUGHTER]
    return total


cdef inline double send_backward(LinkGraph graph, Py_ssize_t i, Factor* factor) noexcept nogil:
    """To the links in. It returns the point's partition function."""
    cdef Py_ssize_t a, fate
    cdef const Row* fresh = &factor.futures[factor.n_in]
    cdef double every = 0, none = graph.points[i].birth * dot(&graph.transitions[BORN], fresh) + TINY
    cdef double daughter = dot(&graph.transitions[DAUGHTER], fresh) if graph.divides else 0
    cdef Row backward
    cdef Link* link
    for a in range(factor.n_in):
        link = &graph.links[factor.ins[a]]
        backward = filled(link.leaving)
        for fate in range(LANES):
            add(&backward, factor.futures[a].of[fate], graph.transposed[fate])
        link.backward = backward
        link.backward.of[DAUGHTER] = daughter
        every += odds_of(link)
    for a in range(factor.n_in):
        link = &graph.links[factor.ins[a]]
        link.rest_in = none + fabs(every - odds_of(link))
        scale(&link.backward, 1 / link.rest_in)
    return none + every
