"""Reject most wrong poses before they are verified: a hundred at once, in vector instructions and without a branch.

This is the sequential test of ``verification.pxd`` in single precision, and each point sees only one target, the
nearest to its cell in a raster. A pose passes at a score far below any that counts, which one in a hundred reaches by
chance. Each pose has a *lane*: one place in every array of `Lanes`.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, exp, pow

from ..vector cimport wide_void
from .verification cimport DROP

cdef extern from "math.h" nogil:
    float sqrtf(float)

cdef double CELLS_PER_GAP = 4  # Budget: another target is then nearer to a partner's cell in three cases of a hundred
cdef double MAX_SPARSENESS = 8  # Budget: the raster may have so many times the cells that even targets would need,
cdef double MAX_CELLS = 2 ** 25  # Budget: and so many in all
cdef double FRINGE = 0.02  # Budget: or else it leaves out this share of the targets on each side
cdef double LEAST_GAP = 3, MOST_GAP = 12  # Tolerance, in cells: where the targets lie otherwise, the raster misleads
cdef double LEAST_NOISE = 0.01  # Tolerance, in cells: what single precision resolves on any raster
cdef float PASSING = exp(4)  # Tolerance: the odds at which a pose passes
cdef float TOO_VAGUE = 0.63  # Tolerance: a Gaussian's peak over the targets' density, below which it reaches too many
cdef double LENIENCE = 0.5  # Tolerance: on the score at which a pose is dropped, for what the raster misses


@cython.final
cdef class Screen:
    """Of targets ``xy`` (m, 2 or 3) with a ``density`` around each, one of which typically fills a cube of ``gap``."""

    def __init__(self, xy, density, double gap):
        cdef Py_ssize_t j, n = len(xy), d = xy.shape[1]
        self.d, self.fineness = d, CELLS_PER_GAP / gap
        for fringe in 0, FRINGE:
            low, high = np.quantile(xy[::n // 1000 + 1], [fringe, 1 - fringe], axis=0)
            low = low - gap
            shape = (high + gap - low) * self.fineness
            if shape.prod() < min(MAX_SPARSENESS * CELLS_PER_GAP ** d * n + (4 * MOST_GAP) ** d, MAX_CELLS):
                break
        else:
            self.fineness, shape = 0, np.ones(d)  # it serves no pose
        self.shape[2] = 1
        for j in range(d):
            self.low[j], self.shape[j] = low[j], int(shape[j])
        self.nearest = np.full(int(shape.astype(np.intp).prod()), n, np.int32)
        targets = np.zeros((n + 1, 4), np.float32)  # places and volumes; the last row stands for no target
        targets[:n, :d], targets[:n, 3] = (xy - low) * self.fineness, self.fineness ** d / density
        targets[n, :d], targets[n, 3] = -1e6, CELLS_PER_GAP ** d
        self.targets = targets
        cdef float[::1] squares = np.full(self.nearest.shape[0], INFINITY, np.float32)
        with nogil:
            for j in range(n):
                self.mark(j, &squares[0])

    cdef void mark(self, Py_ssize_t j, float* squares) noexcept nogil:
        """Give target j the cells within a gap that have no nearer target. ``squares`` has their distances so far."""
        cdef const float* own = &self.targets[j, 0]
        cdef double reach = min(pow(own[3], 1.0 / self.d), MOST_GAP)
        cdef Py_ssize_t first[3]
        cdef Py_ssize_t last[3]
        cdef Py_ssize_t axis, x, y, z, cell
        cdef float square, across
        for axis in range(3):
            first[axis] = <Py_ssize_t>max(own[axis] - reach, 0.0)
            last[axis] = <Py_ssize_t>min(own[axis] + reach + 1, self.shape[axis])
        for z in range(first[2], last[2]):
            for y in range(first[1], last[1]):
                across = (y + 0.5 - own[1]) ** 2 + (z + 0.5 - own[2]) ** 2
                for x in range(first[0], last[0]):
                    cell = (z * self.shape[1] + y) * self.shape[0] + x
                    square = across + (x + 0.5 - own[0]) * (x + 0.5 - own[0])
                    self.nearest[cell] += (j - self.nearest[cell]) * (square < squares[cell])
                    squares[cell] = min(square, squares[cell])

    cdef bint serves(self, double gap) noexcept nogil:
        """Whether it can be trusted where the targets are so far apart."""
        return LEAST_GAP <= gap * self.fineness <= MOST_GAP

    cdef void enter(self, Lanes* lanes, const Pose* pose, Py_ssize_t anchor, double noise) noexcept nogil:
        """Give the next lane to a pose that puts the first point on target ``anchor``."""
        cdef Py_ssize_t a, b, lane = lanes.count
        cdef double area = self.fineness * self.fineness
        for b in range(self.d):
            lanes.coefficients[b][0][lane] = (pose.coefficients[0][b] - self.low[b]) * self.fineness
            for a in range(1, self.d + 1):
                lanes.coefficients[b][a][lane] = pose.coefficients[a][b] * self.fineness
        for a in range(self.d + 1):
            for b in range(a, self.d + 1):
                lanes.covariance[a][b][lane] = pose.covariance[a][b] * area
        lanes.noise[lane], lanes.odds[lane], lanes.peak[lane] = max(noise * area, LEAST_NOISE * LEAST_NOISE), 1, 1
        lanes.number[lane], lanes.anchor[lane], lanes.has_passed[lane] = lane, anchor, False
        lanes.count += 1

    cdef Py_ssize_t run(self, Lanes* lanes, const Test* test) noexcept nogil:
        """Decide each pose's ``has_passed``, empty the lanes, and return the number of look-ups."""
        cdef Py_ssize_t i, work = 0, n_open = lanes.count
        cdef float drop = exp(-4 * (DROP + LENIENCE))  # on the fourth power of the odds, against the peak's third
        for i in range(test.n_base, test.size):
            work += n_open
            if self.d == 2:
                predict_in_plane(lanes, &test.offsets[2 * i], test, self.shape)
            else:
                predict_in_space(lanes, &test.offsets[3 * i], test, self.shape)
            look_up(lanes, &self.nearest[0], &self.targets[0, 0], self.targets.shape[0] - 1)
            score(lanes, test.share, drop, self.d)
            update(lanes, self.d)
            n_open = close(lanes)
            if not n_open:
                break
            if 2 * n_open <= lanes.count:
                compact(lanes, self.d)
        lanes.count = 0
        return work


