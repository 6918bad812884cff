"""A hypothesis: one transformation of the source, with the partners that it implies. Every refinement gives one."""

from collections import namedtuple

import numpy as np

cimport cython

DECISIVE = 30.0  # Tolerance: a log Bayes factor that no flexible transformation reaches between unrelated sets
cdef double PRECISE = 0.15  # Tolerance: the noise, in spacings, below which matches cannot have slipped by a point


class Links(namedtuple("Links", "sources targets weights")):
    """Pairs of source and target points with a weight each."""

    def take(self, which):
        return Links(self.sources[which], self.targets[which], self.weights[which])


@cython.final
cdef class Hypothesis:
    """A transformation of n source points in d dimensions. Positions are in the target's frame.

    log_bayes_factor : B of doc/model.md (equation 7), against a target whose points lie at random
    log_prior : log odds from what the user has said (equation 11); `log_odds` is the sum of the two
    points : (n,) the source points that it covers, ascending
    predicted, variance : (n, d) where each of them goes, judged by the others, and (n,) the variance of that
    links : the probability of each plausible pair, by ascending source and without repeats
    likelihoods : the likelihood ratio of each of those pairs (equation 4), before they compete
    matches : the links that are more likely than not; there are ``n_matches``, and all links sum to ``n_expected``
    rotation : (d, d), of row vectors
    noise, relative_noise : the standard deviation of the errors, in the target's frame and in spacings
    nonrigidity : the amplitude of the affine part and the deformation together, in radii; 0 for a similarity
    thinness : the log Bayes factor that each match owes to lying on a curve or a surface (c_thin of equation 12)
    is_local : whether it is made of local transformations
    is_piecewise : whether those may be discontinuous. Each has then been tested against the null model by itself
    """

    def __init__(
        self, log_bayes_factor, points, predicted, variance, links, likelihoods, rotation, noise, relative_noise
    ):
        self.allocate(np.ascontiguousarray(points, np.intp), len(rotation), len(likelihoods))
        self.log_bayes_factor, self.noise, self.relative_noise = log_bayes_factor, noise, relative_noise
        self.predicted[:], self.variance[:] = predicted, variance
        self.rotation[:], self.likelihoods[:] = rotation, likelihoods
        np.asarray(self.first)[:] = np.r_[np.searchsorted(links.sources, points), len(likelihoods)]
        np.asarray(self.targets)[:], np.asarray(self.weights)[:] = links.targets, links.weights
        self.find_partners()

    @staticmethod
    def of(Association association, points, noise, relative_noise):
        """From the last run of an association of these points. The caller sets the Bayes factor and the rotation."""
        cdef Hypothesis found = read(association, np.ascontiguousarray(points, np.intp))
        found.noise, found.relative_noise = noise, relative_noise
        return found

    @property
    def variance(self):
        return self.values[:self.n]

    @property
    def likelihoods(self):
        return self.values[self.n + self.targets.shape[0]:]

    @property
    def links(self):
        cdef Py_ssize_t r, n_links = self.targets.shape[0]
        cdef Py_ssize_t[::1] sources
        if self.cached_links is None:
            sources = owners = np.empty(n_links, np.intp)
            for r in range(self.n):
                sources[self.first[r]:self.first[r + 1]] = self.sources[r]
            self.cached_links = Links(owners, self.numbers[2 * self.n + 1:], self.values[self.n:self.n + n_links])
        return self.cached_links

    @property
    def matches(self):
        """The likeliest link of each point, if it is more likely than not."""
        cdef Py_ssize_t r, e, count = 0
        cdef Py_ssize_t[:, ::1] pairs
        cdef double[::1] weights
        if self.cached_matches is None:
            pairs = ends = np.empty((2, self.n_matches), np.intp)
            weights = probabilities = np.empty(self.n_matches)
            for r in range(self.n):
                for e in range(self.first[r], self.first[r + 1]):
                    if self.targets[e] == self.partners[r]:
                        pairs[0, count], pairs[1, count] = self.sources[r], self.targets[e]
                        weights[count], count = self.weights[e], count + 1
            self.cached_matches = Links(ends[0], ends[1], probabilities)
        return self.cached_matches

    @property
    def log_odds(self):
        return self.log_bayes_factor + self.log_prior

    @property
    def is_precise(self):
        return self.relative_noise < PRECISE

    @property
    def is_beyond_doubt(self):
        """Whether it is so precise and so far above chance that only a copy of it could be right instead."""
        return self.is_precise and self.log_bayes_factor > DECISIVE

    def predict(self, sources):
        """The rows of ``predicted`` for some of the source points that it covers."""
        return self.predicted.take(self.points.searchsorted(sources), axis=0)

    def shares_held(self, const Py_ssize_t[:, :] sources, const Py_ssize_t[:, :] targets):
        """For each row of pairs, the share that are among its matches. A target of -1 makes no pair."""
        cdef Py_ssize_t group, r, count, held
        shares = []
        for group in range(sources.shape[0]):
            count = held = 0
            for r in range(sources.shape[1]):
                if targets[group, r] >= 0:
                    count, held = count + 1, held + (self.partner_of(sources[group, r]) == targets[group, r])
            shares.append(held / <double>max(count, 1))
        return shares

    cdef allocate(self, points, Py_ssize_t d, Py_ssize_t n_links):
        self.sources = self.points = points
        cdef Py_ssize_t n = self.sources.shape[0]
        self.n = n
        self.numbers, self.values = np.empty(2 * n + 1 + n_links, np.intp), np.empty(n + 2 * n_links)
        cdef Py_ssize_t[::1] numbers = self.numbers
        cdef double[::1] values = self.values
        self.partners, self.first, self.targets = numbers[:n], numbers[n:2 * n + 1], numbers[2 * n + 1:]
        self.variances, self.weights, self.odds = values[:n], values[n:n + n_links], values[n + n_links:]
        self.places = self.predicted = np.empty((n, d))
        self.rotation_view = self.rotation = np.empty((d, d))

    cdef void find_partners(self) noexcept nogil:
        cdef Py_ssize_t r, e
        cdef double most
        for r in range(self.n):
            self.partners[r], most = -1, 0.5
            for e in range(self.first[r], self.first[r + 1]):
                self.n_expected += self.weights[e]
                if self.weights[e] > most:
                    self.partners[r], most = self.targets[e], self.weights[e]
            self.n_matches += self.partners[r] >= 0

    cdef Py_ssize_t place_of(self, Py_ssize_t source) noexcept nogil:
        """Of a source point among ours, or -1."""
        cdef Py_ssize_t middle, low = 0, high = min(self.n, source + 1)
        if high and self.sources[high - 1] == source:  # as where it covers all
            return high - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.sources[middle] < source else (low, middle)
        return low if low < self.n and self.sources[low] == source else -1

    cdef Py_ssize_t partner_of(self, Py_ssize_t source) noexcept nogil:
        cdef Py_ssize_t place = self.place_of(source)
        return self.partners[place] if place >= 0 else -1

    cdef Matches pairs(self, Geometry geometry) noexcept nogil:
        """The matches, for a kernel that fits them."""
        return Matches(
            &geometry.source.xy[0, 0], &geometry.target.xy[0, 0], &self.sources[0], &self.partners[0], self.n,
            geometry.d,
        )


cdef Hypothesis read(Association association, points):
    """The predictions and the links of an association's last run. The caller fills in the rest."""
    cdef Hypothesis found = Hypothesis.__new__(Hypothesis)
    cdef Py_ssize_t r, e, axis, n_links = association.first[association.n]
    found.allocate(points, association.d, n_links)
    found.first[0] = 0
    for r in range(found.n):
        found.first[r + 1], found.variances[r] = association.first[r + 1], association.variance[r]
        for axis in range(association.d):
            found.places[r, axis] = association.mean[axis, r]
    for e in range(n_links):
        found.targets[e], found.weights[e] = association.candidate[e], association.probability[e]
        found.odds[e] = association.likelihood[e]
    found.find_partners()
    return found
