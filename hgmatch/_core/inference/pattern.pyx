"""How far the points around some matches are from lying at random: the three terms of doc/model.md, equation 12.

Each is a log likelihood ratio per match, which any transformation earns whether or not the sets are related.
"""

from libc.math cimport log, pow, sqrt

from ..linalg.small_matrices cimport add_outer, diagonalise, set_diagonal
from ..spatial.geometry cimport Cloud, Geometry
from ..spatial.selection cimport select
from .hypothesis cimport Hypothesis

cdef enum:
    PATTERN_SAMPLE = 500  # Budget: matches, which fix a mean well enough

cdef double CLOSEST = 0.05  # Tolerance: the share of the targets that may be nearer to another than the rest keep apart
cdef double CLOUD_THICKNESS = 0.21  # Tolerance, of its radius: a neighbourhood in a random cloud is seldom thinner
# Prior: across a curve of thickness w, the density is 0.38 r / w times a ball's of radius r. This is log(0.38 / 0.21).
cdef double CURVE_EXCESS = 0.6


def pattern_odds(Geometry geometry, Hypothesis found, double unit_ball):
    """From targets that keep their distance, from targets that cluster, and from points on a curve or a surface."""
    cdef double empty[PATTERN_SAMPLE]
    cdef Cloud target = geometry.target
    cdef Py_ssize_t r, j, n_seen = 0, count = 0, step = found.n_matches // PATTERN_SAMPLE + 1
    cdef double crowded = 0, thin = 0, second, mass
    if not found.n_matches:
        return 0.0, 0.0, 0.0
    with nogil:
        for r in range(found.n):
            j = found.partners[r]
            n_seen += j >= 0
            if j >= 0 and (n_seen - 1) % step == 0:
                # Points that keep their distance leave an empty ball around each.
                mass, second = unit_ball * geometry.density[j], target.distances[j, min(target.n_neighbours - 1, 1)]
                empty[count] = mass * pow(target.distances[j, 0], geometry.dims)
                # The second nearest neighbours reveal clusters that are too small for the density to show.
                crowded += log(1.5 / mass) - geometry.dims * log(max(second, 2 * found.noise))
                if geometry.dims == geometry.d <= 3:
                    thin += thinness(geometry, found.sources[r], j, found.noise)
                count += 1
    return select(empty, count, <Py_ssize_t>(CLOSEST * count)) / 2, crowded / count, thin / count


cdef double thinness(Geometry geometry, Py_ssize_t i, Py_ssize_t j, double noise) noexcept nogil:
    """The log of how much denser the targets are at a match than they would be in a ball, for lying in a thin shape.

    Along a curve, a match is then evidence only by its place along it. Outliers hide a curve, so the thinner of the
    two points' neighbourhoods counts.
    """
    cdef double own[3]
    cdef double other[3]
    cdef Py_ssize_t axis
    cdef double gain, total = 0, least = noise / geometry.target.distances[j, geometry.target.n_neighbours - 1]
    relative_widths(geometry.source, i, own)
    relative_widths(geometry.target, j, other)
    for axis in range(1, geometry.d):
        gain = log(CLOUD_THICKNESS / max(min(own[axis], other[axis]), least))
        if gain > 0:
            total += gain + min(gain, CURVE_EXCESS)
    return total


cdef void relative_widths(Cloud cloud, Py_ssize_t j, double* widths) noexcept nogil:
    """The standard deviations of a point's neighbourhood along its principal axes, descending, over its radius."""
    cdef double offset[3]
    cdef double mean[3]
    cdef double scatter[9]
    cdef double axes[9]
    cdef Py_ssize_t rank, p, q, d = cloud.d, size = cloud.n_neighbours + 1
    set_diagonal(scatter, 0, d)
    mean[0] = mean[1] = mean[2] = 0
    for rank in range(cloud.n_neighbours):
        for p in range(d):
            offset[p] = cloud.xy[cloud.neighbours[j, rank], p] - cloud.xy[j, p]
            mean[p] += offset[p] / size
        add_outer(scatter, offset, offset, d)
    for p in range(d):
        for q in range(d):
            scatter[p * d + q] = scatter[p * d + q] / size - mean[p] * mean[q]
    diagonalise(scatter, axes, d)
    for p in range(d):
        widths[p] = sqrt(max(scatter[p * d + p], 0.0)) / cloud.distances[j, cloud.n_neighbours - 1]
