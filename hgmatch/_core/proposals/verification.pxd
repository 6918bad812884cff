"""Verify a pose: score it by whether the points of a neighbourhood find partners under it.

The points look for partners one by one, nearest first, and each that finds one refines the pose by recursive least
squares. The score is the log likelihood ratio against targets that lie at random. A sequential test (Wald, 1945) ends
most wrong poses after a few points, as in Chum and Matas, "Optimal randomized RANSAC" (2008).
"""

from libc.math cimport INFINITY, M_PI, exp, log, sqrt

from ..candidates.pair_odds cimport PairOdds
from ..common cimport index_t
from ..spatial.point_grid cimport PointGrid
from ..spatial.point_tree cimport squared_distance

cdef enum:
    MAX_POINTS = 128  # Budget: in a neighbourhood
    MAX_HITS = 6  # Budget: a prediction with more targets in reach says nothing
    HIT_GATE = 9  # Tolerance, in variances beyond the number of dimensions: a partner is further out once in 200 times
    DROP = 3  # Budget: a pose ends when its score is this far below three quarters of its peak


cdef struct Pose:  # a point goes to row 0 of the coefficients, plus its offset from the base times the other rows
    double coefficients[4][3]
    double covariance[4][4]


cdef struct Test:
    const double* offsets  # (size, d): of the neighbourhood's points from its first
    const Py_ssize_t* points  # (size,): their numbers in the source
    const double* target  # (m, d)
    const double* density  # (m,)
    Py_ssize_t size, d
    Py_ssize_t n_base  # the first points, which have fixed the pose and so do not count
    double share  # of the points that have a partner
    double stretch  # the standard deviation of the linear part's entries about a similarity's
    double max_roughness  # a stretch that varies adds noise with distance, up to so many times the noise's variance


cdef inline double verify(
    const Test* test, PointGrid grid, PairOdds odds, Pose* pose, const index_t* base, double least_noise,
    Py_ssize_t* work,
) noexcept nogil:
    """The highest score that a pose reaches. ``base`` has the targets that fixed it; ``work`` counts the look-ups."""
    cdef index_t used[MAX_POINTS]
    cdef index_t hits[MAX_HITS + 1]
    cdef double squares[MAX_HITS + 1]
    cdef double centre[3]
    cdef double gain[4]
    cdef Py_ssize_t i, h, best, n_hits, n_used = test.n_base, d = test.d
    cdef double noise, variance, total, most, ratio, score = 0, peak = 0, share = test.share, miss = log(1 - share)
    for i in range(n_used):
        used[i] = base[i]
        if not (odds.is_even or odds.of(test.points[i], used[i])):
            return -INFINITY
    for i in range(test.n_base, test.size):
        variance = predict(pose, &test.offsets[i * d], centre, gain, d)
        noise = test.stretch * test.stretch * squared_distance(centre, &test.target[base[0] * d], d)
        noise = least_noise + min(noise, least_noise * test.max_roughness)
        variance += noise
        work[0] += d - 1
        n_hits = grid.within(centre, (d + HIT_GATE) * variance, MAX_HITS, hits, squares)
        if n_hits > MAX_HITS:
            break
        total = most = best = 0
        for h in range(n_hits):
            if is_among(hits[h], used, n_used):
                continue
            ratio = exp(-squares[h] / (2 * variance)) / test.density[hits[h]]
            if not odds.is_even:
                ratio *= odds.of(test.points[i], hits[h])
            total += ratio
            if ratio > most:
                most, best = ratio, h
        if total:
            ratio = share / (2 * M_PI * variance) / (1 if d == 2 else sqrt(2 * M_PI * variance))
            score += log(1 - share + ratio * total)
            if ratio * (2 * most - total) > 1 - share:  # this partner is likelier than not
                update(pose, &test.offsets[i * d], &test.target[hits[best] * d], noise, d)
                used[n_used] = hits[best]
                n_used += 1
        else:
            score += miss
        peak = max(peak, score)
        if score < 0.75 * peak - DROP:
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


cdef inline void update(
    Pose* pose, const double* offset, const double* partner, double noise, Py_ssize_t d
) noexcept nogil:
    """One step of recursive least squares, for a match whose error has the variance ``noise``."""
    cdef double centre[3]
    cdef double gain[4]
    cdef Py_ssize_t a, b
    cdef double weight = 1 / (noise + predict(pose, offset, centre, gain, d))
    for a in range(d + 1):
        for b in range(d):
            pose.coefficients[a][b] += weight * gain[a] * (partner[b] - centre[b])
        for b in range(d + 1):
            pose.covariance[a][b] -= weight * gain[a] * gain[b]


cdef inline bint is_among(index_t number, const index_t* numbers, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t place
    for place in range(count):
        if numbers[place] == number:
            return True
    return False


cdef inline double dot(const double* a, const double* b, Py_ssize_t d) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + (a[2] * b[2] if d == 3 else 0)
