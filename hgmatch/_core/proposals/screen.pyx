"""Weed out poses in the plane before a probe judges them: hundreds at once, in vectors and without a branch.

This is the probe's own test in single precision, and each point sees only one target, the nearest to its cell in a
raster. A pose passes at a score far below any that counts, which one in a hundred reaches by chance.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, exp, sqrt

from ..vector cimport wide_void

cdef double CELLS_PER_GAP = 4  # another target is then nearer to a partner's cell in three cases of a hundred
cdef double MAX_CELLS_PER_POINT = 64
cdef double LEAST_GAP = 3, MOST_GAP = 12  # in cells: where the targets lie otherwise, the raster misleads
cdef double FINEST = 0.01  # noise, in cells, that single precision resolves on any raster
cdef float PASSING = exp(4)  # odds
cdef float TOO_VAGUE = 0.25  # a variance, in square gaps, that leaves a point too many targets in reach
cdef double LENIENCE = 0.5  # on the score at which a pose is dropped, for what the raster misses


@cython.final
cdef class Screen:
    """Of targets with these densities, of which most are ``nearest_distance`` from the next."""

    def __init__(self, xy, density, double nearest_distance):
        cdef Py_ssize_t j, n = len(xy)
        low, high = np.quantile(xy[::n // 1000 + 1], [0, 1], axis=0)
        self.fineness = CELLS_PER_GAP / 2 / nearest_distance
        self.low = low - MOST_GAP / self.fineness
        shape = (high - low) * self.fineness + 2 * MOST_GAP
        if not shape.prod() < MAX_CELLS_PER_POINT * n + (4 * MOST_GAP) ** 2:
            self.fineness, shape = 0, np.ones(2)  # it serves no pose
        self.nearest = np.full(shape.astype(np.intp), n, np.int32)
        targets = np.zeros((n + 1, 4), np.float32)  # places and areas; the last stands for none
        targets[:n, :2], targets[:n, 2] = (xy - self.low) * self.fineness, self.fineness ** 2 / density
        targets[n, 2] = CELLS_PER_GAP * CELLS_PER_GAP
        targets[n, :2] = -1e6
        self.targets = targets
        cdef float[:, ::1] squares = np.full(shape.astype(np.intp), INFINITY, np.float32)
        with nogil:
            for j in range(n):
                self.mark(j, squares)

    cdef void mark(self, Py_ssize_t j, float[:, ::1] squares) noexcept nogil:
        """Claim the cells within a gap that have no nearer target."""
        cdef float x = self.targets[j, 0], y = self.targets[j, 1], square
        cdef double reach = min(sqrt(self.targets[j, 2]), MOST_GAP)
        cdef Py_ssize_t row, column
        for row in range(<Py_ssize_t>max(x - reach, 0.0), <Py_ssize_t>min(x + reach + 1, squares.shape[0])):
            for column in range(<Py_ssize_t>max(y - reach, 0.0), <Py_ssize_t>min(y + reach + 1, squares.shape[1])):
                square = (row + 0.5 - x) * (row + 0.5 - x) + (column + 0.5 - y) * (column + 0.5 - y)
                self.nearest[row, column] += (j - self.nearest[row, column]) * (square < squares[row, column])
                squares[row, column] = min(square, squares[row, column])

    cdef bint serves(self, double gap) noexcept nogil:
        """Whether it can be trusted where the targets are so far apart."""
        return LEAST_GAP <= gap * self.fineness <= MOST_GAP

    cdef void enter(self, Lanes* lanes, const Pose* pose, Py_ssize_t anchor, double noise) noexcept nogil:
        cdef Py_ssize_t a, b, row = 0, lane = lanes.count
        cdef double area = self.fineness * self.fineness
        for a in range(3):
            lanes.x[a][lane] = (pose.coefficients[a][0] - self.low[0] * (a == 0)) * self.fineness
            lanes.y[a][lane] = (pose.coefficients[a][1] - self.low[1] * (a == 0)) * self.fineness
            for b in range(a, 3):
                lanes.covariance[row][lane], row = pose.covariance[a][b] * area, row + 1
        lanes.noise[lane], lanes.odds[lane], lanes.peak[lane] = max(noise * area, FINEST * FINEST), 1, 1
        lanes.number[lane], lanes.anchor[lane], lanes.has_passed[lane] = lane, anchor, False
        lanes.count += 1

    cdef Py_ssize_t run(self, Lanes* lanes, const double[:, ::1] offsets, Test test) noexcept nogil:
        """Let the points at these offsets decide each pose's ``has_passed``. Count the look-ups."""
        cdef Py_ssize_t i, work = 0, n_open = lanes.count
        test.drop = exp(-4 * (test.drop + LENIENCE))  # the fourth power of the odds, at which a peak recovers a quarter
        for i in range(offsets.shape[0]):
            work += n_open
            predict(lanes, offsets[i, 0], offsets[i, 1], test, self.nearest.shape[0], self.nearest.shape[1])
            look_up(lanes, &self.nearest[0, 0], &self.targets[0, 0], self.targets.shape[0] - 1)
            update(lanes, test)
            n_open = close(lanes)
            if 2 * n_open <= lanes.count:
                compact(lanes)
            if not n_open:
                break
        lanes.count = 0
        return work


