"""The hypotheses that have been found, in descending order of their log odds, and how their answers differ."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint32_t

KNOWN = 0.7  # Tolerance: a seed with this share of its matches in one hypothesis would only lead to that again
SAME_ANSWER = 0.4  # Tolerance: hypotheses that share this much are versions of one answer, and otherwise alternatives

cdef double known = KNOWN


@cython.final
cdef class Ranking:
    """``hypotheses`` is the ordered list. Kernels read it through ``addresses``; ``marks`` is scratch space."""

    def __init__(self, Py_ssize_t n_targets, hypotheses=()):
        self.hypotheses, self.addresses, self.marks = [], np.empty(64, np.uintp), np.zeros((n_targets, 2))
        for found in hypotheses:
            self.add(found)

    cpdef add(self, Hypothesis found):
        cdef Py_ssize_t place = self.count
        cdef Hypothesis before
        if self.count == self.addresses.shape[0]:
            self.addresses = np.tile(self.addresses, 2)
        self.addresses[self.count] = <size_t><void*>found
        self.count += 1
        while place:
            before = self.hypotheses[place - 1]
            if before.log_bayes_factor + before.log_prior >= found.log_bayes_factor + found.log_prior:
                break
            place -= 1
        self.hypotheses.insert(place, found)

    def best_alternative(self):
        """The first hypothesis that contradicts the best one, or None."""
        for other in self.hypotheses[1:]:
            if self.is_alternative(self.hypotheses[0], other):
                return other

    cpdef bint is_alternative(self, Hypothesis best, Hypothesis other):
        """Whether ``other`` contradicts ``best``: it gives other partners to the points that both match.

        If those points are few, and the best is beyond doubt, the other may describe another part of the sets.
        """
        cdef Py_ssize_t r, n_shared = 0
        cdef double agreed, contested
        for r in range(other.n):
            n_shared += other.partners[r] >= 0 and best.partner_of(other.sources[r]) == other.partners[r]
        if 2 * n_shared > other.n_matches:
            return False
        contested = self.contested(best, other, &agreed)
        is_apart = best.is_beyond_doubt and contested < SAME_ANSWER / 2 * other.n_expected
        return agreed <= SAME_ANSWER * contested and not is_apart

    def count_exclusive(self, Hypothesis best, Hypothesis other):
        """The points that only the other matches, on the side where they are fewer."""
        cdef Py_ssize_t r, sources = 0, targets = 0
        for r in range(best.n):
            if best.partners[r] >= 0:
                self.marks[best.partners[r], 0] = 1
        for r in range(other.n):
            if other.partners[r] >= 0:
                sources += best.partner_of(other.sources[r]) < 0
                targets += not self.marks[other.partners[r], 0]
        for r in range(best.n):
            if best.partners[r] >= 0:
                self.marks[best.partners[r], 0] = 0
        return min(sources, targets)

    cdef bint contains(self, Matches group, double max_noise, bint may_deform) noexcept nogil:
        """Whether the group would only lead to a hypothesis that we have, among those within these limits."""
        cdef Py_ssize_t number
        cdef void* found
        for number in range(self.count):
            found = <void*>self.addresses[number]
            if (<Hypothesis>found).relative_noise <= max_noise and (may_deform or not (<Hypothesis>found).nonrigidity):
                if holds(<Hypothesis>found, group):
                    return True
        return False

    cdef double contested(self, Hypothesis best, Hypothesis other, double* agreed) noexcept nogil:
        """The expected number of points that both match, on the side with more, and of pairs that both hold."""
        cdef Py_ssize_t r, e, f, place
        cdef double own, their, sources = 0, targets = 0
        agreed[0] = 0
        for r in range(other.n):
            place, own, their = best.place_of(other.sources[r]), 0, 0
            for f in range(other.first[r], other.first[r + 1]):
                their += other.weights[f] * other.weights[f]
                self.marks[other.targets[f], 1] += other.weights[f] * other.weights[f]
            if place < 0:
                continue
            for e in range(best.first[place], best.first[place + 1]):
                own += best.weights[e] * best.weights[e]
                for f in range(other.first[r], other.first[r + 1]):
                    agreed[0] += best.weights[e] * other.weights[f] * (best.targets[e] == other.targets[f])
            sources += sqrt(own * their)
        for e in range(best.targets.shape[0]):
            if self.marks[best.targets[e], 1]:
                self.marks[best.targets[e], 0] += best.weights[e] * best.weights[e]
        for f in range(other.targets.shape[0]):
            targets += sqrt(self.marks[other.targets[f], 0] * self.marks[other.targets[f], 1])
            self.marks[other.targets[f], 0] = self.marks[other.targets[f], 1] = 0
        return max(sources, targets)


def tabulate(list hypotheses):
    """The sources and the targets of all their links, ascending, and the probability of each under each."""
    cdef Hypothesis found
    cdef Py_ssize_t number, r, e, place, count = 0, size = 0
    for found in hypotheses:
        size += found.targets.shape[0]
    keys = np.empty(size, np.int64)
    cdef int64_t[::1] pairs = keys
    cdef Py_ssize_t[::1] columns = np.empty(size, np.intp)
    for found in hypotheses:
        for r in range(found.n):
            for e in range(found.first[r], found.first[r + 1]):
                pairs[count], count = <int64_t>found.sources[r] << 32 | found.targets[e], count + 1
    cdef const Py_ssize_t[::1] order = keys.argsort(kind="stable")
    ends, count = np.empty((2, size), np.intp), 0
    cdef Py_ssize_t[:, ::1] distinct = ends
    for place in range(size):
        e = order[place]
        count += place == 0 or pairs[e] != pairs[order[place - 1]]
        columns[e], distinct[0, count - 1], distinct[1, count - 1] = count - 1, pairs[e] >> 32, <uint32_t>pairs[e]
    table, place = np.zeros((len(hypotheses), count)), 0
    cdef double[:, ::1] weights = table
    for number, found in enumerate(hypotheses):
        for e in range(found.targets.shape[0]):
            weights[number, columns[place]], place = found.weights[e], place + 1
    return ends[0, :count], ends[1, :count], table


cdef bint holds(Hypothesis found, Matches group) noexcept nogil:
    """Whether most of the group's matches are among its matches."""
    cdef Py_ssize_t r, count = 0, held = 0
    for r in range(group.size):
        if group.targets[r] >= 0:
            count, held = count + 1, held + (found.partner_of(group.sources[r]) == group.targets[r])
    return held > known * count
