"""The prior odds that source point i is target point j, relative to a target picked at random. 0 rules a pair out."""

import numpy as np

cimport cython
from libc.math cimport cbrt, exp

from ..common cimport index_t, offset_t

cdef double MISLEADING = 0.05  # Prior: the share of partners whose traits say nothing, so that traits rule nothing out
cdef double MAX_LOG_ODDS = 30  # Tolerance: keeps any product of odds finite
cdef double MAX_WEIGHT = 30  # Prior: of a pair in a tensor, where likeness of shape should still have a say


@cython.final
cdef class PairOdds:
    """The product of these factors, each of which may be None.

    listed : (first, targets, odds)
        Source i has the ascending targets from ``first[i]`` to ``first[i + 1]``, with those odds. Others have 0.
    kinds : (source kinds, target kinds, rarity of each kind)
        Equal kinds have the odds of their rarity, and unequal ones 0. A negative kind is equal to any, with odds 1.
    gate : (source places, target places, reach)
        0 for places that are further apart.
    known : (partner of each source or -1, whether each target is taken)
        A known pair has all the odds of its source point.
    traits : (source traits, target traits, source bias, target bias)
        The log odds are both biases, less half the squared distance between the traits.
    """

    def __init__(self, *, listed=None, kinds=None, gate=None, known=None, traits=None):
        self.has_kinds, self.has_gate, self.has_known = kinds is not None, gate is not None, known is not None
        self.has_traits, self.is_listed = traits is not None, listed is not None
        self.is_even = not (self.is_listed or self.has_kinds or self.has_gate or self.has_known or self.has_traits)
        if self.is_listed:
            self.first, self.listed, self.listed_odds = listed
        if self.has_kinds:
            self.source_kinds, self.target_kinds, self.rarity = kinds
        if self.has_gate:
            self.source_places, self.target_places, self.reach = gate
        if self.has_known:
            self.partners, self.taken = known
        if self.has_traits:
            self.source_traits, self.target_traits, self.source_bias, self.target_bias = traits

    def __call__(self, sources, targets):
        """The odds of pairs, from two arrays that broadcast."""
        both = np.broadcast_arrays(sources, targets)
        cdef const index_t[::1] rows = both[0].astype(np.int32).ravel(), columns = both[1].astype(np.int32).ravel()
        cdef double[::1] odds = np.empty(rows.shape[0])
        cdef Py_ssize_t e
        with nogil:
            for e in range(rows.shape[0]):
                odds[e] = self.of(rows[e], columns[e])
        return np.reshape(odds, both[0].shape)

    def weigh(
        self, const index_t[:, ::1] rows, const offset_t[::1] first, const index_t[:, ::1] targets, float[::1] values
    ):
        """Multiply each entry of a tensor, in place, by the geometric mean of its three pairs' odds."""
        cdef Py_ssize_t t, e, corner
        cdef double product
        with nogil:
            for t in range(rows.shape[0]):
                for e in range(first[t], first[t + 1]):
                    product = 1
                    for corner in range(3):
                        if product:
                            product *= min(self.of(rows[t, corner], targets[e, corner]), MAX_WEIGHT)
                    values[e] *= cbrt(product) if product else 0

    cdef double of(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef double odds = self.in_list(i, j) if self.is_listed else 1
        if self.has_gate and self.is_too_far(i, j):
            return 0
        if self.has_kinds and self.source_kinds[i] >= 0 and self.target_kinds[j] >= 0:
            if self.source_kinds[i] != self.target_kinds[j]:
                return 0
            odds *= self.rarity[self.target_kinds[j]]
        if self.has_known and (self.partners[i] >= 0 or self.taken[j]):
            return self.taken.shape[0] * (self.partners[i] == j)
        if self.has_traits:
            odds *= MISLEADING + (1 - MISLEADING) * exp(min(
                self.source_bias[i] + self.target_bias[j] - self.trait_gap(i, j) / 2,
                MAX_LOG_ODDS,
            ))
        return odds

    cdef double in_list(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t middle, low = self.first[i], high = self.first[i + 1]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if self.listed[middle] < j else (low, middle)
        return self.listed_odds[low] if low < self.first[i + 1] and self.listed[low] == j else 0

    cdef bint is_too_far(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t axis
        cdef double total = 0
        for axis in range(self.source_places.shape[1]):
            total += (self.source_places[i, axis] - self.target_places[j, axis]) ** 2
        return total > self.reach * self.reach

    cdef double trait_gap(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t column
        cdef double total = 0
        for column in range(self.source_traits.shape[1]):
            total += (self.source_traits[i, column] - self.target_traits[j, column]) ** 2
        return total
