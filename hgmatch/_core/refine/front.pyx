"""Propagate matches over a source of any size, under a deformation that need only be locally smooth.

This fits the local model of doc/model.md (equation 9). The source is cut into *cells*, the leaves of its k-d tree. A
cell is predicted by a Gaussian process from the nearest *anchors*, the points that have found their partner, and then
looks for partners of its own. The noise, and the curvature of the deformation in each cell, are learned on the way.
The cells at the edge of the matched area are the *front*.

Cells are visited in waves, each of which reads only what earlier waves wrote, so the result does not depend on the
threads. Within this file, points are numbered in the tree's order, which keeps a cell together in memory.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, exp, log, sqrt

from ..inference.association cimport Association, tail_ratio
from ..common cimport index_t
from ..spatial.point_tree cimport PointTree
from ..linalg.regression cimport Regression
from ..vector cimport padded

from ..inference.association import LEAST_SITE_SHARE
from ..spatial.point_tree import LEAF_SIZE
from .alignment import KERNEL_LENGTH

cdef enum:
    MAX_THREADS = 64  # Budget: one visitor each
    CELLS_PER_BATCH = 4096  # Budget: between looks at Ctrl-C
    NOISE_SQUARES = 0, NOISE_FREEDOM, MODE_SQUARES, MODE_FREEDOM, N_TALLIES

# Lengths are in radii of a cell's neighbourhood, unless they are said to be in spacings.
cdef double kernel_length = KERNEL_LENGTH, least_site_share = LEAST_SITE_SHARE
cdef double SLOPE = 0.5  # Prior: how far the local linear part may be from the seed's
cdef double MAX_AMPLITUDE = 1.0  # Prior: a larger deformation would fold the neighbourhood over
cdef double LEAST_CURVATURE = 0.01  # Prior: across the whole source, no deformation is known to be smaller than this
cdef double POOLING = 4  # Prior: the pseudo-count by which a cell's curvature is drawn to that of all cells

cdef double UNRESOLVED = 0.05  # Tolerance: the basis ends where it leaves this share of the noise's variance
cdef double LARGEST_STEP = 0.4  # Tolerance: a variance changes by at most this factor at once
cdef double FIRM = 0.4  # Tolerance: the share of a certain match's curvature that makes an anchor
cdef double OUTSIDE = -3  # Tolerance: log odds at which a cell lies outside the overlap, and gives no anchors
cdef double FIRST_GATE = 0.35, GATE_STEP = 1.6  # Tolerance, in spacings: vaguer predictions wait until the gate widens
WIDEST_GATE = 1.5  # Tolerance, in spacings: a vaguer prediction says nothing
cdef double widest_gate = WIDEST_GATE

cdef Py_ssize_t ANCHORS_PER_DIMENSION = 18, MAX_ANCHORS = 80  # Budget: they average the noise down to a third
cdef Py_ssize_t MAX_MODES = 40  # Budget: basis functions of a cell's deformation
cdef int CELL_ROUNDS = 3  # Budget: of belief propagation within a cell
cdef int WARM_UP = 5  # Budget: passes over the seed, which learn the amplitudes before anything is built on them
cdef double LEARN_EVERY = 300  # Budget: degrees of freedom, which fix the noise's variance within a tenth
cdef int MAX_VISITS = 40, MAX_SWEEPS = 12  # Budget: of one cell, and over all cells
cdef double WORTH_A_SWEEP = 0.005  # Budget: the share of new anchors for which a sweep is repeated


@cython.final
cdef class Front:
    """``linear`` (d, d) is the seed's linear part, for row vectors. ``share`` of the overlap has a partner."""

    cdef PointTree tree
    cdef const double[:, ::1] source, linear
    cdef const double[::1] spacing
    cdef const index_t[:, ::1] neighbour_cells
    cdef index_t[::1] place_of, cell_of, counts, visits, wave, queue
    cdef unsigned char[::1] anchored, will_anchor, is_queued, is_open, is_stale
    cdef double[:, ::1] site, new_site, tallies
    cdef double[::1] precision, new_precision, curvatures
    cdef double[:, ::1] means
    cdef double[::1] variances
    cdef readonly double noise, curvature  # variances
    cdef double scale, share, gate, finest, coarsest
    cdef double pooled[N_TALLIES]
    cdef Py_ssize_t d, n_queued, n_new
    cdef list visitors

    def __init__(self, PointTree tree, source, neighbours, spacing, linear, double share, associations):
        """One thread is used for each of the ``associations``, which have room for a leaf's points."""
        n, self.d = source.shape
        self.tree, self.source, self.spacing = tree, tree.points, spacing.take(tree.order)
        self.linear, self.share, self.scale = linear, share, np.linalg.norm(linear) / np.sqrt(self.d)
        starts = np.arange(tree.n_leaves + 1) * n // tree.n_leaves
        place_of = np.empty(n, np.int32)
        place_of.put(tree.order, np.arange(n, dtype=np.int32))
        self.place_of, self.cell_of = place_of, np.arange(tree.n_leaves, dtype=np.int32).repeat(np.diff(starts))
        self.neighbour_cells = np.take(self.cell_of, place_of).take(neighbours.take(tree.order, axis=0))
        self.counts = np.zeros(2 * tree.n_leaves, np.int32)
        self.visits, self.wave, self.queue = np.zeros((3, tree.n_leaves), np.int32)
        self.is_queued, self.is_open, self.is_stale = np.ones((3, tree.n_leaves), np.uint8)
        self.anchored, self.will_anchor = np.zeros((2, n), np.uint8)
        self.site, self.new_site = np.zeros((2, n, self.d))
        self.precision, self.new_precision = np.zeros((2, n))
        self.means, self.variances = np.asarray(tree.points) @ linear, np.full(n, np.inf)
        self.tallies, self.curvatures = np.zeros((tree.n_leaves, N_TALLIES)), np.zeros(tree.n_leaves)
        self.visitors = [Visitor(self.d, association) for association in associations[:MAX_THREADS]]

    @property
    def mean(self):
        """Where each point goes, predicted from the others: (n, d)."""
        return np.take(self.means, self.place_of, axis=0)

    @property
    def variance(self):
        """The variance of that."""
        return np.take(self.variances, self.place_of)

    @property
    def is_anchor(self):
        return np.take(self.anchored, self.place_of)

    def run(self, const index_t[::1] points, const double[:, ::1] goals, double noise, double curvature, limits):
        """Propagate from ``points`` at ``goals``. The others are variances; the noise stays within two ``limits``."""
        cdef Py_ssize_t r, i, cell
        self.noise, self.curvature, self.gate = noise, curvature, FIRST_GATE
        self.finest, self.coarsest = limits
        self.is_queued[:] = False
        for r in range(points.shape[0]):
            i = self.place_of[points[r]]
            self.site[i, :], self.precision[i] = goals[r], 1 / noise
            self.mark(i, True)
        for r in range(WARM_UP + 1):
            for cell in range(self.tree.n_leaves):
                if self.counts[self.tree.n_leaves + cell]:
                    self.push(cell, self.curvature)
            self.visit_queue(r == WARM_UP)
            self.learn()
        for _ in range(MAX_SWEEPS):
            while self.n_queued:
                self.visit_queue(True)
            self.n_new = 0
            for cell in range(self.tree.n_leaves):
                if self.is_stale[cell] or self.is_open[cell]:
                    self.push(cell, self.curvature)
            self.visit_queue(True)
            self.learn()
            if self.n_new <= WORTH_A_SWEEP * self.counts[1]:
                if self.gate >= widest_gate and not self.n_queued:
                    break
                self.gate = min(GATE_STEP * self.gate, widest_gate)

    cdef void push(self, Py_ssize_t cell, double curvature) noexcept nogil:
        if not self.is_queued[cell] and self.visits[cell] < MAX_VISITS:
            self.is_queued[cell], self.queue[self.n_queued] = True, cell
            self.n_queued += 1
            self.curvatures[cell] = self.curvatures[cell] or curvature

    cdef void mark(self, Py_ssize_t i, bint is_anchor) noexcept nogil:
        cdef Py_ssize_t node = self.tree.n_leaves + self.cell_of[i], change = is_anchor - self.anchored[i]
        self.anchored[i] = is_anchor
        self.n_new += change
        while change and node:
            self.counts[node] += change
            node //= 2

    cdef visit_queue(self, bint advances):
        """Visit the queued cells, as one wave. If the front ``advances``, new anchors queue their neighbours."""
        cdef void* visitors[MAX_THREADS]
        cdef Py_ssize_t place, start, stop, size = self.n_queued
        cdef int _team = len(self.visitors) if size > 2 * len(self.visitors) else 1
        for place, visitor in enumerate(self.visitors):
            visitors[place] = <void*>visitor
        self.wave, self.queue, self.n_queued = self.queue, self.wave, 0
        for start in range(0, size, CELLS_PER_BATCH):
            stop = min(start + CELLS_PER_BATCH, size)
            for place in prange(start, stop, nogil=True, num_threads=_team, schedule="dynamic", chunksize=2):
                (<Visitor>visitors[threadid()]).visit(self, self.wave[place])
            PyErr_CheckSignals()
        with nogil:
            for place in range(size):
                self.is_queued[self.wave[place]] = self.is_stale[self.wave[place]] = False
            for place in range(size):
                self.adopt(self.wave[place], advances)
            if self.pooled[NOISE_FREEDOM] > LEARN_EVERY:
                self.learn()

    cdef void adopt(self, Py_ssize_t cell, bint advances) noexcept nogil:
        """Take in what a visit has found, and queue the cells that a new anchor may help."""
        cdef Py_ssize_t tally, i, axis, rank, other
        cdef double squares, freedom, curvature
        self.visits[cell] += 1
        for tally in range(N_TALLIES):
            self.pooled[tally] += self.tallies[cell, tally]
        squares, freedom = self.tallies[cell, MODE_SQUARES], self.tallies[cell, MODE_FREEDOM]
        curvature = (squares + POOLING * self.curvature) / (freedom + POOLING)
        self.curvatures[cell] = towards(self.curvatures[cell], curvature)
        for i in range(self.tree.leaf_start(cell), self.tree.leaf_start(cell + 1)):
            self.precision[i] = self.new_precision[i]
            for axis in range(self.d):
                self.site[i, axis] = self.new_site[i, axis]
            if self.will_anchor[i] != self.anchored[i]:
                for rank in range(self.neighbour_cells.shape[1]):
                    other = self.neighbour_cells[i, rank]
                    self.is_stale[other] = True
                    if advances and self.will_anchor[i] and self.is_open[other]:
                        self.push(other, self.curvatures[cell])
                self.mark(i, self.will_anchor[i])

    cdef void learn(self) noexcept nogil:
        """MacKay's update of both variances, from the visits since the last."""
        cdef Py_ssize_t tally
        if self.pooled[NOISE_FREEDOM] > 2 * self.d:
            self.noise = towards(self.noise, self.pooled[NOISE_SQUARES] / self.pooled[NOISE_FREEDOM])
            self.noise = max(min(self.noise, self.coarsest), self.finest)
            if self.pooled[MODE_FREEDOM] > 0:
                self.curvature = towards(self.curvature, self.pooled[MODE_SQUARES] / self.pooled[MODE_FREEDOM])
            self.curvature = max(self.curvature, LEAST_CURVATURE ** 2)
        for tally in range(N_TALLIES):
            self.pooled[tally] = 0


