"""The loop over seeds: skip those that would lead to a known answer, grow the rest under one map, and check them."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, sqrt

from .alignment cimport Aligner, Start
from ..common cimport index_t
from ..spatial.geometry cimport Geometry
from ..inference.hypothesis cimport Hypothesis, read
from ..inference.ranking cimport Ranking, holds
from .rules cimport admit
from ..linalg.similarity cimport Matches, Similarity, fit_similarity, typical_error

from ..inference.ranking import DECISIVE

cdef enum:
    MAX_STARTS = 4
    MAX_SEEN = 60  # seeds: later ones are mostly pieces of earlier ones

cdef double AS_TIGHT = 1.5  # the factor on the noise


cdef struct Attempt:
    Start start
    double max_misfit  # in spacings: it is only for seeds that a similarity fits so well
    double per_misfit  # unless this is 0, the noise is at most so many times that misfit


@cython.final
cdef class Queue:
    """Seeds, each to be grown from each of some starts. Row s of ``sources`` goes to row s of ``targets``, or -1.

    Those number the rows of ``goals``, if given. With ``count``, only so many are grown, and only those that lead to no
    hypothesis that we have. With ``like``, that must be as tight and as stiff as this one.
    """

    cdef const Py_ssize_t[:, ::1] sources, targets
    cdef const double[:, ::1] goals
    cdef Attempt attempts[MAX_STARTS]
    cdef Py_ssize_t n_starts, n_left, seed, start
    cdef bint has_goals, is_choosy, may_bend
    cdef double most_noise

    def __init__(self, sources, targets, goals, starts, count=None, Hypothesis like=None):
        self.sources, self.targets, self.has_goals = sources, targets, goals is not None
        if self.has_goals:
            self.goals = goals
        if len(starts) > MAX_STARTS:
            raise ValueError(f"at most {MAX_STARTS} starts fit")
        for noise, affine, bend, horizon, caution, closed, most_noise, max_misfit, per_misfit in starts:
            self.attempts[self.n_starts].start = Start(noise, affine, bend, horizon, caution, closed, most_noise)
            self.attempts[self.n_starts].max_misfit, self.attempts[self.n_starts].per_misfit = max_misfit, per_misfit
            self.n_starts += 1
        self.is_choosy, self.n_left = count is not None, self.sources.shape[0] if count is None else count
        self.most_noise = INFINITY if like is None else AS_TIGHT * like.relative_noise
        self.may_bend, self.seed, self.start = like is None or like.nonrigidity > 0, -1, self.n_starts

    cdef Matches current(self, const double* source, Geometry geometry) noexcept nogil:
        cdef const double* target = &self.goals[0, 0] if self.has_goals else &geometry.target.xy[0, 0]
        return Matches(
            source, target, &self.sources[self.seed, 0], &self.targets[self.seed, 0], self.sources.shape[1], geometry.d
        )

    cdef bint next_seed(self, Geometry geometry, Ranking ranking) noexcept nogil:
        while self.n_left and self.seed + 1 < self.sources.shape[0] and not (self.is_choosy and self.seed >= MAX_SEEN):
            self.seed += 1
            if not (self.is_choosy and ranking.knows(self.current(NULL, geometry), self.most_noise, self.may_bend)):
                self.n_left, self.start = self.n_left - 1, 0
                return True
        return False


@cython.final
cdef class Region:
    """Where seeds grow: on these ascending ``points`` or, given a number, on so many around each seed.

    With ``seen_at``, all source points have been moved there already, and the caller checks the rules.
    """

    cdef Geometry geometry
    cdef Aligner aligner
    cdef const double[:, ::1] xy
    cdef Py_ssize_t size
    cdef Py_ssize_t[::1] chosen
    cdef index_t[::1] near
    cdef double[::1] scratch
    cdef object points
    cdef Similarity fit
    cdef bint has_fit, is_moved

    def __init__(self, Geometry geometry, points, bint bends, seen_at=None):
        self.geometry, self.is_moved = geometry, seen_at is not None
        if seen_at is None:
            self.xy = geometry.source.xy
        else:
            self.xy = seen_at
        if isinstance(points, int):
            self.size = min(points, geometry.source.n)
            self.chosen, self.near = np.empty(2 * self.size + 1, np.intp), np.empty(self.size, np.int32)
        else:
            self.chosen = self.points = points
        self.aligner, self.scratch = Aligner(geometry, self.chosen.shape[0], bends), np.empty(self.chosen.shape[0])
        if not self.size:
            self.aligner.place(&self.xy[0, 0], &self.chosen[0], self.chosen.shape[0])

    def grow(self, Queue queue, Ranking ranking, double bar):
        """Enter the hypotheses of the queue's seeds in the ranking, until one has more evidence than ``bar``.

        That one is returned instead, and the next call goes on after it. None ends the queue.
        """
        cdef Hypothesis found, leader = ranking.hypotheses[0] if ranking is not None and ranking.count else None
        cdef double evidence, lead = -INFINITY if leader is None else leader.log_bayes_factor
        cdef bint is_decided = lead > DECISIVE and queue.is_choosy
        if queue.sources.shape[1] > self.size > 0:
            raise ValueError("a seed is larger than its region")
        if queue.sources.shape[1] > self.scratch.shape[0]:
            self.scratch = np.empty(queue.sources.shape[1])
        with nogil:
            if queue.start < queue.n_starts:  # a seed that has led to a decisive leader needs no other start
                if is_decided and holds(leader, queue.current(NULL, self.geometry)):
                    queue.start = queue.n_starts
                self.take_up(queue)
            while queue.start < queue.n_starts or queue.next_seed(self.geometry, ranking):
                if queue.start == 0:
                    self.take_up(queue)
                evidence = self.attempt(queue, lead)
                queue.start += 1
                if evidence > -INFINITY:
                    with gil:
                        found = self.record(evidence)
                    if self.is_moved or admit(self.geometry, found):
                        with gil:
                            if found.log_bayes_factor > bar:
                                return found
                            ranking.add(found)
                            PyErr_CheckSignals()

    cdef void take_up(self, Queue queue) noexcept nogil:
        """Fit a similarity to the current seed, and move there if we have no points of our own."""
        cdef Matches seed = queue.current(&self.xy[0, 0], self.geometry)
        self.has_fit = fit_similarity(&self.fit, seed, self.geometry.motion.may_mirror)
        if not self.geometry.motion.rotates:
            self.has_fit, self.fit.scale = self.fit.count > 0, self.geometry.motion.scale
            set_upright(self.fit.rotation, self.geometry)
        if self.size and self.has_fit:
            self.aligner.place(&self.xy[0, 0], &self.chosen[0], self.surround(seed))

    cdef Py_ssize_t surround(self, Matches seed) noexcept nogil:
        """Choose the seed's points and those nearest to their centre, and count them."""
        cdef Py_ssize_t r, count = self.size
        self.geometry.source.tree.nearest(self.fit.origin, self.size, NULL, NULL, &self.near[0], &self.scratch[0])
        for r in range(self.size):
            self.chosen[r] = self.geometry.source.tree.order[self.near[r]]
        for r in range(seed.size):
            self.chosen[count] = seed.sources[r]
            count += seed.targets[r] >= 0
        return sort_distinct(&self.chosen[0], count)

    cdef double attempt(self, Queue queue, double lead) noexcept nogil:
        """Grow the current seed from the current start, and return the evidence."""
        cdef Matches seed = queue.current(&self.xy[0, 0], self.geometry)
        cdef Attempt attempt = queue.attempts[queue.start]
        cdef double misfit
        if not self.has_fit:
            return -INFINITY
        if attempt.per_misfit or attempt.max_misfit < INFINITY:
            misfit = typical_error(&self.fit, seed, &self.scratch[0]) / (self.aligner.spacing * self.aligner.radius)
            if not misfit < attempt.max_misfit:
                return -INFINITY
            if attempt.per_misfit:
                attempt.start.noise = min(attempt.start.noise, attempt.per_misfit * misfit)
        self.aligner.plant(seed, &self.fit, attempt.start)
        return self.aligner.run(lead)

    cdef Hypothesis record(self, double evidence):
        cdef Aligner aligner = self.aligner
        points = np.array(self.chosen[:aligner.n]) if self.size else self.points
        cdef Hypothesis found = read(aligner.association, points)
        cdef Py_ssize_t p, q
        for p in range(aligner.d):
            for q in range(aligner.d):
                found.rotation_view[p, q] = aligner.rotation[q, p]
        found.log_bayes_factor, found.nonrigidity = evidence, sqrt(aligner.affine + aligner.bend)
        found.noise, found.relative_noise = sqrt(aligner.noise) * aligner.scale, sqrt(aligner.noise) / aligner.spacing
        return found


cdef void set_upright(double* turn, Geometry geometry) noexcept nogil:
    """The turn of columns between the sets' frames that is none in the user's."""
    cdef Py_ssize_t p, q, r, d = geometry.d
    for p in range(d):
        for q in range(d):
            turn[p * d + q] = 0
            for r in range(d):
                turn[p * d + q] += geometry.target.axes[r, p] * geometry.source.axes[r, q]


cdef Py_ssize_t sort_distinct(Py_ssize_t* numbers, Py_ssize_t size) noexcept nogil:
    """By insertion, as they are few. Count those that are left."""
    cdef Py_ssize_t r, number, place, count = 0
    for r in range(size):
        number, place = numbers[r], r
        while place and numbers[place - 1] > number:
            numbers[place], place = numbers[place - 1], place - 1
        numbers[place] = number
    for r in range(size):
        numbers[count] = numbers[r]
        count += count == 0 or numbers[r] != numbers[count - 1]
    return count
