"""Choose the source points whose poses are sampled, and read off the partners that a pose gives them."""

import numpy as np

from libc.math cimport exp, log, pow, sqrt

from ..common cimport index_t
from ..spatial.geometry cimport Cloud, Geometry
from ..spatial.point_tree cimport squared_distance

cdef Py_ssize_t CORNER_CHOICES = 4  # Budget: points past the first side, of which the least in line is the third corner
cdef double WITHIN = 3.5  # Tolerance: standard deviations of the noise within which a target is taken for a partner


def choose_neighbourhood(
    Cloud cloud, Py_ssize_t first, Py_ssize_t rank, Py_ssize_t size, Py_ssize_t n_base, among=None, bint is_tight=False
):
    """A base of ``first`` and its neighbour of that rank, then the nearest points, of all or ``among`` a few, in 2-D or
    3-D. A third corner is the nearest point if the base ``is_tight``, and otherwise one that makes it well shaped.
    """
    cdef Py_ssize_t r, axis, n = min(size + rank, cloud.n) if among is None else len(among)
    points = np.empty(n, np.intp) if among is None else np.array(among, np.intp)
    cdef Py_ssize_t[::1] near = points
    cdef double[::1] squares = np.empty(n)
    cdef index_t[::1] places
    cdef double centre[3]
    if among is None:
        places = np.empty(n, np.int32)
        cloud.tree.nearest(&cloud.xy[first, 0], n, NULL, NULL, &places[0], &squares[0])
        for r in range(n):
            near[r] = cloud.tree.order[places[r]]
    else:
        sort_around(cloud, &cloud.xy[first, 0], &near[0], n, &squares[0])
    rank = min(rank, n - max(n_base - 1, 1))
    if n_base >= 2:
        bring_forward(&near[0], rank, 1)
    if n_base == 3:
        r = 2 + max(rank - 3, 0)
        bring_forward(&near[0], widest(cloud, &near[0], r, min(r + (1 if is_tight else CORNER_CHOICES), n)), 2)
        sort_corners(cloud, &near[0])
    for axis in range(cloud.d):
        centre[axis] = 0
        for r in range(n_base):
            centre[axis] += cloud.xy[near[r], axis] / n_base
    sort_around(cloud, centre, &near[0] + n_base, n - n_base, &squares[0])
    return points[:size]


def rank_of_side(Cloud cloud, const double[::1] density, const Py_ssize_t[::1] points, double unit_ball):
    """How many points a ball holds on average whose radius is the base's first side."""
    cdef Py_ssize_t r
    cdef double logs = 0, side = sqrt(square_between(cloud, points[0], points[1]))
    for r in range(points.shape[0]):
        logs += log(density[points[r]])
    return unit_ball * exp(logs / points.shape[0]) * pow(side, cloud.d)


def partners_under(
    Geometry geometry, const double[::1] density, const Py_ssize_t[::1] points, const double[:, ::1] xy,
    const double[:, :, ::1] maps, double noise,
):
    """The target that each pose gives each of the ``points``, or -1: (n_poses, n_points). The noise is in gaps."""
    partners = np.empty((maps.shape[0], points.shape[0]), np.intp)
    cdef Py_ssize_t[:, ::1] out = partners
    cdef Py_ssize_t pose, r, p, q, j, d = geometry.d
    cdef double image[3]
    cdef double square
    cdef index_t place
    with nogil:
        for pose in range(maps.shape[0]):
            for r in range(points.shape[0]):
                for p in range(d):
                    image[p] = maps[pose, 0, p]
                    for q in range(d):
                        image[p] += (xy[r, q] - xy[0, q]) * maps[pose, 1 + q, p]
                out[pose, r] = -1
                if geometry.target.tree.nearest(image, 1, NULL, NULL, &place, &square):
                    j, square = geometry.target.tree.order[place], square / (WITHIN * noise) ** 2
                    if square * (1 if d == 2 else sqrt(square)) * density[j] < 1 and geometry.odds.of(points[r], j) > 0:
                        out[pose, r] = j
    return partners


cdef inline double square_between(Cloud cloud, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return squared_distance(&cloud.xy[i, 0], &cloud.xy[j, 0], cloud.d)


cdef void sort_around(
    Cloud cloud, const double* centre, Py_ssize_t* points, Py_ssize_t n, double* squares
) noexcept nogil:
    """The nearest first, by insertion."""
    cdef Py_ssize_t r, place, point
    cdef double square
    for r in range(n):
        place, point, square = r, points[r], squared_distance(&cloud.xy[points[r], 0], centre, cloud.d)
        while place and squares[place - 1] > square:
            points[place], squares[place], place = points[place - 1], squares[place - 1], place - 1
        points[place], squares[place] = point, square


cdef void bring_forward(Py_ssize_t* points, Py_ssize_t place, Py_ssize_t new_place) noexcept nogil:
    while place > new_place:
        points[place], points[place - 1], place = points[place - 1], points[place], place - 1


cdef Py_ssize_t widest(Cloud cloud, const Py_ssize_t* points, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """The place of the one that is least in line with the first two, and not much further away."""
    cdef Py_ssize_t place, best = start
    cdef double reach, along, merit, most = -1, side = square_between(cloud, points[0], points[1])
    for place in range(start, stop):
        reach = square_between(cloud, points[0], points[place])
        along = (side + reach - square_between(cloud, points[1], points[place])) / 2
        merit = (reach * side - along * along) / max(reach, side)
        if merit > most:
            best, most = place, merit
    return best


cdef void sort_corners(Cloud cloud, Py_ssize_t* corners) noexcept nogil:
    """In ascending order of the opposite side, so that the longest joins the first two."""
    cdef Py_ssize_t step, c, third
    for step in range(3):
        c, third = step % 2, corners[2 - 2 * (step % 2)]
        if square_between(cloud, corners[c + 1], third) > square_between(cloud, corners[c], third):
            corners[c], corners[c + 1] = corners[c + 1], corners[c]