cdef wide_void predict(Lanes* lanes, float u, float v, Test test, index_t n_rows, index_t n_columns) noexcept nogil:
    cdef Py_ssize_t p
    cdef float x, y, a, b, c, noise, stretch = test.stretch * test.stretch, roughness = test.most_roughness, zero = 0
    cdef float last_row = n_rows - 1, last_column = n_columns - 1
    for p in range(lanes.count):
        x, y = lanes.x[1][p] * u + lanes.x[2][p] * v, lanes.y[1][p] * u + lanes.y[2][p] * v
        a = lanes.covariance[0][p] + lanes.covariance[1][p] * u + lanes.covariance[2][p] * v
        b = lanes.covariance[1][p] + lanes.covariance[3][p] * u + lanes.covariance[4][p] * v
        c = lanes.covariance[2][p] + lanes.covariance[4][p] * u + lanes.covariance[5][p] * v
        noise = lanes.noise[p] + min(stretch * (x * x + y * y), roughness * lanes.noise[p])
        lanes.variance[p], x, y = max(a + b * u + c * v, zero) + noise, x + lanes.x[0][p], y + lanes.y[0][p]
        lanes.place[0][p], lanes.place[1][p], lanes.gain[0][p], lanes.gain[1][p], lanes.gain[2][p] = x, y, a, b, c
        lanes.cell[p] = <index_t>min(max(zero, x), last_row) * n_columns + <index_t>min(max(zero, y), last_column)


cdef void look_up(Lanes* lanes, const index_t* nearest, const float* targets, index_t none) noexcept nogil:
    cdef Py_ssize_t p, j
    for p in range(lanes.count):
        j = nearest[lanes.cell[p]]
        j = 4 * (none if j == lanes.anchor[p] else j)
        lanes.place[0][p], lanes.place[1][p] = targets[j] - lanes.place[0][p], targets[j + 1] - lanes.place[1][p]
        lanes.area[p] = targets[j + 2]


cdef wide_void update(Lanes* lanes, Test test) noexcept nogil:
    """Score the point, and refine each pose under which it has a likely partner."""
    cdef Py_ssize_t p
    cdef float x, y, a, b, c, odds, total, peak, weight, zero = 0, half = 0.5, one = 1
    cdef float passing = PASSING, too_vague = TOO_VAGUE
    cdef float miss = 1 - test.share, height = test.share / (2 * M_PI), drop = test.drop
    for p in range(lanes.count):
        x, y, weight = lanes.place[0][p], lanes.place[1][p], one / lanes.variance[p]
        odds = height * weight * lanes.area[p] * rough_decay(half * weight * (x * x + y * y))
        total = min(lanes.odds[p] * (miss + odds), passing)
        lanes.peak[p] = peak = max(lanes.peak[p], total)
        total = total if (total * total) * (total * total) > drop * peak * peak * peak else zero
        lanes.odds[p] = total if lanes.variance[p] < too_vague * lanes.area[p] else zero
        weight = weight if odds > miss else zero
        a, b, c = weight * lanes.gain[0][p], weight * lanes.gain[1][p], weight * lanes.gain[2][p]
        lanes.x[0][p], lanes.y[0][p] = lanes.x[0][p] + a * x, lanes.y[0][p] + a * y
        lanes.x[1][p], lanes.y[1][p] = lanes.x[1][p] + b * x, lanes.y[1][p] + b * y
        lanes.x[2][p], lanes.y[2][p] = lanes.x[2][p] + c * x, lanes.y[2][p] + c * y
        lanes.covariance[0][p] -= a * lanes.gain[0][p]
        lanes.covariance[1][p] -= a * lanes.gain[1][p]
        lanes.covariance[2][p] -= a * lanes.gain[2][p]
        lanes.covariance[3][p] -= b * lanes.gain[1][p]
        lanes.covariance[4][p] -= b * lanes.gain[2][p]
        lanes.covariance[5][p] -= c * lanes.gain[2][p]


cdef inline float rough_decay(float x) noexcept nogil:
    """exp(-x) as (1 - x / 32)^32, which is near enough where a pair is likely. It stops short of denormal numbers."""
    cdef float one = 1, least = 0.25, step = 1 / 32.0
    x = max(one - step * x, least)
    x = (x * x) * (x * x)
    x = (x * x) * (x * x)
    return x * x


cdef Py_ssize_t close(Lanes* lanes) noexcept nogil:
    """Note the poses that have passed, and count those that are still open."""
    cdef Py_ssize_t p, n_open = 0
    for p in range(lanes.count):
        if lanes.odds[p] >= PASSING:
            lanes.has_passed[lanes.number[p]], lanes.odds[p] = True, 0
        n_open += lanes.odds[p] > 0
    return n_open


cdef void compact(Lanes* lanes) noexcept nogil:
    """Keep the open poses alone."""
    cdef index_t kept[BATCH]
    cdef Py_ssize_t p, q, row, count = 0
    for p in range(lanes.count):
        kept[count] = p
        count += lanes.odds[p] > 0
    for p in range(count):
        q = kept[p]
        lanes.noise[p], lanes.odds[p], lanes.peak[p] = lanes.noise[q], lanes.odds[q], lanes.peak[q]
        lanes.number[p], lanes.anchor[p] = lanes.number[q], lanes.anchor[q]
        for row in range(3):
            lanes.x[row][p], lanes.y[row][p] = lanes.x[row][q], lanes.y[row][q]
        for row in range(6):
            lanes.covariance[row][p] = lanes.covariance[row][q]
    lanes.count = count
