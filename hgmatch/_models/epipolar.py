"""Two views of a rigid scene: a plane's homography, and parallax along lines through one point.

A point x and its partner y satisfy y' F x = 0 for the fundamental matrix F (Hartley and Zisserman, 2004, chapters 11
and 13). The functions take homogeneous points, centred and of a size near 1, and any number of problems at once.
"""

from dataclasses import replace

import numpy as np

from .._support.types import Floats
from . import projective

TINY = 1e-30  # Tolerance: keeps a quotient finite


def fundamental(points: Floats, partners: Floats, weights: Floats | None = None) -> Floats:
    """The eight-point algorithm, on (..., n, 3) points."""
    rows = (partners[..., :, None] * points[..., None, :]).reshape(*points.shape[:-1], 9)
    left, strengths, right = np.linalg.svd(_null_matrix(rows, rows if weights is None else rows * weights[..., None]))
    return left * (strengths * [1, 1, 0])[..., None, :] @ right


def homography(points: Floats, partners: Floats) -> Floats:
    """The direct linear transform, on (..., n, 3) points."""
    rows = (_cross_matrix(partners)[..., :2, :, None] * points[..., None, None, :]).reshape(*points.shape[:-2], -1, 9)
    return _null_matrix(rows, rows)


def from_parallax(plane: Floats, points: Floats, partners: Floats) -> Floats:
    """F from a plane's homography and two matches off that plane, (..., 2, 3)."""
    lines = np.cross(points @ plane.T, partners)
    return _cross_matrix(np.cross(lines[..., 0, :], lines[..., 1, :])) @ plane


def line_errors(matrices: Floats, points: Floats, partners: Floats) -> tuple[Floats, Floats]:
    """The squared Sampson distance of each of (n, 3) matches under each F, and the squared slope that it is over."""
    forth, back = matrices @ points.T, matrices.swapaxes(-1, -2)[..., :2, :] @ partners.T
    slopes = np.square(forth[..., :2, :]).sum(axis=-2) + np.square(back).sum(axis=-2) + TINY
    return np.square((forth * partners.T).sum(axis=-2)) / slopes, slopes


def plane_errors(matrices: Floats, points: Floats, partners: Floats) -> Floats:
    """The squared distance of each partner from where each homography puts its point."""
    images = matrices @ points.T
    depths = images[..., 2:, :]
    return np.square(images[..., :2, :] - depths * partners.T[:2]).sum(axis=-2) / (np.square(depths[..., 0, :]) + TINY)


def _null_matrix(rows: Floats, weighted: Floats) -> Floats:
    return np.linalg.eigh(weighted.swapaxes(-1, -2) @ rows)[1][..., 0].reshape(*rows.shape[:-2], 3, 3)


def _cross_matrix(vectors: Floats) -> Floats:
    return np.cross(np.eye(3), vectors[..., None, :])


MODEL = replace(projective.MODEL, has_parallax=True)
