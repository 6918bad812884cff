"""Beam search over whole assignments of points to m objects that move together.

Object j is displaced by  F_j c + noise,  where the r coefficients c are standard normal and shared. The objects are
assigned in turn. Each hypothesis carries the posterior of c given its matches, as a Kalman filter does, so the product
of its predictive densities is the joint density of all of them.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..common cimport MAX_DIMENSIONS, index_t
from ..vector cimport wide_void
from .scales cimport invert, quadratic_form, student_log_constant, student_log_decay


@cython.final
cdef class Beam:
    """Up to ``width`` hypotheses, the best first."""

    cdef Py_ssize_t size
    cdef double[::1] scores
    cdef index_t[:, ::1] partners  # of each object so far, or -1
    cdef unsigned char[:, ::1] is_taken  # per point
    cdef double[:, :, ::1] states  # the covariance of c in r rows, and then its mean
    cdef double[:, :, ::1] crosses  # (d, r) the covariance of the next object's displacement with c
    cdef double[:, :, ::1] precisions  # (d, d) of that displacement
    cdef double[:, ::1] means  # (d,)

    def __init__(self, Py_ssize_t width, Py_ssize_t m, Py_ssize_t n, Py_ssize_t d, Py_ssize_t r):
        self.is_taken = np.zeros((width, n), np.uint8)
        self.scores, self.partners = np.zeros(width), np.full((width, m), -1, np.int32)
        self.states, self.crosses = np.empty((width, r + 1, r)), np.empty((width, d, r))
        self.precisions, self.means = np.empty((width, d, d)), np.empty((width, d))


def beam_search(
    const index_t[:, ::1] candidates,
    const double[:, :, ::1] offsets,
    const double[:, ::1] log_priors,
    const double[:, :, ::1] features,
    const double[::1] noise,
    double log_outliers,
    double tail,
    Py_ssize_t width,
    double margin,
    Py_ssize_t distinct,
):
    """The best assignments (h, m), with -1 for a missing object, and their log odds against no match at all.

    Each object has k ``candidates`` (m, k) at ``offsets`` (m, k, d) from it, its ``features`` F (m, d, r), and the
    variance ``noise`` (m,). A match adds its ``log_priors`` (m, k) and its log density under Student's t with ``tail``
    degrees of freedom. It also saves an outlier, whose log prior is ``log_outliers``. That is credited only when the
    point's last object has had its turn, or else taking the next object's point would look like a gain.

    At most ``width`` hypotheses are kept, within ``margin`` of the best. Each differs from every better one in its last
    ``distinct`` objects, or by so many matches, since small variations would otherwise fill the beam.
    """
    cdef Py_ssize_t m = features.shape[0], d = features.shape[1], r = features.shape[2], k = candidates.shape[1]
    cdef Py_ssize_t n = np.max(candidates) + 1
    cdef Beam old = Beam(width, m, n, d, r), new = Beam(width, m, n, d, r)
    cdef Py_ssize_t[::1] last_chance = np.empty(n, np.intp)  # the last object of which each point is a candidate
    cdef double[:, ::1] scores = np.empty((width, k + 1))  # of each hypothesis with each candidate, and with none
    cdef Py_ssize_t[::1] favourites = np.empty(width, np.intp)
    cdef double error[MAX_DIMENSIONS]
    cdef double peak, constant = student_log_constant(tail, d)
    cdef Py_ssize_t j, h, e
    old.size, np.asarray(old.states)[0] = 1, np.eye(r + 1, r)
    for j in range(m):
        for e in range(k):
            last_chance[candidates[j, e]] = j
    for j in range(m):
        with nogil:
            for h in range(old.size):
                predict(old, h, &features[j, 0, 0], noise[j], d, r)
                scores[h, k] = old.scores[h]
                for e in range(k):
                    if last_chance[candidates[j, e]] == j and old.is_taken[h, candidates[j, e]]:
                        scores[h, k] -= log_outliers
                peak = scores[h, k] + constant - invert(&old.precisions[h, 0, 0], d, noise[j]) / 2
                for e in range(k):
                    if old.is_taken[h, candidates[j, e]]:
                        scores[h, e] = -INFINITY
                        continue
                    scores[h, e] = peak + log_priors[j, e] - log_outliers * (last_chance[candidates[j, e]] == j)
                    scores[h, e] -= student_log_decay(miss(old, h, &offsets[j, e, 0], error, d), tail, d)
                favourites[h] = largest(&scores[h, 0], k + 1)
            new.size = 0
            while new.size < width:
                h = 0
                for e in range(old.size):
                    if scores[e, favourites[e]] > scores[h, favourites[h]]:
                        h = e
                e = favourites[h]
                if scores[h, e] == -INFINITY or (new.size and scores[h, e] < new.scores[0] - margin):
                    break
                memcpy(&new.partners[new.size, 0], &old.partners[h, 0], j * sizeof(index_t))
                new.partners[new.size, j], new.scores[new.size] = candidates[j, e] if e < k else -1, scores[h, e]
                if is_distinct(new, j, distinct):
                    memcpy(&new.states[new.size, 0, 0], &old.states[h, 0, 0], (r + 1) * r * sizeof(double))
                    memcpy(&new.is_taken[new.size, 0], &old.is_taken[h, 0], n)
                    if e < k:
                        new.is_taken[new.size, candidates[j, e]] = True
                        observe(&new.states[new.size, 0, 0], old, h, &offsets[j, e, 0], tail, d, r)
                    new.size += 1
                scores[h, e] = -INFINITY
                favourites[h] = largest(&scores[h, 0], k + 1)
        old, new = new, old
    return np.asarray(old.partners)[:old.size], np.asarray(old.scores)[:old.size]


cdef wide_void predict(
    Beam beam, Py_ssize_t h, const double* features, double noise, Py_ssize_t d, Py_ssize_t r
) noexcept nogil:
    """Set the hypothesis' ``means`` and ``crosses`` for the next object, and ``precisions`` to their inverse."""
    cdef Py_ssize_t p, q, a, b
    cdef const double* state = &beam.states[h, 0, 0]
    cdef double* cross
    cdef double total, factor
    for p in range(d):
        cross, total = &beam.crosses[h, p, 0], 0
        for b in range(r):
            cross[b] = 0
        for a in range(r):
            factor = features[p * r + a]
            total += factor * state[r * r + a]
            for b in range(r):
                cross[b] += factor * state[a * r + b]
        beam.means[h, p] = total
        for q in range(p + 1):
            total = noise if p == q else 0
            for b in range(r):
                total += cross[b] * features[q * r + b]
            beam.precisions[h, p, q] = beam.precisions[h, q, p] = total


