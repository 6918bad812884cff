"""Lay a small piece of the source, the *probe*, over the target in every way that its first points allow.

Those points, the *base*, fix a pose. The others then look for partners one by one, nearest first, and each that
finds one refines the pose by recursive least squares. A sequential test (Wald, 1945) drops most poses after a few.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, M_PI, cbrt, exp, fabs, log, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memmove

from ..common cimport index_t
from ..spatial.geometry cimport Geometry
from ..candidates.pair_odds cimport PairOdds
from ..spatial.point_grid cimport PointGrid
from ..spatial.point_tree cimport squared_distance
from .screen cimport BATCH, Lanes, Pose, Screen, Test

cdef enum:
    MAX_PROBE = 128
    MAX_RING = 8192  # targets around an anchor
    MAX_HITS = 6  # a prediction with more targets in reach says nothing
    FIRST_BATCH = 16  # anchors
    RUN = 32  # of them, whose poses are screened together
    WORK_PER_BATCH = 100000  # between looks at Ctrl-C and at the limits

cdef double GATE = 9  # in variances, beyond the number of dimensions: a partner is further out once in 200 times
cdef double MAX_STRETCH = 8  # of an affine pose, between its axes
cdef double MAX_ROUGHNESS = 0.1  # in gaps. A stretch that varies adds noise with distance, up to this much
cdef double DROP = 3  # a pose ends when its score is this far below its peak, plus the share RECOVERY of that peak
cdef double RECOVERY = 0.25


cdef struct Terms:
    int n_base  # 1: the probe is only shifted. d: a similarity. 3 in the plane: any affine map
    double noise  # in gaps between targets
    double share  # of the probe's points that have a partner
    double stretch  # the standard deviation of the slopes about a similarity's
    double least_rank  # the base's first side is as long as the distance to so many targets,
    double most_rank
    double scale  # or, unless this is 0, so many times its length in the probe
    double min_cosine  # of the turn of that side
    bint mirror


cdef struct Neighbour:
    double square
    index_t number


cdef struct Anchor:  # a target on which the probe's first point lies
    index_t base[3]
    double noise  # as a variance
    double misfit  # of the base itself, as minus a log likelihood
    bint is_screened
    double* scores  # the best so far
    double* maps


cdef struct Desk:  # a thread's own
    index_t found[MAX_RING + 1]
    double squares[MAX_RING + 1]
    Neighbour ring[MAX_RING]
    Py_ssize_t work
    Anchor anchor  # the current one
    Lanes lanes  # the poses that wait for the screen,
    Pose poses[BATCH]  # as they were entered
    Anchor anchors[BATCH]


@cython.final
cdef class Probe:
    """Source ``points`` at ``xy``, in 2-D or 3-D. With a base of three, its first side is its longest."""

    cdef const double[:, ::1] offsets, target
    cdef const Py_ssize_t[::1] points
    cdef const double[::1] density
    cdef PointGrid grid
    cdef PairOdds odds
    cdef Screen screen
    cdef Terms terms
    cdef double miss  # the score of a point without a partner
    cdef Py_ssize_t d, n_kept

    def __init__(self, Geometry geometry, density, xy, points, tuple terms, Screen screen=None):
        """``density`` is the target's, in all its dimensions, and ``terms`` has the fields of `Terms`."""
        self.terms = Terms(terms[0], terms[1], terms[2], terms[3], terms[4], terms[5], terms[6], terms[7], terms[8])
        if not self.terms.n_base <= len(xy) <= MAX_PROBE or geometry.d > 3:
            raise ValueError(f"a probe has {self.terms.n_base} to {MAX_PROBE} points, in 2-D or 3-D")
        self.offsets, self.points, self.d, self.miss = xy - xy[0], points, geometry.d, log(1 - self.terms.share)
        self.screen = screen
        self.grid, self.target, self.density, self.odds = geometry.grid, geometry.target.xy, density, geometry.odds

    def lay(self, anchors, Py_ssize_t n_kept, double enough, double max_work, int n_threads):
        """The best ``n_kept`` poses that put the first point on each anchor: their log odds and their coefficients.

        An anchor may have fewer, or none.
        An anchor is a target or, as a row, the targets of the whole base. It stops soon after a score reaches
        ``enough`` or the *work*, counted in look-ups, reaches ``max_work``, and returns that work too.
        """
        cdef const index_t[:, ::1] bases = np.ascontiguousarray(anchors if anchors.ndim == 2 else anchors[:, None])
        all_scores = np.empty(bases.shape[0] * n_kept)
        all_maps = np.empty((len(all_scores), self.d + 1, self.d))
        cdef double[::1] scores = all_scores
        cdef double[:, :, ::1] maps = all_maps
        cdef double[:, ::1] desks = np.empty((n_threads, sizeof(Desk) // sizeof(double) + 1))
        cdef Py_ssize_t a, start = 0, stop, count = 0, work = 0, size = FIRST_BATCH
        cdef double best = -INFINITY
        self.n_kept = n_kept
        while start < bases.shape[0] and best < enough and work < max_work:
            stop = min(start + size, bases.shape[0])
            for a in prange(start, stop, RUN, nogil=True, num_threads=n_threads, schedule="dynamic"):
                work += self.lay_on_run(<Desk*>&desks[threadid(), 0], bases, a, min(a + RUN, stop), scores, maps)
            for a in range(start * n_kept, stop * n_kept):
                if scores[a] > -INFINITY:
                    best, scores[count] = max(best, scores[a]), scores[a]
                    memmove(&maps[count, 0, 0], &maps[a, 0, 0], (self.d + 1) * self.d * sizeof(double))
                    count += 1
            start, size = stop, min(2 * size, FIRST_BATCH + WORK_PER_BATCH * stop // (work + 1))
            PyErr_CheckSignals()
        return all_scores[:count], all_maps[:count], work

    cdef Py_ssize_t lay_on_run(
        self, Desk* desk, const index_t[:, ::1] bases, Py_ssize_t start, Py_ssize_t stop, double[::1] scores,
        double[:, :, ::1] maps,
    ) noexcept nogil:
        cdef Py_ssize_t a
        desk.work = desk.lanes.count = 0
        for a in range(start * self.n_kept, stop * self.n_kept):
            scores[a] = -INFINITY
        for a in range(start, stop):
            desk.anchor.scores, desk.anchor.maps = &scores[a * self.n_kept], &maps[a * self.n_kept, 0, 0]
            self.lay_on(desk, &bases[a, 0], bases.shape[1])
        self.sift(desk)
        return desk.work

    cdef void lay_on(self, Desk* desk, const index_t* given, Py_ssize_t n_given) noexcept nogil:
        cdef Anchor* anchor = &desk.anchor
        cdef Neighbour* ring = desk.ring
        cdef Py_ssize_t j, count, first = given[0], d = self.d
        cdef double gap = 1 / (sqrt(self.density[first]) if d == 2 else cbrt(self.density[first]))
        cdef double side, length, shortest, longest
        anchor.base[0], anchor.noise, anchor.misfit = first, (self.terms.noise * gap) ** 2, 0
        anchor.is_screened = self.screen is not None and self.screen.serves(gap)
        if self.terms.n_base == 1:
            self.shift(desk)
            return
        side = sqrt(dot(&self.offsets[1, 0], &self.offsets[1, 0], d))
        shortest, longest = gap * radius_of(self.terms.least_rank, d), gap * radius_of(self.terms.most_rank, d)
        if self.terms.scale:
            longest = self.terms.scale * side + self.slack(anchor, self.terms.scale * side)
            shortest = 2 * self.terms.scale * side - longest
        if n_given > 1:
            count = n_given - 1
            for j in range(count):
                ring[j].number = given[j + 1]
                ring[j].square = squared_distance(&self.target[first, 0], &self.target[given[j + 1], 0], d)
        else:
            count = self.grid.within(&self.target[first, 0], longest * longest, MAX_RING, desk.found, desk.squares)
            count = min(count, MAX_RING)
            for j in range(count):
                ring[j] = Neighbour(desk.squares[j], desk.found[j])
        desk.work += 2 + count // 4
        if d == 3:
            qsort(ring, count, sizeof(Neighbour), compare)
            desk.work += 2 * count
        for j in range(count):
            anchor.base[1], length = ring[j].number, sqrt(ring[j].square)
            if length == 0 or length < shortest or not self.odds.of(self.points[1], ring[j].number):
                continue
            if self.terms.min_cosine > -1 and self.cosine(anchor) < self.terms.min_cosine:
                continue
            anchor.misfit = self.misfit(anchor, length, self.terms.scale * side) if self.terms.scale else 0
            if d == 3:
                self.turn_in_space(desk, count, length / side)
            elif self.terms.n_base == 2:
                self.turn_in_plane(desk)
            else:
                self.stretch_in_plane(desk, count)

    cdef inline double slack(self, const Anchor* anchor, double length) noexcept nogil:
        """By how much a side of the base may differ from its expected length."""
        return 3 * sqrt(2 * anchor.noise + (self.terms.stretch * length) ** 2)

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
        return (self.terms.stretch * scale) ** 2 + 2 * anchor.noise / dot(side, side, self.d)

    cdef void shift(self, Desk* desk) noexcept nogil:
        cdef Anchor* anchor = &desk.anchor
        cdef Pose pose
        cdef Py_ssize_t a, b
        self.start(anchor, &pose, self.terms.stretch ** 2)
        for a in range(self.d):
            for b in range(self.d):
                pose.coefficients[1 + a][b] = a == b
        self.submit(desk, &pose)

    cdef void turn_in_plane(self, Desk* desk) noexcept nogil:
        cdef Anchor* anchor = &desk.anchor
        cdef Pose pose
        cdef double side[2]
        cdef double x, y, cosine, sine
        cdef int hand
        self.side(anchor, 1, side)
        for hand in range(1, -2 if self.terms.mirror else 0, -2):
            x, y = self.offsets[1, 0], hand * self.offsets[1, 1]
            cosine, sine = (x * side[0] + y * side[1]) / (x * x + y * y), (x * side[1] - y * side[0]) / (x * x + y * y)
            self.start(anchor, &pose, self.slope_variance(anchor, sqrt(cosine * cosine + sine * sine), 1))
            pose.coefficients[1][0], pose.coefficients[1][1] = cosine, sine
            pose.coefficients[2][0], pose.coefficients[2][1] = -hand * sine, hand * cosine
            self.submit(desk, &pose)

    cdef void stretch_in_plane(self, Desk* desk, Py_ssize_t count) noexcept nogil:
        cdef Anchor* anchor = &desk.anchor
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
            anchor.base[2], desk.work = desk.ring[k].number, desk.work + 1
            self.side(anchor, 2, sides[1])
            squares = 0
            for a in range(2):
                for b in range(2):
                    pose.coefficients[1 + a][b] = inverse[a][0] * sides[0][b] + inverse[a][1] * sides[1][b]
                    squares += pose.coefficients[1 + a][b] * pose.coefficients[1 + a][b]
            area = pose.coefficients[1][0] * pose.coefficients[2][1] - pose.coefficients[1][1] * pose.coefficients[2][0]
            if squares < (MAX_STRETCH + 1 / MAX_STRETCH) * (fabs(area) if self.terms.mirror else area):
                self.start(anchor, &pose, 0)
                for a in range(2):  # the noise of the first corner is in both sides
                    pose.covariance[0][1 + a] = pose.covariance[1 + a][0] = -anchor.noise * sums[a]
                    for b in range(2):
                        squares = dot(inverse[a], inverse[b], 2) + sums[a] * sums[b]
                        pose.covariance[1 + a][1 + b] = anchor.noise * squares
                self.submit(desk, &pose)

    cdef void turn_in_space(self, Desk* desk, Py_ssize_t count, double scale) noexcept nogil:
        cdef Anchor* anchor = &desk.anchor
        cdef const Neighbour* ring = desk.ring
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
            desk.work += k % 8 == 0
            side = squared_distance(&self.target[ring[k].number, 0], &self.target[anchor.base[1], 0], 3)
            if side > (third + slack) ** 2 or side <= max(third - slack, 0.0) ** 2:
                continue
            anchor.base[2] = ring[k].number
            desk.work += 2
            anchor.misfit = misfit + self.misfit(anchor, sqrt(ring[k].square), second)
            anchor.misfit += self.misfit(anchor, sqrt(side), third)
            self.side(anchor, 1, other[0])
            self.side(anchor, 2, other[1])
            for hand in range(1, (-2 if self.terms.mirror else 0) if make_frame(other) else 1, -2):
                self.start(anchor, &pose, self.slope_variance(anchor, scale, 2))
                for a in range(3):
                    for b in range(3):
                        pose.coefficients[1 + a][b] = scale * (
                            own[0][a] * other[0][b] + own[1][a] * other[1][b] + hand * own[2][a] * other[2][b]
                        )
                self.submit(desk, &pose)

    cdef void submit(self, Desk* desk, Pose* pose) noexcept nogil:
        if not desk.anchor.is_screened:
            self.keep(&desk.anchor, pose, self.score(&desk.anchor, pose, &desk.work))
            return
        desk.poses[desk.lanes.count], desk.anchors[desk.lanes.count] = pose[0], desk.anchor
        self.screen.enter(&desk.lanes, pose, desk.anchor.base[0], desk.anchor.noise)
        if desk.lanes.count == BATCH:
            self.sift(desk)

    cdef void sift(self, Desk* desk) noexcept nogil:
        """Score the waiting poses that pass the screen. The others score 0."""
        cdef Py_ssize_t p, repeated = 0, count = desk.lanes.count
        cdef Test test = Test(self.terms.share, self.terms.stretch, (MAX_ROUGHNESS / self.terms.noise) ** 2, DROP)
        cdef double score
        if count:
            desk.work += self.screen.run(&desk.lanes, self.offsets[self.terms.n_base:], test)
        for p in range(count):
            score = self.score(&desk.anchors[p], &desk.poses[p], &repeated) if desk.lanes.has_passed[p] else 0
            self.keep(&desk.anchors[p], &desk.poses[p], score)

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

    cdef double score(self, const Anchor* anchor, Pose* pose, Py_ssize_t* work) noexcept nogil:
        """The highest log odds that the pose reaches against targets that lie at random."""
        cdef index_t used[MAX_PROBE]
        cdef index_t hits[MAX_HITS + 1]
        cdef double squares[MAX_HITS + 1]
        cdef double centre[3]
        cdef double gain[4]
        cdef Py_ssize_t i, h, best, n_hits, n_used = self.terms.n_base, d = self.d
        cdef double noise, variance, total, most, odds, score = 0, peak = 0, share = self.terms.share
        for i in range(n_used):
            used[i] = anchor.base[i]
            if not (self.odds.is_even or self.odds.of(self.points[i], used[i])):
                return -INFINITY
        for i in range(self.terms.n_base, self.offsets.shape[0]):
            variance = predict(pose, &self.offsets[i, 0], centre, gain, d)
            noise = self.terms.stretch ** 2 * squared_distance(centre, &self.target[anchor.base[0], 0], d)
            noise = anchor.noise + min(noise, anchor.noise * (MAX_ROUGHNESS / self.terms.noise) ** 2)
            variance += noise
            work[0] += d - 1
            n_hits = self.grid.within(centre, (d + GATE) * variance, MAX_HITS, hits, squares)
            if n_hits > MAX_HITS:
                break
            total = most = best = 0
            for h in range(n_hits):
                if is_among(hits[h], used, n_used):
                    continue
                odds = exp(-squares[h] / (2 * variance)) / self.density[hits[h]]
                odds *= 1 if self.odds.is_even else self.odds.of(self.points[i], hits[h])
                total += odds
                if odds > most:
                    most, best = odds, h
            if total:
                odds = share / (2 * M_PI * variance) / (1 if d == 2 else sqrt(2 * M_PI * variance))
                score += log(1 - share + odds * total)
                if odds * (2 * most - total) > 1 - share:  # this partner is likelier than not
                    take_in(pose, &self.offsets[i, 0], &self.target[hits[best], 0], noise, d)
                    used[n_used] = hits[best]
                    n_used += 1
            else:
                score += self.miss
            peak = max(peak, score)
            if score < (1 - RECOVERY) * peak - DROP:
                break
        return peak


cdef inline double predict(
    const Pose* pose, const double* offset, double* centre, double* gain, Py_ssize_t d
) noexcept nogil:
    """Write where a point goes and its covariance with the coefficients, and return its variance."""
    cdef Py_ssize_t a, b
    for a in range(d + 1):
        gain[a] = pose.covariance[a][0] + dot(&pose.covariance[a][1], offset, d)
    for a in range(d):
        centre[a] = pose.coefficients[0][a]
        for b in range(d):
            centre[a] += offset[b] * pose.coefficients[1 + b][a]
    return max(gain[0] + dot(&gain[1], offset, d), 0.0)


cdef void take_in(Pose* pose, const double* offset, const double* partner, double noise, Py_ssize_t d) noexcept nogil:
    cdef double centre[3]
    cdef double gain[4]
    cdef Py_ssize_t a, b
    cdef double weight = 1 / (noise + predict(pose, offset, centre, gain, d))
    for a in range(d + 1):
        for b in range(d):
            pose.coefficients[a][b] += weight * gain[a] * (partner[b] - centre[b])
        for b in range(d + 1):
            pose.covariance[a][b] -= weight * gain[a] * gain[b]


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


cdef inline bint is_among(index_t number, const index_t* numbers, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t place
    for place in range(count):
        if numbers[place] == number:
            return True
    return False


cdef inline double radius_of(double count, Py_ssize_t d) noexcept nogil:
    """Of the ball that holds so many points, one per unit volume."""
    return sqrt(count / M_PI) if d == 2 else cbrt(3 * count / (4 * M_PI))


cdef inline double dot(const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + (a[2] * b[2] if d == 3 else 0)


cdef int compare(const void* first, const void* second) noexcept nogil:
    cdef const Neighbour* a = <const Neighbour*>first
    cdef const Neighbour* b = <const Neighbour*>second
    return (a.square > b.square) - (a.square < b.square) or a.number - b.number
