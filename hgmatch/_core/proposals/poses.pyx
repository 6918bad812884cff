"""Pose sampling: list every pose that puts the first points of a source neighbourhood on targets, and verify each.

Those first points are the *base*: one fixes a shift, d fix a similarity, and three in the plane an affine
transformation. The target that takes the first point is the *anchor*, and the targets around it are its *ring*. Lengths
called *gaps* are such that the target has one point per square or cube of that side.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, M_PI, cbrt, fabs, sqrt
from libc.string cimport memmove

from ..common cimport index_t
from ..spatial.geometry cimport Geometry
from ..candidates.pair_odds cimport PairOdds
from ..spatial.point_grid cimport PointGrid
from ..spatial.point_tree cimport squared_distance
from .screen cimport BATCH, Lanes, Screen
from .verification cimport MAX_POINTS, Pose, Test, dot, verify

cdef enum:
    MAX_RING = 8192  # Budget: targets around an anchor
    FIRST_BATCH = 16  # Budget: anchors before the first look at the limits
    RUN = 32  # Budget: anchors that one thread takes at a time
    WORK_PER_BATCH = 100000  # Budget: look-ups between looks at Ctrl-C and at the limits

cdef double CROWDED_RING = 2  # Budget: a ring keeps at most so many times the targets that it should hold
cdef Py_ssize_t UNSCREENED_WORK = 3  # Budget: a look-up that the screen cannot serve takes so many times as long
cdef double MAX_STRETCH = 8  # Prior: of an affine pose, between its axes
cdef double MAX_ROUGHNESS = 0.1  # Prior, in gaps: a stretch that varies adds noise with distance, up to this much


cdef struct Regime:  # `hgmatch._proposals.pose_scoring.Regime`, and the user's limits
    int n_base  # 1: the neighbourhood is only shifted. d: a similarity. 3 in the plane: affine
    double noise  # in gaps between targets
    double share  # of the neighbourhood's points that have a partner
    double stretch  # the standard deviation of the slopes about a similarity's
    double least_rank  # the base's first side is as long as the distance to so many targets,
    double most_rank
    double scale  # or, unless this is 0, so many times its length in the neighbourhood
    double min_cosine  # of the rotation of that side
    bint mirror


cdef struct Neighbour:
    double square
    index_t number


cdef struct Anchor:  # a target on which the neighbourhood's first point lies
    index_t base[3]
    double noise  # as a variance
    double misfit  # of the base itself, as minus a log likelihood
    bint is_screened
    double* scores  # the best so far
    double* maps


cdef struct Workspace:  # a thread's own
    index_t found[MAX_RING + 1]
    double squares[MAX_RING + 1]
    Neighbour ring[MAX_RING]
    Py_ssize_t work
    Anchor anchor  # the current one
    Lanes lanes  # the poses that wait for the screen,
    Pose poses[BATCH]  # as they were entered
    Anchor anchors[BATCH]


@cython.final
cdef class PoseSampler:
    """Source ``points`` at ``xy``, in 2-D or 3-D. With a base of three, its first side is its longest."""

    cdef const double[:, ::1] offsets, target
    cdef const Py_ssize_t[::1] points
    cdef const double[::1] density
    cdef PointGrid grid
    cdef PairOdds odds
    cdef Screen screen
    cdef Regime regime
    cdef Test test
    cdef Py_ssize_t d, n_kept
    cdef int last_hand  # -1 if mirror images are tried too, or 1

    def __init__(self, Geometry geometry, density, xy, points, tuple regime, Screen screen=None):
        """``density`` is the target's, in all its dimensions, and ``regime`` has the fields of `Regime`."""
        self.regime = Regime(
            regime[0], regime[1], regime[2], regime[3], regime[4], regime[5], regime[6], regime[7], regime[8]
        )
        if not self.regime.n_base <= len(xy) <= MAX_POINTS or geometry.d > 3:
            raise ValueError(f"a neighbourhood has {self.regime.n_base} to {MAX_POINTS} points, in 2-D or 3-D")
        self.offsets, self.points, self.d, self.screen = xy - xy[0], points, geometry.d, screen
        self.grid, self.target, self.density, self.odds = geometry.grid, geometry.target.xy, density, geometry.odds
        self.last_hand = -1 if self.regime.mirror else 1
        self.test = Test(
            &self.offsets[0, 0], &self.points[0], &self.target[0, 0], &self.density[0], len(xy), self.d,
            self.regime.n_base, self.regime.share, self.regime.stretch, (MAX_ROUGHNESS / self.regime.noise) ** 2,
        )

    def sample(self, anchors, Py_ssize_t n_kept, double enough, double max_work, int n_threads):
        """The best ``n_kept`` poses that put the first point on each anchor: their log odds and their coefficients.

        An anchor may have fewer, or none. It is a target or, as a row, the targets of the whole base. Sampling stops
        soon after a score reaches ``enough`` or the *work*, counted in look-ups, reaches ``max_work``. That work is
        returned too.
        """
        cdef const index_t[:, ::1] bases = np.ascontiguousarray(anchors if anchors.ndim == 2 else anchors[:, None])
        all_scores = np.empty(bases.shape[0] * n_kept)
        all_maps = np.empty((len(all_scores), self.d + 1, self.d))
        cdef double[::1] scores = all_scores
        cdef double[:, :, ::1] maps = all_maps
        cdef double[:, ::1] spaces = np.empty((n_threads, sizeof(Workspace) // sizeof(double) + 1))
        cdef Py_ssize_t a, start = 0, stop, count = 0, work = 0, size = FIRST_BATCH
        cdef double best = -INFINITY
        self.n_kept = n_kept
        while start < bases.shape[0] and best < enough and work < max_work:
            stop = min(start + size, bases.shape[0])
            for a in prange(start, stop, RUN, nogil=True, num_threads=n_threads, schedule="dynamic"):
                work += self.sample_run(
                    <Workspace*>&spaces[threadid(), 0], bases, a, min(a + RUN, stop), scores, maps
                )
            for a in range(start * n_kept, stop * n_kept):
                if scores[a] > -INFINITY:
                    best, scores[count] = max(best, scores[a]), scores[a]
                    memmove(&maps[count, 0, 0], &maps[a, 0, 0], (self.d + 1) * self.d * sizeof(double))
                    count += 1
            start, size = stop, min(2 * size, FIRST_BATCH + WORK_PER_BATCH * stop // (work + 1))
            PyErr_CheckSignals()
        return all_scores[:count], all_maps[:count], work

    cdef Py_ssize_t sample_run(
        self, Workspace* space, const index_t[:, ::1] bases, Py_ssize_t start, Py_ssize_t stop, double[::1] scores,
        double[:, :, ::1] maps,
    ) noexcept nogil:
        cdef Py_ssize_t a
        space.work = space.lanes.count = 0
        for a in range(start * self.n_kept, stop * self.n_kept):
            scores[a] = -INFINITY
        for a in range(start, stop):
            space.anchor.scores, space.anchor.maps = &scores[a * self.n_kept], &maps[a * self.n_kept, 0, 0]
            self.sample_at(space, &bases[a, 0], bases.shape[1])
        self.screen_waiting(space)
        return space.work

    cdef void sample_at(self, Workspace* space, const index_t* given, Py_ssize_t n_given) noexcept nogil:
        cdef Anchor* anchor = &space.anchor
        cdef Neighbour* ring = space.ring
        cdef Py_ssize_t j, count, first = given[0], d = self.d
        cdef double gap = 1 / (sqrt(self.density[first]) if d == 2 else cbrt(self.density[first]))
        cdef double side, length, shortest, longest
        cdef bint is_crowded
        anchor.base[0], anchor.noise, anchor.misfit = first, (self.regime.noise * gap) ** 2, 0
        anchor.is_screened = self.screen is not None and self.screen.serves(gap)
        if self.regime.n_base == 1:
            self.shift(space)
            return
        side = sqrt(dot(&self.offsets[1, 0], &self.offsets[1, 0], d))
        shortest, longest = gap * radius_of(self.regime.least_rank, d), gap * radius_of(self.regime.most_rank, d)
        if self.regime.scale:
            longest = self.regime.scale * side + self.slack(anchor, self.regime.scale * side)
            shortest = 2 * self.regime.scale * side - longest
        if n_given > 1:
            count = n_given - 1
            for j in range(count):
                ring[j].number = given[j + 1]
                ring[j].square = squared_distance(&self.target[first, 0], &self.target[given[j + 1], 0], d)
        else:
            count = self.grid.within(&self.target[first, 0], longest * longest, MAX_RING, space.found, space.squares)
            count = min(count, MAX_RING)
            for j in range(count):
                ring[j] = Neighbour(space.squares[j], space.found[j])
        space.work += 2 + count // 4
        # Beside a cluster, a ring holds far more targets than the anchor's density suggests. The nearest are enough.
        is_crowded = n_given == 1 and not self.regime.scale and count > CROWDED_RING * (self.regime.most_rank + d)
        if d == 3 or is_crowded:
            sort_ring(ring, count)
            space.work += 2 * count
        if is_crowded:
            count = <Py_ssize_t>(CROWDED_RING * (self.regime.most_rank + d))
        for j in range(count):
            anchor.base[1], length = ring[j].number, sqrt(ring[j].square)
            if length == 0 or length < shortest or not self.odds.of(self.points[1], ring[j].number):
                continue
            if self.regime.min_cosine > -1 and self.cosine(anchor) < self.regime.min_cosine:
                continue
            anchor.misfit = self.misfit(anchor, length, self.regime.scale * side) if self.regime.scale else 0
            if d == 3:
                self.rotate_in_space(space, count, length / side)
            elif self.regime.n_base == 2:
                self.rotate_in_plane(space)
            else:
                self.stretch_in_plane(space, count)

    cdef inline double slack(self, const Anchor* anchor, double length) noexcept nogil:
        """By how much a side of the base may differ from its expected length."""
        return 3 * sqrt(2 * anchor.noise + (self.regime.stretch * length) ** 2)

    cdef inline double misfit(self, const Anchor* anchor, double length, double expected) noexcept nogil:
        return (3 * (length - expected) / self.slack(anchor, expected)) ** 2 / 2

    cdef double cosine(self, const Anchor* anchor) noexcept nogil:
        cdef double side[3]
        cdef const double* own = &self.offsets[1, 0]
        self.side(anchor, 1, side)
        return dot(side, own, self.d) / sqrt(dot(side, side, self.d) * dot(own, own, self.d))

    cdef inline void side(self, const Anchor* anchor, Py_ssize_t corner, double* out) noexcept nogil:
        cdef Py_ssize_t axis
        for axis in range(self.d):
            out[axis] = self.target[anchor.base[corner], axis] - self.target[anchor.base[0], axis]

    cdef void start(self, const Anchor* anchor, Pose* pose, double slope_variance) noexcept nogil:
        """The pose's offset and its uncertainty; the caller fills in the slopes."""
        cdef Py_ssize_t a, b
        for a in range(self.d + 1):
            for b in range(self.d + 1):
                pose.covariance[a][b] = slope_variance * (a == b)
        pose.covariance[0][0] = anchor.noise
        for a in range(self.d):
            pose.coefficients[0][a] = self.target[anchor.base[0], a]

    cdef inline double slope_variance(self, const Anchor* anchor, double scale, Py_ssize_t corner) noexcept nogil:
        cdef const double* side = &self.offsets[corner, 0]
        return (self.regime.stretch * scale) ** 2 + 2 * anchor.noise / dot(side, side, self.d)

    cdef void shift(self, Workspace* space) noexcept nogil:
        cdef Anchor* anchor = &space.anchor
        cdef Pose pose
        cdef Py_ssize_t a, b
        self.start(anchor, &pose, self.regime.stretch ** 2)
        for a in range(self.d):
            for b in range(self.d):
                pose.coefficients[1 + a][b] = a == b
        self.submit(space, &pose)

    cdef void rotate_in_plane(self, Workspace* space) noexcept nogil:
        cdef Anchor* anchor = &space.anchor
        cdef Pose pose
        cdef double side[2]
        cdef double x, y, cosine, sine
        cdef int hand
        self.side(anchor, 1, side)
        for hand in range(1, self.last_hand - 1, -2):
            x, y = self.offsets[1, 0], hand * self.offsets[1, 1]
            cosine, sine = (x * side[0] + y * side[1]) / (x * x + y * y), (x * side[1] - y * side[0]) / (x * x + y * y)
            self.start(anchor, &pose, self.slope_variance(anchor, sqrt(cosine * cosine + sine * sine), 1))
            pose.coefficients[1][0], pose.coefficients[1][1] = cosine, sine
            pose.coefficients[2][0], pose.coefficients[2][1] = -hand * sine, hand * cosine
            self.submit(space, &pose)

    cdef void stretch_in_plane(self, Workspace* space, Py_ssize_t count) noexcept nogil:
        cdef Anchor* anchor = &space.anchor
        cdef Pose pose
        cdef double sides[2][2]
        cdef double inverse[2][2]  # of the base's two sides: it takes their images to the slopes
        cdef double sums[2]
        cdef Py_ssize_t k, a, b
        cdef double squares, area = self.offsets[1, 0] * self.offsets[2, 1] - self.offsets[1, 1] * self.offsets[2, 0]
        if not area:
            return
        inverse[0][0], inverse[0][1] = self.offsets[2, 1] / area, -self.offsets[1, 1] / area
        inverse[1][0], inverse[1][1] = -self.offsets[2, 0] / area, self.offsets[1, 0] / area
        sums[0], sums[1] = inverse[0][0] + inverse[0][1], inverse[1][0] + inverse[1][1]
        self.side(anchor, 1, sides[0])
        for k in range(count):
            anchor.base[2], space.work = space.ring[k].number, space.work + 1
            self.side(anchor, 2, sides[1])
            squares = 0
            for a in range(2):
                for b in range(2):
                    pose.coefficients[1 + a][b] = inverse[a][0] * sides[0][b] + inverse[a][1] * sides[1][b]
                    squares += pose.coefficients[1 + a][b] * pose.coefficients[1 + a][b]
            area = pose.coefficients[1][0] * pose.coefficients[2][1] - pose.coefficients[1][1] * pose.coefficients[2][0]
            if squares < (MAX_STRETCH + 1 / MAX_STRETCH) * (fabs(area) if self.regime.mirror else area):
                self.start(anchor, &pose, 0)
                for a in range(2):  # the noise of the first corner is in both sides
                    pose.covariance[0][1 + a] = pose.covariance[1 + a][0] = -anchor.noise * sums[a]
                    for b in range(2):
                        squares = dot(inverse[a], inverse[b], 2) + sums[a] * sums[b]
                        pose.covariance[1 + a][1 + b] = anchor.noise * squares
                self.submit(space, &pose)

    cdef void rotate_in_space(self, Workspace* space, Py_ssize_t count, double scale) noexcept nogil:
        cdef Anchor* anchor = &space.anchor
        cdef const Neighbour* ring = space.ring
        cdef Pose pose
        cdef double own[3][3]
        cdef double other[3][3]
        cdef Py_ssize_t k, a, b, low = 0, high = count
        cdef double second = scale * sqrt(dot(&self.offsets[2, 0], &self.offsets[2, 0], 3))
        cdef double third = scale * sqrt(squared_distance(&self.offsets[1, 0], &self.offsets[2, 0], 3))
        cdef double slack = self.slack(anchor, second), least = max(second - slack, 1e-150) ** 2, side
        cdef double misfit = anchor.misfit
        cdef int hand
        for a in range(3):
            own[0][a], own[1][a] = self.offsets[1, a], self.offsets[2, a]
        if not make_frame(own):
            return
        while low < high:
            k = (low + high) // 2
            low, high = (k + 1, high) if ring[k].square < least else (low, k)
        for k in range(low, count):
            if ring[k].square > (second + slack) ** 2:
                break
            space.work += k % 8 == 0
            side = squared_distance(&self.target[ring[k].number, 0], &self.target[anchor.base[1], 0], 3)
            if side > (third + slack) ** 2 or side <= max(third - slack, 0.0) ** 2:
                continue
            anchor.base[2] = ring[k].number
            space.work += 2
            anchor.misfit = misfit + self.misfit(anchor, sqrt(ring[k].square), second)
            anchor.misfit += self.misfit(anchor, sqrt(side), third)
            self.side(anchor, 1, other[0])
            self.side(anchor, 2, other[1])
            if not make_frame(other):
                continue
            for hand in range(1, self.last_hand - 1, -2):
                self.start(anchor, &pose, self.slope_variance(anchor, scale, 2))
                for a in range(3):
                    for b in range(3):
                        pose.coefficients[1 + a][b] = scale * (
                            own[0][a] * other[0][b] + own[1][a] * other[1][b] + hand * own[2][a] * other[2][b]
                        )
                self.submit(space, &pose)

    cdef void submit(self, Workspace* space, Pose* pose) noexcept nogil:
        """Verify a pose now, or let it wait for the screen."""
        cdef Py_ssize_t work = 0
        if not space.anchor.is_screened:
            self.keep(&space.anchor, pose, self.score(&space.anchor, pose, &work))
            space.work += work if self.screen is None else UNSCREENED_WORK * work
            return
        space.poses[space.lanes.count], space.anchors[space.lanes.count] = pose[0], space.anchor
        self.screen.enter(&space.lanes, pose, space.anchor.base[0], space.anchor.noise)
        if space.lanes.count == BATCH:
            self.screen_waiting(space)

    cdef void screen_waiting(self, Workspace* space) noexcept nogil:
        """Score the waiting poses that pass the screen. The others score 0."""
        cdef Py_ssize_t p, repeated = 0, count = space.lanes.count
        cdef double score
        if count:
            space.work += self.screen.run(&space.lanes, &self.test)
        for p in range(count):
            score = self.score(&space.anchors[p], &space.poses[p], &repeated) if space.lanes.has_passed[p] else 0
            self.keep(&space.anchors[p], &space.poses[p], score)

    cdef inline double score(self, const Anchor* anchor, Pose* pose, Py_ssize_t* work) noexcept nogil:
        return verify(&self.test, self.grid, self.odds, pose, anchor.base, anchor.noise, work)

    cdef void keep(self, const Anchor* anchor, const Pose* pose, double score) noexcept nogil:
        """If it is among the anchor's best."""
        cdef Py_ssize_t kept, a, b, worst = 0, d = self.d
        score -= anchor.misfit
        for kept in range(self.n_kept):
            if anchor.scores[kept] < anchor.scores[worst]:
                worst = kept
        if score > anchor.scores[worst]:
            anchor.scores[worst] = score
            for a in range(d + 1):
                for b in range(d):
                    anchor.maps[(worst * (d + 1) + a) * d + b] = pose.coefficients[a][b]


cdef bint make_frame(double[3][3] axes) noexcept nogil:
    """Turn the first two rows into an orthonormal frame. False if they are parallel."""
    cdef Py_ssize_t a, row
    cdef double length, along = dot(axes[0], axes[1], 3) / dot(axes[0], axes[0], 3)
    for a in range(3):
        axes[1][a] -= along * axes[0][a]
    for row in range(2):
        length = sqrt(dot(axes[row], axes[row], 3))
        if not length > 0:
            return False
        for a in range(3):
            axes[row][a] /= length
    for a in range(3):
        axes[2][a] = axes[0][(a + 1) % 3] * axes[1][(a + 2) % 3] - axes[0][(a + 2) % 3] * axes[1][(a + 1) % 3]
    return True


cdef inline double radius_of(double count, Py_ssize_t d) noexcept nogil:
    """Of the ball that holds so many points, one per unit volume."""
    return sqrt(count / M_PI) if d == 2 else cbrt(3 * count / (4 * M_PI))


cdef void sort_ring(Neighbour* ring, Py_ssize_t count) noexcept nogil:
    """By distance, with Shell's sort: on a few tens of targets it is several times as fast as the C library's."""
    cdef Py_ssize_t r, place, step = 1
    cdef Neighbour own
    while 9 * step < count:
        step = 3 * step + 1
    while step:
        for r in range(step, count):
            own, place = ring[r], r
            while place >= step and ring[place - step].square > own.square:
                ring[place] = ring[place - step]
                place -= step
            ring[place] = own
        step //= 3