cdef wide_void predict_in_plane(
    Lanes* lanes, const double* offset, const Test* test, const index_t* shape
) noexcept nogil:
    """Where each pose puts the point at ``offset``, the cell and the variance of that, and the gain of an update."""
    cdef Py_ssize_t p
    cdef float x, y, a, b, c, u = offset[0], v = offset[1], zero = 0, last_x = shape[0] - 1, last_y = shape[1] - 1
    cdef float stretch = test.stretch * test.stretch, roughness = test.max_roughness
    cdef index_t width = shape[0]
    for p in range(lanes.count):
        x = lanes.coefficients[0][1][p] * u + lanes.coefficients[0][2][p] * v
        y = lanes.coefficients[1][1][p] * u + lanes.coefficients[1][2][p] * v
        a = lanes.covariance[0][0][p] + lanes.covariance[0][1][p] * u + lanes.covariance[0][2][p] * v
        b = lanes.covariance[0][1][p] + lanes.covariance[1][1][p] * u + lanes.covariance[1][2][p] * v
        c = lanes.covariance[0][2][p] + lanes.covariance[1][2][p] * u + lanes.covariance[2][2][p] * v
        lanes.gain[0][p], lanes.gain[1][p], lanes.gain[2][p] = a, b, c
        lanes.variance[p] = (
            max(a + b * u + c * v, zero) + lanes.noise[p] + min(stretch * (x * x + y * y), roughness * lanes.noise[p])
        )
        x, y = x + lanes.coefficients[0][0][p], y + lanes.coefficients[1][0][p]
        lanes.place[0][p], lanes.place[1][p], lanes.place[2][p] = x, y, zero
        lanes.cell[p] = <index_t>min(max(zero, y), last_y) * width + <index_t>min(max(zero, x), last_x)


cdef wide_void predict_in_space(
    Lanes* lanes, const double* offset, const Test* test, const index_t* shape
) noexcept nogil:
    """As `predict_in_plane`. Compilers vectorise it only if the sums over the axes are written out."""
    cdef Py_ssize_t p, a
    cdef float x, y, z, u = offset[0], v = offset[1], w = offset[2], zero = 0
    cdef float last_x = shape[0] - 1, last_y = shape[1] - 1, last_z = shape[2] - 1
    cdef float stretch = test.stretch * test.stretch, roughness = test.max_roughness
    cdef index_t width = shape[0], depth = shape[1]
    cdef float* row[4]
    for a in range(4):
        for p in range(4):
            row[p] = lanes.covariance[min(a, p)][max(a, p)]
        combine(lanes.count, row[0], row[1], row[2], row[3], u, v, w, lanes.gain[a])
    for p in range(lanes.count):
        x = lanes.coefficients[0][1][p] * u + lanes.coefficients[0][2][p] * v + lanes.coefficients[0][3][p] * w
        y = lanes.coefficients[1][1][p] * u + lanes.coefficients[1][2][p] * v + lanes.coefficients[1][3][p] * w
        z = lanes.coefficients[2][1][p] * u + lanes.coefficients[2][2][p] * v + lanes.coefficients[2][3][p] * w
        lanes.variance[p] = (
            max(lanes.gain[0][p] + lanes.gain[1][p] * u + lanes.gain[2][p] * v + lanes.gain[3][p] * w, zero)
            + lanes.noise[p] + min(stretch * (x * x + y * y + z * z), roughness * lanes.noise[p])
        )
        x, y, z = x + lanes.coefficients[0][0][p], y + lanes.coefficients[1][0][p], z + lanes.coefficients[2][0][p]
        lanes.place[0][p], lanes.place[1][p], lanes.place[2][p] = x, y, z
        lanes.cell[p] = (
            <index_t>min(max(zero, z), last_z) * depth + <index_t>min(max(zero, y), last_y)
        ) * width + <index_t>min(max(zero, x), last_x)


