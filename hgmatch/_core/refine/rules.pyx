"""What a hypothesis must obey: the user's limits on its rotation, scale and handedness, and that nothing folds."""

from libc.math cimport M_PI, acos, fabs, sqrt

from ..common cimport MAX_DIMENSIONS
from ..linalg.similarity cimport Matches, Similarity, fit_similarity
from ..linalg.small_matrices cimport add_outer, determinant, diagonalise, set_diagonal, trace

from ..linalg.small_matrices import FLAT

cdef enum:
    SQUARE = MAX_DIMENSIONS * MAX_DIMENSIONS
    AROUND = 6  # Budget: neighbours, enough to show a handedness in space and few enough to lie on one limb

cdef double FOLD_COST = 2  # Prior: the log odds against each match in a folded place (doc/model.md, equation 10)
cdef double SCALE_SLACK = 0.04  # Tolerance: a change of size that noise or a poor calibration explains
cdef double MAY_FLIP = 0.1  # Tolerance: a smaller deformation cannot have passed through zero into a mirror image
cdef double MAY_FOLD = 0.2  # Tolerance: from this amplitude, a part of it may have
cdef double MIRRORED = 3  # Tolerance: standard errors of a correlation across the thinnest axis, beyond mere noise
cdef double THICK = 0.02  # Tolerance: a neighbourhood has a handedness if this share of its variance lies across it
cdef double flat = FLAT


def admitted(Geometry geometry, Hypothesis found):
    """The hypothesis, charged for its folds, or None if it breaks a rule."""
    return found if found is not None and admit(geometry, found) else None


def allows(Geometry geometry, const double[:, ::1] rotation):
    """Whether a rotation of row vectors between the sets' frames is within the user's limit."""
    return is_within_limit(geometry, &rotation[0, 0])


cdef bint is_within_limit(Geometry geometry, const double* rotation) noexcept nogil:
    return geometry.motion.max_angle >= M_PI or angle_of(geometry, rotation) <= geometry.motion.max_angle


cdef bint admit(Geometry geometry, Hypothesis found) noexcept nogil:
    """Take the cost of its folds off the log Bayes factor, and return False if it breaks a rule."""
    cdef Matches matches = found.pairs(geometry)
    cdef Similarity fit
    if not is_within_limit(geometry, &found.rotation_view[0, 0]):
        return False
    if geometry.motion.scale and found.n_matches >= 2:
        if not fit_similarity(&fit, matches, geometry.motion.may_mirror):
            return False
        if fabs(fit.scale / geometry.motion.scale - 1) >= SCALE_SLACK:
            return False
    if found.nonrigidity >= MAY_FLIP and not geometry.motion.may_mirror and found.n_matches > geometry.d:
        if is_mirrored(matches):
            return False
    if found.nonrigidity > MAY_FOLD and found.log_bayes_factor > 0 and geometry.d == geometry.dims <= 3:
        found.log_bayes_factor -= FOLD_COST * count_folded(geometry, found)
    return True


cdef double angle_of(Geometry geometry, const double* rotation) noexcept nogil:
    """The largest angle of a rotation on the user's axes. For a mirror image, after the flip that leaves the least."""
    cdef double half[SQUARE]
    cdef double given[SQUARE]
    cdef double even[SQUARE]
    cdef Py_ssize_t p, q, r, flip, d = geometry.d
    cdef double cosine = -1
    cdef bint is_mirror = determinant(rotation, d) < 0
    set_diagonal(half, 0, d)
    set_diagonal(given, 0, d)
    for p in range(d):
        for q in range(d):
            for r in range(d):
                half[p * d + q] += geometry.source.axes[p, r] * rotation[r * d + q]
        for q in range(d):
            for r in range(d):
                given[p * d + q] += half[p * d + r] * geometry.target.axes[q, r]
    for flip in range(-1, d):  # the axis that is reversed; -1 is none
        if is_mirror == (flip < 0):
            continue
        for p in range(d):  # the symmetric part of a rotation has the cosines of its angles as eigenvalues
            for q in range(d):
                even[p * d + q] = given[p * d + q] * (0.5 - (q == flip)) + given[q * d + p] * (0.5 - (p == flip))
        diagonalise(even, half, d)
        cosine = max(cosine, even[d * d - 1])
    return acos(min(cosine, 1.0))


