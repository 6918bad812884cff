"""The map from the source's frame into the target's, fitted to the final matches."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ._inputs.checks import as_array
from ._inputs.point_set import standardise
from ._support.procrustes import FLAT, fit_similarity
from ._support.types import Floats

MAX_CENTRES = 300  # kernels in a smooth warp
MAX_SAMPLES = 10_000  # matches to fit them to; more would hardly move the fit
LENGTHS = (2.0, 0.7, 0.25)  # of the kernel, in radii of the matched points; cross-validation chooses
RIDGES = np.logspace(-12, 3, 31)
FREEDOM_COST = 1.4  # plain generalised cross-validation often overfits (Kim and Gu, 2004)
BATCH = 10_000  # points at a time
THIN, NOISE_WIDTH = 0.05, 3.0  # of the largest width and of the error: a width below both is noise on a flat set


class Warp:
    """A map from source coordinates to target coordinates: call it on (n, d) points.

    Attributes
    ----------
    matrix : ndarray of shape (d + 1, d + 1) or None
        The map in homogeneous coordinates, acting on column vectors as in scikit-image. None for a smooth warp.
    """

    def __init__(self, points: Floats, partners: Floats, deformation: str, may_mirror: bool) -> None:
        self._arguments = points, partners, deformation, may_mirror
        self._points, self._origin, self._unit = standardise(points)
        self._partners, self._image, self._target_unit = standardise(partners)
        similarity = fit_similarity(self._points, self._partners, may_mirror=may_mirror)
        scale = self._unit / self._target_unit if deformation == "rigid" else similarity.scale
        self._linear = scale * similarity.turn
        if deformation in ("affine", "smooth"):
            # As a correction, so that directions in which the points have no extent keep the similarity.
            self._span = _filled_directions(self._points, self._partners)
            residuals = self._partners - self._points @ self._linear
            self._linear += self._span @ np.linalg.lstsq(self._points @ self._span, residuals, rcond=FLAT)[0]
        self._smooth = deformation == "smooth"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __repr__(self) -> str:
        return f"Warp({self._arguments[2]}, fitted to {len(self._points)} matches)"

    @property
    def matrix(self) -> Floats | None:
        """The (d + 1, d + 1) matrix, or None for a smooth warp."""
        if self._smooth:
            return None
        linear = self._linear * (self._target_unit / self._unit)
        matrix = np.eye(len(linear) + 1)
        matrix[:-1, :-1], matrix[:-1, -1] = linear.T, self._image - self._origin @ linear
        return matrix

    def __call__(self, points: ArrayLike) -> Floats:
        """Map (n, d) source coordinates into the target's frame."""
        if np.ma.is_masked(points):
            raise ValueError("points has masked values. Remove those rows first.")
        array, d = as_array(points, "points"), len(self._origin)
        if array.ndim != 2 or array.shape[1] != d or array.dtype.kind not in "biuf":
            raise ValueError(f"points must be numbers of shape (n, {d}), not {array.dtype} of shape {array.shape}.")
        if not np.isfinite(array).all():
            raise ValueError("points contains NaN or infinity.")
        moved = (array.astype(float, copy=False) - self._origin) / self._unit
        mapped = moved @ self._linear
        for start in range(0, len(moved) if self._smooth else 0, BATCH):
            mapped[start : start + BATCH] += self._bend(moved[start : start + BATCH])
        return mapped * self._target_unit + self._image

    @cached_property
    def _bend(self) -> Callable[[Floats], Floats]:
        """Fitted at the first call, since most users want the matches alone."""
        order = np.argsort(np.square(self._points).sum(axis=1))
        sample = order[:: -(-len(order) // MAX_SAMPLES)]
        points = self._points[sample]
        residuals = self._partners[sample] - points @ self._linear
        fits = (_fit_bend(points, residuals, self._span, length) for length in LENGTHS)
        return min(fits, key=lambda fit: fit[0])[1]


def fit_warp(points: Floats, partners: Floats, deformation: str, may_mirror: bool) -> Warp | None:
    """None if the matches are too few to fix the map."""
    d = points.shape[1]
    needed = d + 1 if deformation in ("affine", "smooth") else max(d, 3)
    return Warp(points, partners, deformation, may_mirror) if len(points) >= needed else None


def _filled_directions(points: Floats, partners: Floats) -> Floats:
    """As columns, the principal axes along which standardised points spread enough to show a stretch."""
    errors = partners - points @ np.linalg.lstsq(points, partners, rcond=FLAT)[0]
    noise = np.linalg.norm(errors) / np.sqrt(points.shape[1])
    _, widths, axes = np.linalg.svd(points, full_matrices=False)
    return axes[widths > np.clip(NOISE_WIDTH * noise, FLAT * widths[0], THIN * widths[0])].T


def _fit_bend(
    points: Floats, residuals: Floats, span: Floats, length: float
) -> tuple[float, Callable[[Floats], Floats]]:
    """Kernel ridge regression with a free affine part along ``span``: its cross-validation error, and the function."""
    centres = points[:: -(-len(points) // MAX_CENTRES)]

    def kernel(at: Floats) -> Floats:
        return np.square(1 / (1 + cdist(at, centres, "sqeuclidean") / (4 * length**2)))

    def affine(at: Floats) -> Floats:
        return np.column_stack([np.ones(len(at)), at @ span])

    strengths, modes = np.linalg.eigh(kernel(centres))
    usable = strengths > 1e-12 * strengths[-1]
    whiten = modes[:, usable] / np.sqrt(strengths[usable])
    columns = np.column_stack([kernel(points) @ whiten, residuals])
    trend = np.linalg.lstsq(affine(points), columns, rcond=FLAT)[0]
    features, rest = np.split(columns - affine(points) @ trend, [whiten.shape[1]], axis=1)
    left, singular, right = np.linalg.svd(features, full_matrices=False)
    along = left.T @ rest
    kept = singular**2 / (singular**2 + RIDGES[:, None])
    squares = np.square(rest - left @ along).sum() + np.square(1 - kept) @ np.square(along).sum(axis=1)
    spare = len(points) - span.shape[1] - 1 - FREEDOM_COST * kept.sum(axis=1)
    errors = np.where(spare > 0, squares / np.maximum(spare, 1e-9) ** 2, np.inf)
    best = len(RIDGES) - 1 - np.argmin(errors[::-1])
    weights = right.T @ ((singular / (singular**2 + RIDGES[best]))[:, None] * along)
    offset = trend[:, whiten.shape[1] :] - trend[:, : whiten.shape[1]] @ weights
    return errors[best], lambda at: kernel(at) @ whiten @ weights + affine(at) @ offset
