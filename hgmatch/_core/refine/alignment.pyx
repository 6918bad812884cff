"""Fit one transformation to a seed and to all the matches that follow from it, and compute its log Bayes factor.

The transformation is equation 1 of doc/model.md,

    partner = shift + scale * (rotation @ x + affine part + deformation) + noise,

with Gaussian priors on the affine part and the deformation. Expectation propagation (Minka, 2001) fits it. Each point
is predicted from the *other* points, looks for partners there, and passes back what it found as one Gaussian
observation, its *site*. So matches propagate outwards from where the prediction is precise, and no match confirms
itself. The noise and both amplitudes maximise the marginal likelihood (MacKay, 1992).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, exp, fabs, log, sqrt

from ..inference.association cimport Anisotropy, log_matching_prior, matching_odds, squared_length, tail_ratio
from ..linalg.small_matrices cimport MIRRORED, PROPER, align, determinant
from ..vector cimport padded, wide_void

# Lengths are in root mean square radii of the points, unless they are said to be in spacings.
TYPICAL_NOISE = 0.3  # Prior, in spacings: with much more, nobody can tell partners from neighbours
TYPICAL_DEFORMATION = 0.25  # Prior: as between two specimens of one kind
cdef double TYPICAL_AFFINE = 0.15  # Prior: as under a tilt of about 40 degrees
SMALLNESS = 0.7  # Prior: the power in equation 8. Below 1, an amplitude may be far smaller than the typical one
KERNEL_LENGTH = 1.0  # Prior: a deformation of shorter range could move single points onto any target
N_MODES = 36  # Budget: basis functions of the deformation, which follow one of that range to about a percent
cdef double typical_noise = TYPICAL_NOISE, typical_deformation = TYPICAL_DEFORMATION
cdef double smallness = SMALLNESS, kernel_length = KERNEL_LENGTH

cdef double COMPLETE_SLACK = 0.03  # Prior: the slack of equation 5, if every point is expected to have a partner
cdef double ROUGHNESS = 0.015  # Prior: the part of a deformation that the basis cannot follow, which acts as noise
cdef double ANISOTROPIC = 0.5  # Prior: the probability that errors have a preferred direction
cdef double ISOTROPY = 2.5  # Prior: the pseudo-count of observations that say they do not
cdef double SHIFT_VARIANCE = 1  # Prior: of the shift's change in one iteration, wide enough to leave it free
cdef double LOG_SCALE_RANGE = 3  # Prior: the scale is uniform in its logarithm over a factor of e^3
cdef double TARGET_WIDTH = 3  # Prior: the shift is uniform over this many radii of the target
cdef double FIRST_SHARE = 0.85  # Prior: of the points that have a partner, until the matches tell

cdef double FINEST = 1e-10  # Tolerance: a variance that counts as exact
cdef double FEWEST = 2.5  # Tolerance, in expected matches: two fit any similarity, yet each seems to predict the other
cdef double SHRINK = 0.5  # Tolerance: the most that a variance changes in an iteration, so that the matches keep up
cdef double DAMPING_RATE = 0.01, MAX_DAMPING = 0.7  # Tolerance: damping rises with each iteration, to end oscillations
cdef double STALLED = 0.15, SETTLED = 0.02  # Tolerance: on `measure_change`, for widening the gate and for stopping
cdef double WIDENING = 1.3, WIDEST_GATE = 2  # Tolerance: the factor by which the gate widens; its limit in spacings

cdef int ROUNDS = 5  # Budget: of belief propagation; the outer iteration does the rest
cdef int HOLD = 3  # Budget: iterations before the amplitudes are learned, since a seed says too little about them
cdef int FIRST_LOOK = 8, LOOK_EVERY = 4, MAX_ITERATIONS = 60  # Budget: when a hopeless run is ended, and when any
cdef double PROMISING = -5  # Budget: the log Bayes factor with which a run always goes on
cdef double CATCHING_UP = 300  # Budget: over the iterations so far, the most that a run's log Bayes factor may gain


@cython.final
cdef class Aligner:
    """Fits up to ``capacity`` source points to the target: `place` them, `start_from` a seed, and `run`.

    ``noise``, ``affine`` and ``deformation`` are variances in the source's frame, and ``count`` is the expected number
    of matches.
    """

    def __init__(self, Geometry geometry, Py_ssize_t capacity, bint deforms):
        cdef Py_ssize_t d = geometry.d
        self.geometry, self.motion, self.d, self.dims = geometry, geometry.motion, d, geometry.dims
        self.n_targets, self.n_modes = geometry.target.n, min(N_MODES, capacity) * deforms
        self.association = Association(geometry, capacity)
        self.regression = Regression(padded(1 + d + self.n_modes, capacity), capacity, d)
        cdef double[:, ::1] small = np.zeros((2 * d + 2, d)), large = np.zeros((d + 2, capacity))
        self.rotation, self.cross, self.origin, self.shift = small[:d], small[d:2 * d], small[2 * d], small[2 * d + 1]
        self.site, self.previous, self.squared_radius = large[:d], large[d], large[d + 1]
        self.source = np.empty((capacity, d))

    cdef void place(self, const double* xy, const Py_ssize_t* points, Py_ssize_t n) noexcept nogil:
        """Take these ascending points, which are seen at those rows of ``xy``. Centre them, and scale them to 1."""
        cdef Py_ssize_t i, p, d = self.d
        cdef double spacings = 0, own_radius = centre_of(&self.geometry.source.xy[0, 0], points, n, self.origin)
        self.n = self.association.n = n
        self.radius = centre_of(xy, points, n, self.origin)
        for i in range(n):
            self.association.points[i], self.squared_radius[i] = points[i], 0
            spacings += self.geometry.source.spacing(points[i])
            for p in range(d):
                self.source[i, p] = (xy[points[i] * d + p] - self.origin[p]) / self.radius
                self.squared_radius[i] += self.source[i, p] * self.source[i, p]
        self.spacing, self.fixed_scale = spacings / n / own_radius, self.motion.scale * self.radius
        self.n_functions = 0

    cdef void start_from(self, Matches seed, const Similarity* fit, Start start) noexcept nogil:
        """Start from the similarity that fits a seed among our points, and with the seed as the only observations."""
        cdef Py_ssize_t p, q, r, i, d = self.d
        cdef bint deforms = start.deformation and self.n_modes
        if self.n_functions == 0 or (deforms and self.n_functions == 1 + d):  # many regions never need a deformation
            self.n_functions = self.regression.cover(&self.source[0, 0], self.n, kernel_length, self.n_modes * deforms)
        self.regression.use(self.n_functions if deforms else 1 + d)
        self.start, self.scale = start, self.fixed_scale or fit.scale * self.radius
        for p in range(d):
            self.shift[p] = fit.image[p]
            for q in range(d):
                self.rotation[p, q] = fit.rotation[p * d + q]
                self.shift[p] -= self.scale * self.rotation[p, q] * (fit.origin[q] - self.origin[q]) / self.radius
        self.noise = max((start.noise * self.spacing) ** 2, FINEST)
        self.affine = start.affine ** 2 if self.motion.stretches else 0
        self.deformation = start.deformation ** 2 if self.regression.m > 1 + d else 0
        self.count = (1 if start.is_complete else FIRST_SHARE) * min(self.n, self.n_targets)
        self.slack = COMPLETE_SLACK if start.is_complete else 1
        self.regression.precision[:] = 0
        self.previous[:] = 0
        self.site[:, :] = 0
        self.association.anisotropy = Anisotropy(1, 0, 1)
        for r in range(seed.size):
            i = self.association.place_of(seed.sources[r]) if seed.targets[r] >= 0 else -1
            if i >= 0:
                self.regression.precision[i] = 1 / (self.noise * self.scale * self.scale)
                for p in range(d):
                    self.site[p, i] = seed.target[seed.targets[r] * d + p]

    cdef double run(self, double lead) noexcept nogil:
        """Iterate to convergence, and return the log Bayes factor: minus infinity if the seed leads nowhere.

        A run ends early if it cannot catch up with the null model, or with the best log Bayes factor so far, ``lead``.
        """
        cdef double change, least, gate = self.start.gate
        for self.n_iter in range(1, MAX_ITERATIONS + 1):
            if not self.predict():
                return -INFINITY
            self.association.gate = (gate * self.spacing * self.scale) ** 2
            self.associate()
            change = self.measure_change()
            if change < STALLED and self.association.n_gated and gate < WIDEST_GATE:
                gate *= WIDENING
            elif change < SETTLED and self.n_iter > HOLD + 2:
                break
            if self.n_iter >= FIRST_LOOK and self.n_iter % LOOK_EVERY == 0:
                least = min(max(lead, PROMISING) - CATCHING_UP / self.n_iter, PROMISING)
                if self.n_iter >= MAX_ITERATIONS or self.log_bayes_factor() < least:
                    break
            self.update_sites()
            self.update_parameters()
            if not (self.association.n_expected > 1 and self.scale > 0):
                return -INFINITY
        return -INFINITY if self.association.n_expected < FEWEST and self.motion.rotates else self.log_bayes_factor()

    cdef double similar(self, Py_ssize_t i, Py_ssize_t p) noexcept nogil:
        """Coordinate p of where the similarity alone puts point i."""
        cdef Py_ssize_t q
        cdef double rotated = 0
        for q in range(self.d):
            rotated += self.rotation[p, q] * self.source[i, q]
        return self.shift[p] + self.scale * rotated

    cdef bint predict(self) noexcept nogil:
        """Fit the sites, then take each point's own back out of its prediction. False if they fix no fit."""
        cdef Py_ssize_t i, p, q
        cdef double area = self.scale * self.scale, leverage = 0
        cdef double* goal
        for i in range(self.n):
            leverage += self.regression.precision[i] * self.squared_radius[i]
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
        self.regression.prior[1 + self.d:] = area * self.deformation
        if not self.regression.fit():
            return False
        leave_out(self.regression, self.site, self.association.variance, self.association.mean)
        return True

    cdef void associate(self) noexcept nogil:
        """Find each point's candidates around its prediction, and their probabilities."""
        cdef double noise = self.noise * self.scale * self.scale
        self.odds = matching_odds(self.count, self.n, self.n_targets, self.slack)
        self.association.tail_width = tail_ratio(self.noise, self.spacing)
        if self.start.max_noise < INFINITY:
            self.association.tail_width = 1
        self.association.list_candidates(noise, self.odds)
        self.association.propagate_beliefs(ROUNDS)
        self.association.summarise(noise)

    cdef double measure_change(self) noexcept nogil:
        """Record the square roots of the points' curvatures, and return their relative change since the last call."""
        cdef Py_ssize_t i
        cdef double now, change = 0, total = 1e-300
        for i in range(self.n):
            now = sqrt(max(self.association.curvature[i], 0.0))
            change += fabs(now - self.previous[i])
            total += now
            self.previous[i] = now
        return change / total

    cdef void update_sites(self) noexcept nogil:
        """Replace each point's site by the Gaussian that has the effect of its candidates."""
        cdef Py_ssize_t i, p
        cdef double noise = self.noise * self.scale * self.scale
        cdef double variance, curvature, new, old, damp = min(DAMPING_RATE * self.n_iter, MAX_DAMPING)
        for i in range(self.n):
            variance = self.association.variance[i]
            curvature = self.association.site_curvature(i, noise, self.start.least_share)
            new = (1 - damp) * curvature / max(1 - variance * curvature, 1e-9)
            old = damp * self.regression.precision[i]
            if curvature > 0:
                for p in range(self.d):
                    self.site[p, i] += new / (old + new) * (
                        self.association.mean[p, i] + self.association.gradient[p, i] / curvature - self.site[p, i]
                    )
            self.regression.precision[i] = old + new

    cdef void update_parameters(self) noexcept nogil:
        """Move the similarity to the fit, and the noise, the amplitudes and the count to what the data say."""
        cdef Py_ssize_t n_affine = 1 + self.d, m = self.regression.m
        cdef double squares, free, area = self.scale * self.scale
        self.count = min(self.association.n_expected + self.association.n_skipped * self.count / self.n, self.n_targets)
        self.recentre()
        if self.n_iter <= HOLD:
            return
        squares, free = self.association.noise_squares / area, self.association.noise_freedom
        self.noise = amplitude(self.noise, squares, free, typical_noise * self.spacing)
        self.noise = max(min(self.noise, (self.start.max_noise * self.spacing) ** 2), FINEST)
        if self.affine:
            # Of the linear map's freedom, the rotation and the scale take their share.
            free = self.freedom(1, n_affine) * ((self.dims + 1) / (2 * self.dims) - 1 / (self.dims * self.dims))
            self.affine = amplitude(self.affine, self.squares(1, n_affine) / area, free, TYPICAL_AFFINE)
        if self.deformation:
            squares, free = self.squares(n_affine, m) / area, self.freedom(n_affine, m)
            self.deformation = amplitude(self.deformation, squares, free, typical_deformation)
            self.noise = max(self.noise, ROUGHNESS * ROUGHNESS * self.deformation)

        if self.may_be_anisotropic():
            self.learn_anisotropy()

    cdef void recentre(self) noexcept nogil:
        """Take into the similarity what the fit has added of that kind."""
        cdef Py_ssize_t p, q
        cdef Anisotropy anisotropy = self.association.anisotropy
        cdef double x, y, fit
        for p in range(self.d):
            self.shift[p] += self.regression.weights[p, 0]
        if not self.motion.rotates:
            return
        for q in range(self.d):
            for p in range(self.d):
                self.cross[p, q] = self.regression.weights[p, 1 + q]
            x = 2 * self.cross[0, q] / (anisotropy.xx + anisotropy.yy)
            y = 2 * self.cross[1, q] / (anisotropy.xx + anisotropy.yy)
            self.cross[0, q] = anisotropy.xx * x + anisotropy.xy * y
            self.cross[1, q] = anisotropy.xy * x + anisotropy.yy * y
            for p in range(self.d):
                self.cross[p, q] += self.scale * self.rotation[p, q]
        handedness = PROPER if determinant(&self.rotation[0, 0], self.d) > 0 else MIRRORED
        fit = align(&self.cross[0, 0], &self.rotation[0, 0], self.d, handedness)
        self.scale = self.fixed_scale or fit / self.d

    cdef bint may_be_anisotropic(self) noexcept nogil:
        return self.d == self.dims == 2 and self.affine > 0 and not self.start.is_complete

    cdef void learn_anisotropy(self) noexcept nogil:
        """Estimate the errors' covariance: between two views of a solid, all that is not a similarity is parallax."""
        cdef Py_ssize_t a, i
        cdef double x, y, weight, xx = ISOTROPY, xy = 0, yy = ISOTROPY
        for a in range(1, self.regression.m):
            x, y, weight = self.regression.weights[0, a], self.regression.weights[1, a], 1 / self.regression.prior[a]
            xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
        weight = self.noise * self.scale * self.scale
        for i in range(self.n):
            x, y = self.association.gradient[0, i], self.association.gradient[1, i]
            xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
        weight = 1 / sqrt(xx * yy - xy * xy)
        self.association.anisotropy = Anisotropy(weight * yy, -weight * xy, weight * xx)

    cdef double freedom(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """The effective number of parameters that the fit has spent on a range of basis functions."""
        cdef Py_ssize_t a
        cdef double total = 0
        for a in range(first, last):
            total += self.regression.freedom[a]
        return total * self.dims

    cdef double squares(self, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """The sum of the squared weights of a range of basis functions."""
        cdef Py_ssize_t a
        cdef double total = 0
        for a in range(first, last):
            total += squared_length(self.association.anisotropy, self.regression.weights, a)
        return total

    cdef double log_bayes_factor(self) noexcept nogil:
        """B of equation 7: the log Bayes factor against a target that consists of outliers alone."""
        cdef Py_ssize_t i, a, p
        cdef double gap, k = min(self.association.n_expected, self.n, self.n_targets)
        cdef double total = self.association.log_partition() - self.association.n_expected * log(self.odds)
        total += log_matching_prior(k, self.n, self.n_targets, self.slack)
        # Every point was predicted from all the others; this turns their product into a joint likelihood.
        total += self.dims * self.regression.occam()
        for a in range(self.regression.m):
            total -= self.squares(a, a + 1) / (2 * self.regression.prior[a])
        for i in range(self.n):
            total += self.dims / 2 * log(self.association.variance[i] / self.regression.variance[i])
            for p in range(self.d):
                self.cross[p, 0] = self.similar(i, p) + self.regression.fitted[p, i] - self.association.mean[p, i]
            total += squared_length(self.association.anisotropy, self.cross, 0) / (2 * self.association.variance[i])
        # The priors on what was optimised, not integrated.
        total += self.dims * log(sqrt(2 * M_PI * SHIFT_VARIANCE) * self.scale / TARGET_WIDTH)
        gap = sqrt(M_PI * (self.affine + self.affine_floor))
        total += self.motion.rotates * self.dims * (self.dims - 1) / 2 * log(gap / (2 * M_PI))
        if not self.fixed_scale:
            total += log(gap / LOG_SCALE_RANGE)
        if self.may_be_anisotropic():  # or there is none, which fits worse but has two parameters less
            gap = (self.association.anisotropy.xx + self.association.anisotropy.yy - 2) / 2
            total += log(ANISOTROPIC * ISOTROPY / (ISOTROPY + k) + (1 - ANISOTROPIC) * exp(-k * gap)) - ISOTROPY * gap
        total += log_prior(self.noise, typical_noise * self.spacing)
        if self.affine:
            total += log_prior(self.affine, TYPICAL_AFFINE)
        if self.deformation:
            total += log_prior(self.deformation, typical_deformation)
        if self.affine and self.n == 3:  # any three points fit an affine transformation
            return min(total, 0.0)
        return total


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
    Regression fit, const double[:, ::1] site, double[::1] variance, double[:, ::1] centre
) noexcept nogil:
    """The variance and the mean of each point's prediction, without its own observation at ``site``."""
    cdef Py_ssize_t i, p
    for i in range(fit.n):
        variance[i] = 1 / max(1 - fit.precision[i] * fit.variance[i], 1e-9)
    for p in range(fit.d):
        for i in range(fit.n):
            centre[p, i] = site[p, i] + (fit.fitted[p, i] - fit.goal[p, i]) * variance[i]
    for i in range(fit.n):
        variance[i] *= fit.variance[i]


cdef double amplitude(double old, double squares, double freedom, double typical) noexcept nogil:
    """MacKay's update of a variance under `log_prior`, from a sum of squares and its degrees of freedom."""
    cdef double excess = (freedom - smallness) * typical * typical
    cdef double new = (sqrt(excess * excess + 4 * squares * typical * typical) - excess) / 2
    return max(min(new, old / SHRINK), old * SHRINK, FINEST)


cdef inline double log_prior(double variance, double typical) noexcept nogil:
    """Equation 8: the log density of the logarithm of an amplitude, whose square is ``variance``."""
    return smallness / 2 * log(variance / (typical * typical)) - variance / (2 * typical * typical)