cdef inline double miss(Beam beam, Py_ssize_t h, const double* offset, double* error, Py_ssize_t d) noexcept nogil:
    """Set a candidate's ``error`` from the hypothesis' prediction, and return its squared Mahalanobis distance."""
    cdef Py_ssize_t p
    for p in range(d):
        error[p] = offset[p] - beam.means[h, p]
    return quadratic_form(&beam.precisions[h, 0, 0], error, d)


cdef wide_void observe(
    double* state, Beam beam, Py_ssize_t h, const double* offset, double tail, Py_ssize_t d, Py_ssize_t r
) noexcept nogil:
    """Kalman's update of a copy of the hypothesis' ``state``. A match in the tail of Student's t counts for less."""
    cdef Py_ssize_t p, q, a, b
    cdef double error[MAX_DIMENSIONS]
    cdef double gain, weight = min((tail + d) / (tail + miss(beam, h, offset, error, d)), 1.0)
    cdef const double* cross
    for p in range(d):
        cross = &beam.crosses[h, p, 0]
        for a in range(r):
            gain = 0
            for q in range(d):
                gain += weight * beam.precisions[h, p, q] * beam.crosses[h, q, a]
            state[r * r + a] += gain * error[p]
            for b in range(r):
                state[a * r + b] -= gain * cross[b]


cdef inline Py_ssize_t largest(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, best = 0
    for i in range(n):
        if values[i] > values[best]:
            best = i
    return best


cdef inline bint is_distinct(Beam beam, Py_ssize_t last, Py_ssize_t distinct) noexcept nogil:
    """Whether the hypothesis after the beam's end differs enough from each one in it, up to the ``last`` object."""
    cdef const index_t* own = &beam.partners[beam.size, 0]
    cdef const index_t* other
    cdef Py_ssize_t h, j, differences
    for h in range(beam.size):
        other, j, differences = &beam.partners[h, 0], last, 0
        while j >= 0 and differences < distinct:
            if own[j] != other[j]:
                if j > last - distinct:
                    differences = distinct
                elif own[j] >= 0 and other[j] >= 0:
                    differences += 1
            j -= 1
        if differences < distinct:
            return False
    return True
