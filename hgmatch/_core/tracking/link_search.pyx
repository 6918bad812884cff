"""Extend a `LinkGraph` by one frame: find the candidate links into it, and drop those that are hopeless."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, log, pow, sqrt
from libc.string cimport memcpy

from ..common cimport MAX_DIMENSIONS, index_t
from ..spatial.point_tree cimport PointTree, squared_distance
from ..vector cimport bits_of, decay
from .factors cimport case_of, fates_after, filled, fresh_fates, modes_of, odds_of, unseen
from .link_graph cimport DIVIDES, MODES, Link, LinkGraph, Row

cdef enum:
    MOST_FOUND = 128  # Budget: candidates of one source in one frame
    MOST_GUESSES = 256  # Budget: predictions of one source
    OCTAVES = 16  # Budget: halvings of a mass for which a radius is tabulated
    BATCH = 1000  # Budget: sources between looks at Ctrl-C

cdef double FAR_INSIDE = 12  # Tolerance: widths of the border, from which on the chance to be outside counts as 0


cdef struct Guess:
    # One term of a source's predictive mixture: a link in (or -1), and a mode (or DIVIDES).
    index_t link, fate
    double weight


cdef struct Head:
    # A source: the time since it was seen, where it is now if it has kept still, and how far the flow has carried it.
    Py_ssize_t point, span
    const double* origin
    const double* flow


cdef struct Search:
    const double* metric
    const Row* widths
    double division_reach, negligible
    Py_ssize_t fewest, most
    double quantiles[OCTAVES]  # the radius, in scales, beyond which Student's t has the mass 2^-k


def propose(
    LinkGraph graph,
    const index_t[::1] sources,
    const index_t[::1] spans,
    const double[:, ::1] origins,
    const double[:, ::1] flows,
    const double[:, ::1] targets,
    Py_ssize_t first_target,
    tables,
    Py_ssize_t fewest,
    Py_ssize_t most,
    double negligible,
):
    """Append links from the ``sources`` to the next frame, whose points are ``targets``, numbered from the first.

    A source was seen ``spans`` frames ago. If it kept still it is now at ``origins``, and the flow has carried it by
    ``flows``. It gets the points of a ball about its likeliest prediction that leaves out no more than a
    ``negligible`` mass of any other, in the metric of the ``tables``. If the ball is empty, it gets the ``fewest``
    nearest. If it is too full, it gets the ``most`` nearest, and the ``fewest`` about each prediction beyond those.

    Returns each source's partition function before this frame, which then is the newest.
    """
    cdef const double[::1] metric = tables.metric
    cdef const double[:, :, ::1] widths = tables.widths
    cdef PointTree tree = PointTree(np.multiply(targets, tables.metric))
    cdef Search search
    search.metric, search.widths = &metric[0], <Row*>&widths[0, 0, 0]
    search.division_reach, search.negligible = tables.division_reach, negligible
    search.most = min(most, tree.size, MOST_FOUND // 2)
    search.fewest = min(fewest, search.most)
    for octave in range(OCTAVES):  # exact in the plane; each further axis adds its mean square
        search.quantiles[octave] = sqrt(graph.tail * (pow(2, 2 * octave / graph.tail) - 1) + graph.d - 2)
    result = np.empty(sources.shape[0])
    cdef double[::1] totals = result
    cdef Guess guesses[MOST_GUESSES]
    cdef index_t found[MOST_FOUND]
    cdef Py_ssize_t start, s, k, n_guesses
    cdef Head head
    for start in range(0, sources.shape[0], BATCH):
        graph.reserve(min(BATCH, sources.shape[0] - start) * 2 * search.most)
        with nogil:
            for s in range(start, min(start + BATCH, sources.shape[0])):
                head = Head(sources[s], spans[s], &origins[s, 0], &flows[s, 0])
                totals[s] = graph.update(head.point)
                n_guesses = list_guesses(graph, head.point, totals[s], negligible, guesses)
                for k in range(find_candidates(graph, tree, &search, &head, guesses, n_guesses, found)):
                    append_link(graph, &head, first_target + found[k], &targets[found[k], 0])
        PyErr_CheckSignals()
    graph.newest += 1
    return result


def weigh_border(
    LinkGraph graph,
    Py_ssize_t first,
    const double[:, ::1] xy,
    const double[::1] density,
    const double[:, ::1] box,
    double birth,
    double entry,
    double exit,
):
    """Set `entering` and `leaving` of the links from the ``first`` on, by carrying each step on in both directions.

    The rows of ``box`` are the corners of the field of view and the width of its border. Of the points at ``xy``, with
    this ``density``, the share ``birth`` is new, and the share ``entry`` of those that were outside a step ago. The
    share ``exit`` of those that step outside is lost.
    """
    cdef Py_ssize_t e, d = graph.d
    cdef Link* link
    cdef const double* step
    cdef double born
    with nogil:
        for e in range(first, graph.n_links):
            link, step = &graph.links[e], &graph.moves[2 * d * e]
            link.leaving = exit * outside(&xy[link.target, 0], step, 1.0 / link.span, &box[0, 0], d)
            if graph.points[link.source].birth > 0:
                born = birth + entry * outside(&xy[link.source, 0], step, -1.0 / link.span, &box[0, 0], d)
                link.entering = born * density[link.source] / graph.points[link.source].birth


def predictive_score(
    LinkGraph graph,
    Py_ssize_t first,
    const index_t[::1] sources,
    const double[::1] totals,
    Py_ssize_t first_target,
    const double[::1] density,
):
    """The sum over the newest frame of log((1 + predicted intensity / ``density``) / 2).

    Its links begin at the ``first``, and `propose` has given the ``totals`` of their sources, which have sent messages.
    """
    cdef double[::1] intensity = np.zeros(density.shape[0])
    cdef Py_ssize_t e, j, s = 0
    cdef double score = 0
    cdef Link* link
    with nogil:
        for e in range(first, graph.n_links):
            link = &graph.links[e]
            while sources[s] != link.source:
                s += 1
            intensity[link.target - first_target] += modes_of(&link.forward) * link.rest_out / totals[s]
        for j in range(density.shape[0]):
            score += log((1 + intensity[j] / density[j]) / 2)
    return score


def prune(LinkGraph graph, Py_ssize_t first, double least_odds):
    """Drop the links from the ``first`` on whose odds are below the least."""
    cdef Py_ssize_t e, last = graph.n_links, d = graph.d
    graph.truncate(first, graph.newest)
    with nogil:
        for e in range(first, last):
            if odds_of(&graph.links[e]) >= least_odds:
                if e != graph.n_links:
                    graph.links[graph.n_links] = graph.links[e]
                    memcpy(&graph.moves[2 * d * graph.n_links], &graph.moves[2 * d * e], 2 * d * sizeof(double))
                graph.attach(graph.n_links)
                graph.n_links += 1


def set_flows(LinkGraph graph, Py_ssize_t first, const index_t[::1] sources, const double[:, ::1] flows):
    """Give the links from the ``first`` on, which `propose` found for these ``sources``, other ``flows``."""
    cdef Py_ssize_t e, s = 0, d = graph.d
    for e in range(first, graph.n_links):
        while sources[s] != graph.links[e].source:
            s += 1
        memcpy(&graph.moves[2 * d * e + d], &flows[s, 0], d * sizeof(double))


cdef Py_ssize_t list_guesses(
    LinkGraph graph, Py_ssize_t i, double total, double negligible, Guess* guesses
) noexcept nogil:
    """List and count the ways in which point i, with this partition function, may reach the next frame."""
    cdef Py_ssize_t m, count = 0, a = graph.points[i].first_in, ahead = graph.newest - graph.points[i].frame
    cdef double dividing = 0, share = (unseen(graph, ahead) - unseen(graph, ahead + 1)) / total
    cdef Row fates
    while True:
        fates = fates_after(graph, a) if a >= 0 else fresh_fates(graph, i)
        dividing += fates.of[DIVIDES]
        for m in range(MODES):
            if fates.of[m] * share > negligible and count < MOST_GUESSES - 1:
                guesses[count] = Guess(a, m, fates.of[m] * share)
                count += 1
        if a < 0:
            break
        a = graph.links[a].next_in
    if ahead == 0 and dividing > 0:
        guesses[count] = Guess(-1, DIVIDES, dividing / total)
        count += 1
    if count == 0:  # every way is unlikely, and yet it may be the only explanation of a point
        a = graph.points[i].first_in
        guesses[0] = Guess(a, likeliest_mode(fates_after(graph, a) if a >= 0 else fates), negligible)
        count = 1
    return count


cdef inline Py_ssize_t likeliest_mode(Row fates) noexcept nogil:
    cdef Py_ssize_t m, best = 0
    for m in range(MODES):
        if fates.of[m] > fates.of[best]:
            best = m
    return best


cdef Py_ssize_t find_candidates(
    LinkGraph graph, PointTree tree, Search* search, Head* head, Guess* guesses, Py_ssize_t n_guesses, index_t* found
) noexcept nogil:
    """List and count the points that `propose` describes."""
    cdef index_t near[MOST_FOUND]
    cdef double squares[MOST_FOUND]
    cdef double centre[MAX_DIMENSIONS]
    cdef double other[MAX_DIMENSIONS]
    cdef Py_ssize_t g, count, best = 0, d = graph.d
    cdef double reach = 0, covered
    for g in range(n_guesses):
        if guesses[g].weight > guesses[best].weight:
            best = g
    predict(graph, search, head, guesses[best], centre)
    for g in range(n_guesses):
        predict(graph, search, head, guesses[g], other)
        reach = max(reach, sqrt(squared_distance(centre, other, d)) + radius(graph, search, head, guesses[g]))

    count = tree.within(centre, reach * reach, search.most, found, squares)
    if 0 < count <= search.most:
        return count
    count = nearest(tree, centre, search.most if count else search.fewest, found, squares)
    covered = squares[count - 1] if count else INFINITY
    if covered >= reach * reach:
        return count
    for g in range(n_guesses):
        predict(graph, search, head, guesses[g], other)
        if squared_distance(centre, other, d) > covered and count + search.fewest <= 2 * search.most:
            count = merge(found, count, near, nearest(tree, other, search.fewest, near, squares))
    return count


cdef inline Py_ssize_t nearest(
    PointTree tree, const double* centre, Py_ssize_t k, index_t* found, double* squares
) noexcept nogil:
    """List and count the k nearest points by their own numbers."""
    cdef Py_ssize_t rank, count = tree.nearest(centre, k, NULL, NULL, found, squares)
    for rank in range(count):
        found[rank] = tree.order[found[rank]]
    return count


cdef inline void predict(LinkGraph graph, Search* search, Head* head, Guess guess, double* centre) noexcept nogil:
    """The mean position under one guess, in the tree's metric."""
    cdef Py_ssize_t axis, d = graph.d
    cdef double gain, follows = 1 if guess.fate == DIVIDES else graph.follows.of[guess.fate]
    cdef const double* before
    for axis in range(d):
        centre[axis] = head.origin[axis] + follows * head.flow[axis]
        if guess.link >= 0:
            before, gain = &graph.moves[2 * d * guess.link], graph.gains[head.span * d + axis].of[guess.fate]
            centre[axis] += gain * (before[axis] - follows * before[d + axis]) / graph.links[guess.link].span
        centre[axis] *= search.metric[axis]


