"""Points at whole pixels can coincide exactly by chance, so an exact fit of them proves no more than a shared pixel."""

from math import inf, log

import numpy as np
from scipy.special import rel_entr

from .._core.inference.hypothesis import Hypothesis
from .._inputs.point_set import PointSet
from .._inputs.scene import Scene
from .._refine.diagnostics import local_inlier_share
from .._support.types import Floats

SAME_COORDINATE = 1e-6  # Tolerance, of the set's radius: coordinates that differ by less are equal
WHOLE = 1e-3  # Tolerance, of a pixel: steps that are so near to whole numbers are whole
COINCIDENT = 0.1  # Tolerance, of a pixel: a third of the error that rounding leaves, unless the two grids coincide
NOISIEST = 0.1  # Tolerance, in spacings: a noisier fit is not exact, so equation 13 need not be computed
MOST_FILLED = 0.5  # Tolerance, of the pixels. A fuller grid is a lattice, whose copies are alternatives
NO_ACCIDENT_SHARE = 0.9  # Tolerance, of the smaller set: so many matches are no accident of a grid that is half empty


def most_log_bayes_factor(scene: Scene, found: Hypothesis) -> float:
    """Equation 13 of doc/model.md: minus the log of the number of as good fits that unrelated sets would give."""
    source, target, (sources, targets, _) = scene.source, scene.target, found.matches
    if not 3 <= len(sources) < NO_ACCIDENT_SHARE * min(len(source), len(target)) or found.relative_noise > NOISIEST:
        return inf
    pixel, filled = _grid(target)
    if not (0 < filled <= MOST_FILLED and _grid(source)[1]):
        return inf
    errors = np.linalg.svd(found.predict(sources) - target.xy[targets], compute_uv=False) / len(sources) ** 0.5
    if errors.min() > COINCIDENT * pixel:
        return inf
    # Where only the rows of the grids coincide, a point may take any target along a stretch of its row.
    hit = min(1 - (1 - filled) ** np.prod(np.maximum(12**0.5 * errors / pixel, 1)), NO_ACCIDENT_SHARE)
    n_fixed, share = scene.dims + bool(found.nonrigidity), max(local_inlier_share(source, sources), hit)
    n_tried = (len(sources) - n_fixed) / share  # the matched points and their neighbours, less those that fix the pose
    return n_tried * float(rel_entr([share, 1 - share], [hit, 1 - hit]).sum()) - n_fixed * log(len(target))


def _grid(points: PointSet) -> tuple[float, float]:
    """The side of a pixel, and the share of those within the set's bounds that hold a point: 0 if there is no grid."""
    if _grid not in points.derived:
        sides, counts = np.transpose([_steps(axis) for axis in (points.xy @ points.axes.T).T])
        points.derived[_grid] = float(sides.min()), float(len(points) / counts.prod())
    return points.derived[_grid]


def _steps(coordinates: Floats) -> tuple[float, float]:
    """The size and the number of the steps along one axis."""
    gaps = np.diff(np.sort(coordinates))
    if not len(gaps := gaps[gaps > SAME_COORDINATE]):
        return inf, 1
    steps = gaps / gaps.min()
    return gaps.min(), steps.sum() + 1 if np.abs(steps - steps.round()).max() < WHOLE else inf
