"""A hypothesis: one explanation of the target as a moved source. Every model of motion gives the same."""

from collections import namedtuple

import numpy as np

cimport cython

cdef double PRECISE = 0.15  # noise in spacings, below which a hypothesis cannot have slipped by a point


class Links(namedtuple("Links", "sources targets weights")):
    """Pairs of source and target points with a weight each."""

    def take(self, which):
        return Links(self.sources[which], self.targets[which], self.weights[which])


@cython.final
cdef class Hypothesis:
    """A map of some source points, and the partners that it gives them.

    log_bayes_factor : the log of the odds against targets that lie at random
    log_prior : log odds from what the user has said
    points : the source points that it covers, ascending
    expected, spread : where each of them goes, judged by the others, and the variance of that
    links : the probability of each plausible pair, by ascending source and without repeats
    likelihoods : of those pairs against no partner, before they compete
    rotation : of row vectors
    noise, relative_noise : in the target's frame, and in spacings
    nonrigidity : the amplitude of the stretch and the bend, in radii
    is_local : whether it has no one map for all its points
    is_piecewise : whether its motions may jump. Each has then been weighed against chance, and the links allow for that
    """

    def __init__(self, evidence, points, expected, spread, links, likelihoods, turn, noise, relative_noise):
        self.allocate(np.ascontiguousarray(points, np.intp), len(turn), len(likelihoods))
        self.log_bayes_factor, self.noise, self.relative_noise = evidence, noise, relative_noise
        self.expected[:], self.rotation[:], self.spread[:], self.likelihoods[:] = expected, turn, spread, likelihoods
        np.asarray(self.first)[:] = np.r_[np.searchsorted(links.sources, points), len(likelihoods)]
        np.asarray(self.targets)[:], np.asarray(self.weights)[:] = links.targets, links.weights
        self.find_partners()

    @staticmethod
    def of(Association association, points, noise, relative_noise):
        """From the last run of an association of these points. The caller sets the evidence and the turn."""
        cdef Hypothesis found = read(association, np.ascontiguousarray(points, np.intp))
        found.noise, found.relative_noise = noise, relative_noise
        return found

    @property
    def spread(self):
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
    def sure(self):
        """The likeliest link of each point, if it is more likely than not."""
        cdef Py_ssize_t r, e, count = 0
        cdef Py_ssize_t[:, ::1] pairs
        cdef double[::1] weights
        if self.cached_sure is None:
            pairs = ends = np.empty((2, self.n_sure), np.intp)
            weights = probabilities = np.empty(self.n_sure)
            for r in range(self.n):
                for e in range(self.first[r], self.first[r + 1]):
                    if self.targets[e] == self.partners[r]:
                        pairs[0, count], pairs[1, count] = self.sources[r], self.targets[e]
                        weights[count], count = self.weights[e], count + 1
            self.cached_sure = Links(ends[0], ends[1], probabilities)
        return self.cached_sure

    @property
    def log_odds(self):
        return self.log_bayes_factor + self.log_prior

    @property
    def is_precise(self):
        return self.relative_noise < PRECISE

    def expected_of(self, sources):
        return self.expected.take(self.points.searchsorted(sources), axis=0)

    def shares(self, const Py_ssize_t[:, :] sources, const Py_ssize_t[:, :] targets):
        """For each row of pairs, the share that are among its sure ones. A target of -1 makes no pair."""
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
        self.places = self.expected = np.empty((n, d))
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
            self.n_sure += self.partners[r] >= 0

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

    cdef Matches matches(self, Geometry geometry) noexcept nogil:
        """The sure ones."""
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
        found.first[r + 1], found.variances[r] = association.first[r + 1], association.spread[r]
        for axis in range(association.d):
            found.places[r, axis] = association.centre[axis, r]
    for e in range(n_links):
        found.targets[e], found.weights[e] = association.candidate[e], association.probability[e]
        found.odds[e] = association.likelihood[e]
    found.find_partners()
    return found
