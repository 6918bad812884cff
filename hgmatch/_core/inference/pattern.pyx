"""How far the targets around some matches are from lying at random, as log odds that any overlay earns per match."""

from libc.math cimport log, pow, sqrt

from ..spatial.geometry cimport Cloud, Geometry
from .hypothesis cimport Hypothesis
from ..spatial.selection cimport select
from ..linalg.small_matrices cimport add_outer, diagonalise, set_diagonal

cdef enum:
    SAMPLE = 500  # matches; they fix a mean well enough

cdef double CLOSEST = 0.05  # the share of the targets that may be nearer to another than the rest keep apart
cdef double CLOUD_THICKNESS = 0.21  # of its radius: a neighbourhood in a cloud is seldom thinner


def pattern_odds(Geometry geometry, Hypothesis found, double unit_ball):
    """From targets that keep their distance, that cluster, and that lie on a curve or a surface."""
    cdef double empty[SAMPLE]
    cdef Cloud target = geometry.target
    cdef Py_ssize_t r, j, n_seen = 0, count = 0, step = found.n_sure // SAMPLE + 1
    cdef double crowded = 0, thin = 0, second, mass
    if not found.n_sure:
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
                thin += thinness(target, j, found.noise) if geometry.dims == geometry.d <= 3 else 0
                count += 1
    return select(empty, count, <Py_ssize_t>(CLOSEST * count)) / 2, crowded / count, thin / count


cdef double thinness(Cloud cloud, Py_ssize_t j, double noise) noexcept nogil:
    """The log of how much denser a point's neighbours are than they would be in a ball."""
    cdef double offset[3]
    cdef double mean[3]
    cdef double scatter[9]
    cdef double axes[9]
    cdef Py_ssize_t rank, p, q, d = cloud.d, size = cloud.n_neighbours + 1
    cdef double factor = 1, usual = CLOUD_THICKNESS * cloud.distances[j, cloud.n_neighbours - 1]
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
    for p in range(1, d):
        factor *= max(usual / sqrt(max(scatter[p * d + p], noise * noise)), 1.0)
    return log(factor)
