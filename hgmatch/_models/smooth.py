"""An affine transformation plus a non-rigid deformation, whose length scale and amplitude are cross-validated."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._support.distances import squared_distances
from .._support.procrustes import FLAT
from .._support.types import Floats
from . import affine
from .model import Matches, Model

MAX_CENTRES = 300  # Budget: kernels in a non-rigid deformation
MAX_SAMPLES = 10_000  # Budget: matches to fit them to; more would hardly move the fit
LENGTHS = (2.0, 0.7, 0.25)  # Prior: of the kernel, in radii of the matched points; cross-validation chooses
RIDGES = np.logspace(-12, 3, 31)  # Prior: noise over amplitude, as variances: from interpolation to an affine fit
FREEDOM_COST = 1.4  # Prior: plain generalised cross-validation often overfits (Kim and Gu, 2004)
BATCH = 10_000  # Budget: points at a time
NEWTON_STEPS = 8  # Budget: of the inverse, from the fit in the other direction; it needs about three
# Tolerance: in radii, for differences: far above the fit's rounding error, and far below its shortest length scale
NUDGE = 1e-5


class SmoothMap:
    matrix = None

    def __init__(self, matches: Matches) -> None:
        self._matches, self._affine = matches, affine.fit(matches)

    def __call__(self, points: Floats) -> Floats:
        mapped = self._affine(points)
        for start in range(0, len(points), BATCH):
            mapped[start : start + BATCH] += self._bend(points[start : start + BATCH])
        return mapped

    def undo(self, images: Floats) -> Floats:
        """Newton's method. Where the transformation folds over, a point stays at the best place that it has reached."""
        points = self._backwards(images)
        errors, steps = self(points) - images, np.ones(len(points))
        for _ in range(NEWTON_STEPS):
            slopes = [(self(points + nudge) - images - errors) / NUDGE for nudge in NUDGE * np.eye(points.shape[1])]
            moves = np.linalg.pinv(np.stack(slopes, axis=2)) @ errors[:, :, None]
            trial = points - steps[:, None] * moves[:, :, 0]
            left = self(trial) - images
            better = np.square(left).sum(axis=1) < np.square(errors).sum(axis=1)
            points[better], errors[better], steps = trial[better], left[better], np.where(better, 1, steps / 2)
            if np.abs(errors).max(initial=0) < NUDGE**2:
                break
        return points

    @cached_property
    def _backwards(self) -> "SmoothMap":
        points, partners, may_mirror, true_scale = self._matches
        return SmoothMap(Matches(partners, points, may_mirror, 1 / true_scale))

    @cached_property
    def _bend(self) -> Callable[[Floats], Floats]:
        points, partners = self._matches[:2]
        span, order = affine.filled_directions(points, partners), np.argsort(np.square(points).sum(axis=1))
        sample = order[:: -(-len(order) // MAX_SAMPLES)]
        residuals = partners[sample] - self._affine(points[sample])
        return min((_fit_bend(points[sample], residuals, span, length) for length in LENGTHS), key=lambda fit: fit[0])[
            1
        ]


def _fit_bend(
    points: Floats, residuals: Floats, span: Floats, length: float
) -> tuple[float, Callable[[Floats], Floats]]:
    """Kernel ridge regression with a free affine part along ``span``: its cross-validation error, and the function."""
    centres = points[:: -(-len(points) // MAX_CENTRES)]

    def kernel(at: Floats) -> Floats:
        return np.square(1 / (1 + squared_distances(at, centres) / (4 * length**2)))

    def plane(at: Floats) -> Floats:
        return np.column_stack([np.ones(len(at)), at @ span])

    strengths, modes = np.linalg.eigh(kernel(centres))
    usable = strengths > 1e-12 * strengths[-1]
    whiten = modes[:, usable] / np.sqrt(strengths[usable])
    columns = np.column_stack([kernel(points) @ whiten, residuals])
    trend = np.linalg.lstsq(plane(points), columns, rcond=FLAT)[0]
    features, rest = np.split(columns - plane(points) @ trend, [whiten.shape[1]], axis=1)
    left, singular, right = np.linalg.svd(features, full_matrices=False)
    along = left.T @ rest
    kept = singular**2 / (singular**2 + RIDGES[:, None])
    squares = np.square(rest - left @ along).sum() + np.square(1 - kept) @ np.square(along).sum(axis=1)
    spare = len(points) - span.shape[1] - 1 - FREEDOM_COST * kept.sum(axis=1)
    errors = np.where(spare > 0, squares / np.maximum(spare, 1e-9) ** 2, np.inf)
    best = len(RIDGES) - 1 - np.argmin(errors[::-1])
    weights = right.T @ ((singular / (singular**2 + RIDGES[best]))[:, None] * along)
    offset = trend[:, whiten.shape[1] :] - trend[:, : whiten.shape[1]] @ weights
    return errors[best], lambda at: kernel(at) @ whiten @ weights + plane(at) @ offset


MODEL = Model(fit=SmoothMap, min_matches=lambda d: d + 1, stretches=True, deforms=True)