cdef inline double radius(LinkGraph graph, Search* search, Head* head, Guess guess) noexcept nogil:
    """Beyond which a guess has a negligible mass."""
    if guess.fate == DIVIDES:
        return search.division_reach
    cdef Py_ssize_t octave = (bits_of(2 * guess.weight / search.negligible) >> 52) - 1023  # its logarithm, rounded up
    cdef double width = search.widths[case_of(graph, guess.link) * graph.n_spans + head.span].of[guess.fate]
    return width * search.quantiles[max(0, min(octave, OCTAVES - 1))]


cdef inline Py_ssize_t merge(index_t* found, Py_ssize_t count, const index_t* more, Py_ssize_t n_more) noexcept nogil:
    """Append those of ``more`` that are not among the found, and count all."""
    cdef Py_ssize_t k, place
    for k in range(n_more):
        found[count], place = more[k], 0
        while found[place] != more[k]:
            place += 1
        count += place == count
    return count


cdef inline void append_link(LinkGraph graph, Head* head, Py_ssize_t target, const double* place) noexcept nogil:
    """With the message that its target would send if it had no other link."""
    cdef Py_ssize_t axis, d = graph.d, e = graph.n_links
    cdef Link* link = &graph.links[e]
    link.source, link.target = head.point, target
    link.span, link.missed = head.span, graph.newest - graph.points[head.point].frame
    link.weight = unseen(graph, link.missed) - unseen(graph, link.missed + 1)
    link.entering, link.leaving, link.rest_out, link.rest_in = 1, 0, 1, 1
    link.forward, link.backward = filled(0), filled(1 / graph.points[target].birth)
    for axis in range(d):
        graph.moves[2 * d * e + axis] = place[axis] - head.origin[axis]
        graph.moves[2 * d * e + d + axis] = head.flow[axis]
    graph.attach(e)
    graph.n_links += 1


cdef inline double outside(
    const double* place, const double* step, double factor, const double* box, Py_ssize_t d
) noexcept nogil:
    """The logistic function of how far place + factor * step lies beyond the box, in widths of its border."""
    cdef Py_ssize_t axis
    cdef double x, depth = INFINITY
    for axis in range(d):
        x = place[axis] + factor * step[axis]
        depth = min(depth, min(x - box[axis], box[d + axis] - x) / box[2 * d + axis])
    if depth > FAR_INSIDE:
        return 0
    x = decay(max(depth, -depth))
    return x / (1 + x) if depth > 0 else 1 / (1 + x)
