"""The loop over seeds: skip those that would lead to a known answer, refine the others, and check the results."""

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

from ..inference.hypothesis import DECISIVE

cdef enum:
    MAX_STARTS = 4  # Budget: of one seed

cdef double AS_TIGHT = 1.5  # Tolerance: a hypothesis with up to this factor on another's noise is as precise


cdef struct Attempt:  # the fields of `hgmatch._refine.seeds.Start`
    Start start
    double max_misfit
    double per_misfit


@cython.final
cdef class Queue:
    """The place that has been reached in `hgmatch._refine.seeds.Seeds`, whose fields are the arguments."""

    cdef const Py_ssize_t[:, ::1] sources, targets
    cdef const double[:, ::1] goals
    cdef Attempt attempts[MAX_STARTS]
    cdef Py_ssize_t n_starts, n_left, seed, start
    cdef bint has_goals, skips_known, may_deform
    cdef double max_noise

    def __init__(self, sources, targets, starts, goals=None, count=None, Hypothesis like=None):
        self.sources, self.targets, self.has_goals = sources, targets, goals is not None
        if self.has_goals:
            self.goals = goals
        if len(starts) > MAX_STARTS:
            raise ValueError(f"at most {MAX_STARTS} starts fit")
        for noise, affine, deformation, gate, share, is_complete, max_noise, max_misfit, per_misfit in starts:
            self.attempts[self.n_starts] = Attempt(
                Start(noise, affine, deformation, gate, share, is_complete, max_noise), max_misfit, per_misfit
            )
            self.n_starts += 1
        self.skips_known, self.n_left = count is not None, self.sources.shape[0] if count is None else count
        self.max_noise = INFINITY if like is None else AS_TIGHT * like.relative_noise
        self.may_deform, self.seed, self.start = like is None or like.nonrigidity > 0, -1, self.n_starts

    cdef Matches current(self, const double* source, Geometry geometry) noexcept nogil:
        cdef const double* target = &self.goals[0, 0] if self.has_goals else &geometry.target.xy[0, 0]
        return Matches(
            source, target, &self.sources[self.seed, 0], &self.targets[self.seed, 0], self.sources.shape[1], geometry.d
        )

    cdef bint advance(self, Geometry geometry, Ranking ranking) noexcept nogil:
        """Move to the next seed that is worth refining. False if there is none."""
        while self.n_left and self.seed + 1 < self.sources.shape[0]:
            self.seed += 1
            if self.skips_known and ranking.contains(self.current(NULL, geometry), self.max_noise, self.may_deform):
                continue
            self.n_left, self.start = self.n_left - 1, 0
            return True
        return False


@cython.final
cdef class Region:
    """Refines seeds on these ascending ``points`` or, given a number, on so many around each seed.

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
    cdef Queue fitted  # the queue whose current seed has ``fit``
    cdef Similarity fit
    cdef bint has_fit, is_moved

    def __init__(self, Geometry geometry, points, bint deforms, seen_at=None):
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
        self.aligner, self.scratch = Aligner(geometry, self.chosen.shape[0], deforms), np.empty(self.chosen.shape[0])
        if not self.size:
            self.aligner.place(&self.xy[0, 0], &self.chosen[0], self.chosen.shape[0])

    def refine_next(self, Queue queue, Ranking ranking=None):
        """The next hypothesis that the queue's seeds lead to, or None when they are used up.

        ``ranking`` has the hypotheses so far. Seeds that would repeat one are skipped, and hopeless runs end early.
        """
        cdef Hypothesis found, best = ranking.hypotheses[0] if ranking is not None and ranking.count else None
        cdef double log_bayes_factor, lead = -INFINITY if best is None else best.log_bayes_factor
        if queue.sources.shape[1] > self.size > 0:
            raise ValueError("a seed is larger than its region")
        if queue.skips_known and ranking is None:
            raise ValueError("seeds with a count need a ranking")
        if queue.sources.shape[1] > self.scratch.shape[0]:
            self.scratch = np.empty(queue.sources.shape[1])
        if queue.start < queue.n_starts:
            if lead > DECISIVE and queue.skips_known and holds(best, queue.current(NULL, self.geometry)):
                queue.start = queue.n_starts  # a seed that has led to a decisive answer needs no other start
            elif queue is not self.fitted:
                self.take_up(queue)
        self.fitted = queue
        with nogil:
            while queue.start < queue.n_starts or queue.advance(self.geometry, ranking):
                if queue.start == 0:
                    self.take_up(queue)
                log_bayes_factor = self.attempt(queue, lead)
                queue.start += 1
                if log_bayes_factor > -INFINITY:
                    with gil:
                        PyErr_CheckSignals()
                        found = self.record(log_bayes_factor)
                    if self.is_moved or admit(self.geometry, found):
                        with gil:
                            return found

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
        """Refine the current seed from the current start, and return the log Bayes factor."""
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
        self.aligner.start_from(seed, &self.fit, attempt.start)
        return self.aligner.run(lead)

    cdef Hypothesis record(self, double log_bayes_factor):
        cdef Aligner aligner = self.aligner
        points = np.array(self.chosen[:aligner.n]) if self.size else self.points
        cdef Hypothesis found = read(aligner.association, points)
        cdef Py_ssize_t p, q
        for p in range(aligner.d):
            for q in range(aligner.d):
                found.rotation_view[p, q] = aligner.rotation[q, p]
        found.log_bayes_factor, found.nonrigidity = log_bayes_factor, sqrt(aligner.affine + aligner.deformation)
        found.noise, found.relative_noise = sqrt(aligner.noise) * aligner.scale, sqrt(aligner.noise) / aligner.spacing
        return found


cdef void set_upright(double* rotation, Geometry geometry) noexcept nogil:
    """The rotation of columns between the sets' frames that is none in the user's."""
    cdef Py_ssize_t p, q, r, d = geometry.d
    for p in range(d):
        for q in range(d):
            rotation[p * d + q] = 0
            for r in range(d):
                rotation[p * d + q] += geometry.target.axes[r, p] * geometry.source.axes[r, q]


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