@cython.final
cdef class Visitor:
    """One thread's room for a cell and its anchors: the first ``n_own`` rows are the cell's points."""

    cdef Association association
    cdef Regression regression
    cdef index_t[::1] rows, found
    cdef double[:, ::1] xy
    cdef double[::1] squares, middle, image
    cdef Py_ssize_t n_own, n, d, n_anchors
    cdef double radius, amplitude

    def __init__(self, Py_ssize_t d, Association association):
        self.association, self.d = association, d
        self.n_anchors = min(ANCHORS_PER_DIMENSION * max(<Py_ssize_t>association.dims, 2), MAX_ANCHORS)
        room = LEAF_SIZE + self.n_anchors
        self.regression = Regression(padded(1 + d + MAX_MODES, room), room, d)
        self.rows, self.found = np.zeros((2, room), np.int32)
        self.squares, self.xy = np.zeros(room), np.zeros((room, d))
        self.middle, self.image = np.zeros((2, d))

    cdef void visit(self, Front front, Py_ssize_t cell) noexcept nogil:
        cdef Py_ssize_t r
        front.tallies[cell, :] = 0
        if self.gather(front, cell) and self.predict(front, cell):
            self.update_sites(front, cell)
            return
        for r in range(self.n_own):
            front.will_anchor[self.rows[r]], front.new_precision[self.rows[r]] = False, 0
            front.variances[self.rows[r]] = INFINITY

    cdef bint gather(self, Front front, Py_ssize_t cell) noexcept nogil:
        """List the rows, and put them in a frame of their own. False if too few are anchors."""
        cdef Py_ssize_t r, axis, count, first = front.tree.leaf_start(cell)
        self.n_own = self.n = front.tree.leaf_start(cell + 1) - first
        self.middle[:] = 0
        for r in range(self.n_own):
            self.rows[r] = first + r
            for axis in range(self.d):
                self.middle[axis] += front.source[self.rows[r], axis] / self.n_own
        count = front.tree.nearest(
            &self.middle[0], self.n_anchors, &front.counts[0], &front.anchored[0], &self.found[0], &self.squares[0]
        )
        for r in range(count):
            self.rows[self.n] = self.found[r]
            self.n += front.cell_of[self.found[r]] != cell
        self.radius = 0
        for r in range(self.n):
            for axis in range(self.d):
                self.xy[r, axis] = front.source[self.rows[r], axis] - self.middle[axis]
                self.radius += self.xy[r, axis] * self.xy[r, axis]
        self.radius = sqrt(self.radius / self.n)
        if count < 3 or self.radius == 0:
            return False
        for r in range(self.n):
            for axis in range(self.d):
                self.xy[r, axis] /= self.radius
        self.image[:] = 0
        for axis in range(self.d):
            self.image[axis] = front.site[self.found[0], axis] - self.affine_image(front, self.found[0], axis)
        return True

    cdef inline double affine_image(self, Front front, Py_ssize_t i, Py_ssize_t axis) noexcept nogil:
        """Where the seed's linear map, laid through the nearest anchor, puts a point."""
        cdef Py_ssize_t other
        cdef double total = self.image[axis]
        for other in range(self.d):
            total += (front.source[i, other] - self.middle[other]) * front.linear[other, axis]
        return total

    cdef bint predict(self, Front front, Py_ssize_t cell) noexcept nogil:
        """Fit the neighbourhood, then take each point's own observation back out of its prediction."""
        cdef Py_ssize_t r, i, axis, a, d = self.d
        cdef double kept, area = (front.scale * self.radius) ** 2
        self.amplitude = area * min(front.curvatures[cell] * self.radius * self.radius, MAX_AMPLITUDE * MAX_AMPLITUDE)
        self.regression.place(
            &self.xy[0, 0], self.n, self.n_own, kernel_length, min((d + 1) * (d + 2) // 2, MAX_MODES),
            UNRESOLVED * front.noise / self.amplitude,
        )
        self.regression.prior[0] = area
        self.regression.prior[1:1 + d] = SLOPE * SLOPE * area
        self.regression.prior[1 + d:] = self.amplitude
        self.regression.precision[:] = 0
        for r in range(self.n):
            i = self.rows[r]
            self.regression.precision[r] = front.precision[i]
            for axis in range(d):
                self.regression.goal[axis, r] = front.site[i, axis] - self.affine_image(front, i, axis)
        if not self.regression.fit():
            return False
        self.association.n = self.n_own
        for r in range(self.n_own):
            i, self.association.points[r] = self.rows[r], front.tree.order[self.rows[r]]
            kept = max(1 - self.regression.precision[r] * self.regression.variance[r], 1e-9)
            front.variances[i] = self.regression.variance[r] / kept + self.amplitude * max(self.regression.left[r], 0.0)
            self.association.variance[r] = front.variances[i]
            for axis in range(d):
                front.means[i, axis] = self.association.mean[axis, r] = (
                    front.site[i, axis] + (self.regression.fitted[axis, r] - self.regression.goal[axis, r]) / kept
                )
        if front.counts[front.tree.n_leaves + cell]:
            for a in range(1 + d, self.regression.m):
                front.tallies[cell, MODE_FREEDOM] += self.regression.freedom[a] * self.association.dims
                for axis in range(d):
                    front.tallies[cell, MODE_SQUARES] += self.regression.weights[axis, a] ** 2
            front.tallies[cell, MODE_SQUARES] /= area * self.radius * self.radius
        return True

    cdef void update_sites(self, Front front, Py_ssize_t cell) noexcept nogil:
        """Replace each point's observation by the Gaussian that has the effect of its candidates."""
        cdef Py_ssize_t r, i, axis
        cdef double variance, sharpness, odds, spacing = 0, whole = 0, part = 0, share = front.share
        cdef bint is_inside, is_open = False
        for r in range(self.n_own):
            spacing += front.spacing[self.rows[r]] * front.scale / self.n_own
        self.association.gate = (front.gate * spacing) ** 2
        self.association.tail_width = tail_ratio(front.noise, spacing)
        self.association.list_candidates(front.noise, share / (1 - share))
        self.association.propagate_beliefs(CELL_ROUNDS)
        self.association.summarise(front.noise)
        for r in range(self.n_own):
            if not self.association.is_skipped[r]:
                odds = (self.association.row_total[r] - 1) * (1 - share) / share
                whole += log(1 - share + share * odds)
                part += log(1 - share / 3 + share / 3 * odds)
        is_inside = max(whole, part) + log((1 + exp(min(whole, part) - max(whole, part))) / 2) > OUTSIDE
        if is_inside:
            front.tallies[cell, NOISE_SQUARES] = self.association.noise_squares
            front.tallies[cell, NOISE_FREEDOM] = self.association.noise_freedom
        for r in range(self.n_own):
            i, variance = self.rows[r], self.association.variance[r]
            sharpness = is_inside * self.association.site_curvature(r, front.noise, least_site_share)
            front.new_precision[i] = sharpness / max(1 - variance * sharpness, 1e-9)
            front.will_anchor[i] = sharpness > 0 and sharpness * (variance + front.noise) > FIRM
            is_open |= not front.will_anchor[i] and variance > front.noise
            for axis in range(self.d):
                front.new_site[i, axis] = front.means[i, axis] + (
                    self.association.gradient[axis, r] / sharpness if sharpness > 0 else 0
                )
        front.is_open[cell] = is_open


cdef inline double towards(double old, double new) noexcept nogil:
    return min(max(new, old * LARGEST_STEP), old / LARGEST_STEP)