cdef inline void combine(
    Py_ssize_t count, const float* a, const float* b, const float* c, const float* d, float u, float v, float w,
    float* out,
) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(count):
        out[p] = a[p] + b[p] * u + c[p] * v + d[p] * w


cdef void look_up(Lanes* lanes, const index_t* nearest, const float* targets, index_t none) noexcept nogil:
    """Replace each prediction by its error against the nearest target of its cell, unless that is the anchor."""
    cdef Py_ssize_t p, j
    for p in range(lanes.count):
        j = nearest[lanes.cell[p]]
        j = 4 * (none if j == lanes.anchor[p] else j)
        lanes.place[0][p] = targets[j] - lanes.place[0][p]
        lanes.place[1][p] = targets[j + 1] - lanes.place[1][p]
        lanes.place[2][p] = targets[j + 2] - lanes.place[2][p]
        lanes.volume[p] = targets[j + 3]


cdef wide_void score(Lanes* lanes, float share, float drop, Py_ssize_t d) noexcept nogil:
    """Multiply each pose's odds by the point's. Leave in ``variance`` the weight of the update: 0 without a partner."""
    cdef Py_ssize_t p
    cdef float x, y, z, ratio, total, peak, weight, height, zero = 0, half = 0.5, one = 1, miss = 1 - share
    cdef float passing = PASSING, too_vague = TOO_VAGUE, flat = 1 / (2 * M_PI), is_plane = d == 2, is_space = d == 3
    for p in range(lanes.count):
        x, y, z, weight = lanes.place[0][p], lanes.place[1][p], lanes.place[2][p], one / lanes.variance[p]
        height = flat * weight * (is_plane + is_space * sqrtf(flat * weight)) * lanes.volume[p]
        ratio = share * height * rough_decay(half * weight * (x * x + y * y + z * z))
        total = min(lanes.odds[p] * (miss + ratio), passing)
        lanes.peak[p] = peak = max(lanes.peak[p], total)
        total = total if (total * total) * (total * total) > drop * peak * peak * peak else zero
        lanes.odds[p] = total if height > too_vague else zero
        lanes.variance[p] = weight if ratio > miss else zero


cdef wide_void update(Lanes* lanes, Py_ssize_t d) noexcept nogil:
    """One step of recursive least squares for each pose."""
    cdef float step[BATCH]
    cdef Py_ssize_t p, a, b
    for a in range(d + 1):
        for p in range(lanes.count):
            step[p] = lanes.variance[p] * lanes.gain[a][p]
        for b in range(d):
            for p in range(lanes.count):
                lanes.coefficients[b][a][p] += step[p] * lanes.place[b][p]
        for b in range(a, d + 1):
            for p in range(lanes.count):
                lanes.covariance[a][b][p] -= step[p] * lanes.gain[b][p]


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


cdef void compact(Lanes* lanes, Py_ssize_t d) noexcept nogil:
    """Move the open poses to the first lanes."""
    cdef index_t kept[BATCH]
    cdef Py_ssize_t p, q, a, b, count = 0
    for p in range(lanes.count):
        kept[count] = p
        count += lanes.odds[p] > 0
    for p in range(count):
        q = kept[p]
        lanes.noise[p], lanes.odds[p], lanes.peak[p] = lanes.noise[q], lanes.odds[q], lanes.peak[q]
        lanes.number[p], lanes.anchor[p] = lanes.number[q], lanes.anchor[q]
    for a in range(d + 1):
        for b in range(d):
            gather(lanes.coefficients[b][a], kept, count)
        for b in range(a, d + 1):
            gather(lanes.covariance[a][b], kept, count)
    lanes.count = count


cdef inline void gather(float* values, const index_t* kept, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(count):
        values[p] = values[kept[p]]