cdef bint is_mirrored(Matches matches) noexcept nogil:
    """Whether the matches show a mirror image more clearly than noise across a flat set could."""
    cdef Similarity fit
    cdef double squares[SQUARE]
    cdef double axes[SQUARE]
    cdef Py_ssize_t r, p, q, d = matches.d
    cdef double along, least, own = 0, other = 0
    cdef double across[MAX_DIMENSIONS]
    cdef double image[MAX_DIMENSIONS]
    fit_similarity(&fit, matches, False)
    if determinant(fit.cross, d) >= 0:
        return False
    set_diagonal(squares, 0, d)
    for p in range(d):
        add_outer(squares, &fit.cross[p * d], &fit.cross[p * d], d)
    diagonalise(squares, axes, d)
    least = squares[d * d - 1]
    if least < flat * flat * squares[0]:
        return False
    for p in range(d):  # the thinnest direction among the points, and among their partners
        across[p], image[p] = axes[p * d + d - 1], 0
        for q in range(d):
            image[p] += fit.cross[p * d + q] * axes[q * d + d - 1] / sqrt(least)
    for r in range(matches.size):
        if matches.targets[r] >= 0:
            along = height(&matches.source[matches.sources[r] * d], fit.origin, across, d)
            own += along * along
            along = height(&matches.target[matches.targets[r] * d], fit.image, image, d)
            other += along * along
    return sqrt(least / (own * other)) >= min(MIRRORED / sqrt(fit.count), 0.9)


cdef inline double height(const double* point, const double* origin, const double* up, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t p
    cdef double total = 0
    for p in range(d):
        total += (point[p] - origin[p]) * up[p]
    return total


cdef double count_folded(Geometry geometry, Hypothesis found) noexcept nogil:
    """The matches around which the transformation is mirrored, relative to the whole. Each counts by how clearly."""
    cdef Py_ssize_t sources[1 + AROUND]
    cdef Py_ssize_t targets[1 + AROUND]
    cdef Py_ssize_t r, rank, count
    cdef double total = 0, hand = determinant(&found.rotation_view[0, 0], geometry.d)
    for r in range(found.n):
        if found.partners[r] >= 0:
            sources[0], targets[0], count = found.sources[r], found.partners[r], 1
            for rank in range(min(geometry.source.n_neighbours, <Py_ssize_t>AROUND)):
                sources[count] = geometry.source.neighbours[found.sources[r], rank]
                targets[count] = found.partner_of(sources[count])
                count += targets[count] >= 0
            total += max(-hand * handedness(geometry, sources, targets, count), 0.0)
    return total


cdef double handedness(
    Geometry geometry, const Py_ssize_t* sources, const Py_ssize_t* targets, Py_ssize_t count
) noexcept nogil:
    """Of a few matches in 2-D or 3-D: 1 if they clearly keep it, -1 if they clearly do not, and 0 if they are flat."""
    cdef double before[1 + AROUND][3]
    cdef double after[1 + AROUND][3]
    cdef double cross[9]
    cdef double own[9]
    cdef double other[9]
    cdef Py_ssize_t r, d = geometry.d
    centre(geometry.source.xy, sources, count, before)
    centre(geometry.target.xy, targets, count, after)
    for r in range(9):
        cross[r] = own[r] = other[r] = 0
    for r in range(count):
        add_outer(cross, before[r], after[r], d)
        add_outer(own, before[r], before[r], d)
        add_outer(other, after[r], after[r], d)
    return determinant(cross, d) / sqrt(volume(own, d) * volume(other, d) + 1e-300)


cdef inline void centre(
    const double[:, ::1] xy, const Py_ssize_t* rows, Py_ssize_t count, double (*out)[3]
) noexcept nogil:
    cdef Py_ssize_t r, p
    cdef double mean
    for p in range(xy.shape[1]):
        mean = 0
        for r in range(count):
            mean += xy[rows[r], p]
        for r in range(count):
            out[r][p] = xy[rows[r], p] - mean / count


cdef inline double volume(const double* scatter, Py_ssize_t d) noexcept nogil:
    cdef double mean = trace(scatter, d) / d
    return max(determinant(scatter, d), THICK * mean * mean * (mean if d == 3 else 1))
