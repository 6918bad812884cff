"""Grow a few matches into a hypothesis, and weigh it against "the sets are unrelated".

The model is  partner = shift + scale * (rotation @ x + affine part + bend) + noise,  with Gaussian priors on the affine
part and the bend. Expectation propagation fits it: each point is predicted from the *others*, looks for partners
there, and passes back what it found as a Gaussian observation. So matches spread outwards from where the warp is
sure, and no match confirms itself. The noise and both amplitudes maximise the evidence.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, exp, fabs, lgamma, log, sqrt

from ..inference.association cimport Grain, squared_length
from ..linalg.small_matrices cimport align
from ..vector cimport padded, wide_void

# What a warp is expected to be like, before the data say: lengths are in radii of the points.
TYPICAL_NOISE = 0.3  # of the spacing; with much more, nobody can tell partners from neighbours
TYPICAL_BEND = 0.25
BEND_LENGTH = 1.0  # a shorter bend could move single points onto any target
N_BENDS = 36  # follows a bend of that length to about a percent
cdef double typical_noise = TYPICAL_NOISE, typical_stretch = 0.15, typical_bend = TYPICAL_BEND
cdef double bend_length = BEND_LENGTH

# The model.
# Pseudo-counts of matched points, unmatched source points and unmatched targets. Those below 1 favour "none".
cdef double MATCHED = 4, SOURCES_LEFT = 0.5, TARGETS_LEFT = 0.7
cdef double CLOSED = 0.03  # the factor on the last two in a closed run
cdef double SMALLNESS = 0.7  # see log_prior
cdef double TAIL_WIDTH = 6  # the variance of the badly placed points, over that of the others,
cdef double TAIL_REACH = 0.5  # but at most this many squared spacings more
cdef double ROUGHNESS = 0.015  # the part of a bend's amplitude that the basis cannot follow, which acts as noise
cdef double GRAINED = 0.5  # the prior probability that errors have a preferred direction
cdef double ISOTROPY = 2.5  # and the pseudo-count of observations that say they do not
cdef double FINEST = 1e-10  # variance, in units of the source's squared radius: what counts as exact
cdef double SHIFT_VARIANCE = 1  # of the shift's change in one iteration, in the same units: wide enough to be free
cdef double LOG_SCALE_RANGE = 3  # the prior on the scale is flat over a factor of e^3
cdef double TARGET_WIDTH = 3  # and that on the shift over this many radii of the target

# The iteration.
cdef double FIRST_SHARE = 0.85  # of points assumed to have a partner, until the matches tell
cdef int ROUNDS = 5  # of belief propagation; the outer iteration does the rest
cdef int HOLD = 3  # iterations before the amplitudes are learned: a seed alone says too little about them
cdef double SHRINK = 0.5  # the most that a variance changes in one iteration, so that the matches can keep up
cdef double STEADY = 0.9  # the caution where doubt comes from noise alone, which no later match will settle
cdef double DAMPING_RATE = 0.01, MAX_DAMPING = 0.7  # damping rises with each iteration, to end oscillations
cdef double STALLED = 0.15, SETTLED = 0.02  # changes, as `settle` measures them
cdef double WIDENING = 1.3, LAST_HORIZON = 2  # when growth stalls, the horizon widens, up to this many spacings
cdef int FIRST_LOOK = 8, LOOK_EVERY = 4, MAX_ITERATIONS = 60  # at each look, a run without hope is ended
cdef double PROMISING = -5  # evidence with which a run goes on, and which any run must be able to reach
cdef double CATCHING_UP = 300  # over the iterations so far: the most evidence that a run may still gain
cdef double FEWEST = 2.5  # expected matches: two fit any similarity, though each seems to predict the other


@cython.final
cdef class Aligner:
    """Fits up to ``capacity`` source points to the target, from any number of seeds."""

    def __init__(self, Geometry geometry, Py_ssize_t capacity, bint bends):
        cdef Py_ssize_t d = geometry.d
        self.geometry, self.motion, self.d, self.dims = geometry, geometry.motion, d, geometry.dims
        self.n_targets, self.n_bends = geometry.target.n, min(N_BENDS, capacity) * bends
        self.association = Association(geometry, capacity)
        self.regression = Regression(padded(1 + d + self.n_bends, capacity), capacity, d)
        cdef double[:, ::1] small = np.zeros((2 * d + 2, d)), large = np.zeros((d + 2, capacity))
        self.rotation, self.cross, self.origin, self.shift = small[:d], small[d:2 * d], small[2 * d], small[2 * d + 1]
        self.site, self.previous, self.lever, self.source = large[:d], large[d], large[d + 1], np.empty((capacity, d))

    cdef void place(self, const double* xy, const Py_ssize_t* points, Py_ssize_t n) noexcept nogil:
        """Take these ascending points, which are seen at those rows of ``xy``. Centre them, and scale them to 1."""
        cdef Py_ssize_t i, p, d = self.d
        cdef double spacings = 0, own_radius = centre_of(&self.geometry.source.xy[0, 0], points, n, self.origin)
        self.n = self.association.n = n
        self.radius = centre_of(xy, points, n, self.origin)
        for i in range(n):
            self.association.points[i], self.lever[i] = points[i], 0
            spacings += self.geometry.source.spacing(points[i])
            for p in range(d):
                self.source[i, p] = (xy[points[i] * d + p] - self.origin[p]) / self.radius
                self.lever[i] += self.source[i, p] * self.source[i, p]
        self.spacing, self.fixed_scale = spacings / n / own_radius, self.motion.scale * self.radius
        self.n_functions = 0

    cdef void plant(self, Matches seed, const Similarity* fit, Start start) noexcept nogil:
        """Start from the similarity that fits a seed among our points, and with the seed as the only observations."""
        cdef Py_ssize_t p, q, r, i, d = self.d
        cdef bint bends = start.bend and self.n_bends
        if self.n_functions == 0 or (bends and self.n_functions == 1 + d):  # many regions never need their bends
            self.n_functions = self.regression.cover(&self.source[0, 0], self.n, bend_length, self.n_bends * bends)
        self.regression.use(self.n_functions if bends else 1 + d)
        self.start, self.scale = start, self.fixed_scale or fit.scale * self.radius
        for p in range(d):
            self.shift[p] = fit.image[p]
            for q in range(d):
                self.rotation[p, q] = fit.rotation[p * d + q]
                self.shift[p] -= self.scale * self.rotation[p, q] * (fit.origin[q] - self.origin[q]) / self.radius
        self.noise = max((start.noise * self.spacing) ** 2, FINEST)
        self.affine = start.affine ** 2 if self.motion.stretches else 0
        self.bend = start.bend ** 2 if self.regression.m > 1 + d else 0
        self.count = (1 if start.closed else FIRST_SHARE) * min(self.n, self.n_targets)
        self.sources_left = SOURCES_LEFT * (CLOSED if start.closed else 1)
        self.targets_left = TARGETS_LEFT * (CLOSED if start.closed else 1)
        self.regression.precision[:] = 0
        self.previous[:] = 0
        self.site[:, :] = 0
        self.association.grain = Grain(1, 0, 1)
        for r in range(seed.size):
            i = self.association.place_of(seed.sources[r]) if seed.targets[r] >= 0 else -1
            if i >= 0:
                self.regression.precision[i] = 1 / (self.noise * self.scale * self.scale)
                for p in range(d):
                    self.site[p, i] = seed.target[seed.targets[r] * d + p]

    cdef double run(self, double lead) noexcept nogil:
        """Grow what is planted, and return its evidence: minus infinity if it leads nowhere.

        It ends early if it has no hope against chance, or against the evidence in the ``lead``.
        """
        cdef double change, least, horizon = self.start.horizon
        for self.n_iter in range(1, MAX_ITERATIONS + 1):
            if not self.predict():
                return -INFINITY
            self.association.horizon = (horizon * self.spacing * self.scale) ** 2
            self.associate()
            change = self.settle()
            if change < STALLED and self.association.n_waiting and horizon < LAST_HORIZON:
                horizon *= WIDENING
            elif change < SETTLED and self.n_iter > HOLD + 2:
                break
            if self.n_iter >= FIRST_LOOK and self.n_iter % LOOK_EVERY == 0:
                least = min(max(lead, PROMISING) - CATCHING_UP / self.n_iter, PROMISING)
                if self.n_iter >= MAX_ITERATIONS or self.weigh() < least:
                    break
            self.observe()
            self.learn()
            if not (self.association.expected > 1 and self.scale > 0):
                return -INFINITY
        return -INFINITY if self.association.expected < FEWEST and self.motion.rotates else self.weigh()

    cdef double similar(self, Py_ssize_t i, Py_ssize_t p) noexcept nogil:
        cdef Py_ssize_t q
        cdef double turned = 0
        for q in range(self.d):
            turned += self.rotation[p, q] * self.source[i, q]
        return self.shift[p] + self.scale * turned

    cdef bint predict(self) noexcept nogil:
        """Fit the observations, then take each point's own back out of its prediction."""
        cdef Py_ssize_t i, p, q
        cdef double area = self.scale * self.scale, leverage = 0
        cdef double* goal
        for i in range(self.n):
            leverage += self.regression.precision[i] * self.lever[i]
        for p in range(self.d):  # the basis begins with 1 and the coordinates
            goal = &self.regression.goal[p, 0]
            subtract(self.n, &self.site[p, 0], self.shift[p], &self.regression.basis[0, 0], goal)
            for q in range(self.d):
                subtract(self.n, goal, self.scale * self.rotation[p, q], &self.regression.basis[1 + q, 0], goal)
        if self.motion.rotates and not leverage > 0:
            return False
        # The similarity is uncertain too. The affine part stands in for that, so it never quite vanishes.
        self.affine_floor = self.dims / (leverage * area) if self.motion.rotates else FINEST * FINEST
        self.regression.prior[0] = area * SHIFT_VARIANCE
        self.regression.prior[1:1 + self.d] = area * (self.affine + self.affine_floor)
        self.regression.prior[1 + self.d:] = area * self.bend
        if not self.regression.fit():
            return False
        leave_out(self.regression, self.site, self.association.spread, self.association.centre)
        return True

    cdef void associate(self) noexcept nogil:
        cdef double noise = self.noise * self.scale * self.scale
        cdef double left = max(self.n_targets - self.count, 0.0)
        self.odds = (self.count + MATCHED) / (self.n - self.count + self.sources_left)
        self.odds *= self.n_targets / (left + self.targets_left)
        self.association.tail_width = min(TAIL_WIDTH, 1 + TAIL_REACH * self.spacing ** 2 / self.noise)
        if self.start.most_noise < INFINITY:
            self.association.tail_width = 1
        self.association.gather(noise, self.odds)
        self.association.compete(ROUNDS)
        self.association.summarise(noise)

    cdef double settle(self) noexcept nogil:
        """How much the points' certainty has changed since the last iteration."""
        cdef Py_ssize_t i
        cdef double now, change = 0, total = 1e-300
        for i in range(self.n):
            now = sqrt(max(self.association.stiffness[i], 0.0))
            change += fabs(now - self.previous[i])
            total += now
            self.previous[i] = now
        return change / total

    cdef void observe(self) noexcept nogil:
        """Replace each point's observation by the Gaussian that has the effect of its candidates."""
        cdef Py_ssize_t i, p
        cdef double noise = self.noise * self.scale * self.scale
        cdef double spread, least, stiffness, new, old, damp = min(DAMPING_RATE * self.n_iter, MAX_DAMPING)
        for i in range(self.n):
            spread = self.association.spread[i]
            # Torn between candidates, a point would get a negative precision, and its pull would have no brake.
            least = max(self.start.caution, STEADY * noise / (noise + spread))
            stiffness = max(self.association.stiffness[i], least * self.association.weight[i])
            new = (1 - damp) * stiffness / max(1 - spread * stiffness, 1e-9)
            old = damp * self.regression.precision[i]
            if stiffness > 0:
                for p in range(self.d):
                    self.site[p, i] += new / (old + new) * (
                        self.association.centre[p, i] + self.association.pull[p, i] / stiffness - self.site[p, i]
                    )
            self.regression.precision[i] = old + new

    cdef void learn(self) noexcept nogil:
        """Move the similarity to the fit, and the noise, the amplitudes and the count to what the data say."""
        cdef Py_ssize_t bends = 1 + self.d, m = self.regression.m
        cdef double squares, free, area = self.scale * self.scale
        self.count = min(self.association.expected + self.association.n_vague * self.count / self.n, self.n_targets)
        self.recentre()
        if self.n_iter <= HOLD:
            return
        squares, free = self.association.noise_squares / area, self.association.noise_freedom
        self.noise = amplitude(self.noise, squares, free, typical_noise * self.spacing)
        self.noise = max(min(self.noise, (self.start.most_noise * self.spacing) ** 2), FINEST)
        if self.affine:
            # Of the linear map's freedom, the rotation and the scale take their share.
            free = self.freedom(1, bends) * ((self.dims + 1) / (2 * self.dims) - 1 / (self.dims * self.dims))
            self.affine = amplitude(self.affine, self.squares(1, bends) / area, free, typical_stretch)
        if self.bend:
            self.bend = amplitude(self.bend, self.squares(bends, m) / area, self.freedom(bends, m), typical_bend)
            self.noise = max(self.noise, ROUGHNESS * ROUGHNESS * self.bend)

        if self.has_grain():
            self.learn_grain()

    cdef void recentre(self) noexcept nogil:
        """Take into the similarity what the fit has added of that kind."""
        cdef Py_ssize_t p, q
        cdef Grain grain = self.association.grain
        cdef double x, y, fit
        for p in range(self.d):
            self.shift[p] += self.regression.weights[p, 0]
        if not self.motion.rotates:
            return
        for q in range(self.d):
            for p in range(self.d):
                self.cross[p, q] = self.regression.weights[p, 1 + q]
            x, y = 2 * self.cross[0, q] / (grain.xx + grain.yy), 2 * self.cross[1, q] / (grain.xx + grain.yy)
            self.cross[0, q], self.cross[1, q] = grain.xx * x + grain.xy * y, grain.xy * x + grain.yy * y
            for p in range(self.d):
                self.cross[p, q] += self.scale * self.rotation[p, q]
        fit = align(&self.cross[0, 0], &self.rotation[0, 0], self.d)
        self.scale = self.fixed_scale or fit / self.d

    cdef bint has_grain(self) noexcept nogil:
        return self.d == self.dims == 2 and self.affine > 0 and not self.start.closed

    cdef void learn_grain(self) noexcept nogil:
        """Between two views of a solid, stretch, bend and errors all lie along one direction. Find it, if so."""
        cdef Py_ssize_t a, i
        cdef double x, y, weight, xx = ISOTROPY, xy = 0, yy = ISOTROPY
        for a in range(1, self.regression.m):
            x, y, weight = self.regression.weights[0, a], self.regression.weights[1, a], 1 / self.regression.prior[a]
            xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
        weight = self.noise * self.scale * self.scale
        for i in range(self.n):
            x, y = self.association.pull[0, i], self.association.pull[1, i]
            xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
        weight = 1 / sqrt(xx * yy - xy * xy)
        self.association.grain = Grain(weight * yy, -weight * xy, weight * xx)

    cdef double freedom(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t a
        cdef double total = 0
        for a in range(first, last):
            total += self.regression.freedom[a]
        return total * self.dims

    cdef double squares(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        cdef Py_ssize_t a
        cdef double total = 0
        for a in range(first, last):
            total += squared_length(self.association.grain, self.regression.weights, a)
        return total

    cdef double weigh(self) noexcept nogil:
        """The log of the Bayes factor against a target that is all clutter."""
        cdef Py_ssize_t i, a, p
        cdef double gap, k = min(self.association.expected, self.n, self.n_targets)
        cdef double total = self.association.log_partition() - self.association.expected * log(self.odds)
        cdef double n = self.n, m = self.n_targets
        # The prior on how many points have partners, and which.
        total += log_beta(k + MATCHED, n - k + self.sources_left) - log_beta(MATCHED, self.sources_left)
        total += lgamma(m - k + 1) - lgamma(m + 1) + k * log(m)
        # Every point was predicted from all the others; this turns their product into a joint likelihood.
        total += self.dims * self.regression.occam()
        for a in range(self.regression.m):
            total -= self.squares(a, a + 1) / (2 * self.regression.prior[a])
        for i in range(self.n):
            total += self.dims / 2 * log(self.association.spread[i] / self.regression.variance[i])
            for p in range(self.d):
                self.cross[p, 0] = self.similar(i, p) + self.regression.fitted[p, i] - self.association.centre[p, i]
            total += squared_length(self.association.grain, self.cross, 0) / (2 * self.association.spread[i])
        # The priors on what was optimised, not integrated.
        total += self.dims * log(sqrt(2 * M_PI * SHIFT_VARIANCE) * self.scale / TARGET_WIDTH)
        gap = sqrt(M_PI * (self.affine + self.affine_floor))
        total += self.motion.rotates * self.dims * (self.dims - 1) / 2 * log(gap / (2 * M_PI))
        if not self.fixed_scale:
            total += log(gap / LOG_SCALE_RANGE)
        if self.has_grain():  # or there is none, which fits worse but has two parameters less
            gap = (self.association.grain.xx + self.association.grain.yy - 2) / 2
            total += log(GRAINED * ISOTROPY / (ISOTROPY + k) + (1 - GRAINED) * exp(-k * gap)) - ISOTROPY * gap
        total += log_prior(self.noise, typical_noise * self.spacing)
        if self.affine:
            total += log_prior(self.affine, typical_stretch)
        if self.bend:
            total += log_prior(self.bend, typical_bend)
        return min(total, 0.0) if self.affine and self.n == 3 else total  # any three points fit a stretch


cdef double centre_of(const double* xy, const Py_ssize_t* rows, Py_ssize_t n, double[::1] centre) noexcept nogil:
    """Write the mean of some rows, and return their root mean square distance from it."""
    cdef Py_ssize_t i, p, d = centre.shape[0]
    cdef double mean, squares = 0
    for p in range(d):
        mean = 0
        for i in range(n):
            mean += xy[rows[i] * d + p]
        centre[p] = mean = mean / n
        for i in range(n):
            squares += (xy[rows[i] * d + p] - mean) * (xy[rows[i] * d + p] - mean)
    return sqrt(squares / n)


cdef wide_void subtract(
    Py_ssize_t n, const double* start, double factor, const double* row, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = start[i] - factor * row[i]


cdef wide_void leave_out(
    Regression fit, const double[:, ::1] site, double[::1] spread, double[:, ::1] centre
) noexcept nogil:
    """The variance and the mean of each point's prediction, without its own observation at ``site``."""
    cdef Py_ssize_t i, p
    for i in range(fit.n):
        spread[i] = 1 / max(1 - fit.precision[i] * fit.variance[i], 1e-9)
    for p in range(fit.d):
        for i in range(fit.n):
            centre[p, i] = site[p, i] + (fit.fitted[p, i] - fit.goal[p, i]) * spread[i]
    for i in range(fit.n):
        spread[i] *= fit.variance[i]


cdef double amplitude(double old, double squares, double freedom, double typical) noexcept nogil:
    """MacKay's update of a variance under `log_prior`."""
    cdef double excess = (freedom - SMALLNESS) * typical * typical
    cdef double new = (sqrt(excess * excess + 4 * squares * typical * typical) - excess) / 2
    return max(min(new, old / SHRINK), old * SHRINK, FINEST)


cdef inline double log_prior(double variance, double typical) noexcept nogil:
    """Of the log of an amplitude: small ones are nearly as likely as the typical one, and much larger ones are not."""
    return SMALLNESS / 2 * log(variance / (typical * typical)) - variance / (2 * typical * typical)


cdef inline double log_beta(double a, double b) noexcept nogil:
    return lgamma(a) + lgamma(b) - lgamma(a + b)
