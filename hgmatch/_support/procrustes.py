"""The similarity that best maps points to their partners.

The values of a stored `Warp` depend on LAPACK's choice where the points fix no rotation. So this stays in NumPy, and
is the oracle of ``align`` in ``_core/linalg/small_matrices.pyx``, which serves all kernels.
"""

from typing import NamedTuple

import numpy as np

from .._core.linalg.small_matrices import FLAT
from .types import Floats


class Similarity(NamedTuple):
    """y = scale * (x - origin) @ rotation + image. Leading axes, if any, run over separate problems."""

    origin: Floats
    image: Floats
    rotation: Floats
    scale: Floats

    def __call__(self, points: Floats) -> Floats:
        return self.scale * (points - self.origin) @ self.rotation + self.image


def fit_similarity(points: Floats, partners: Floats, *, may_mirror: bool) -> Similarity:
    """Least squares (Umeyama, 1991) over the last two axes."""
    origin, image = points.mean(axis=-2, keepdims=True), partners.mean(axis=-2, keepdims=True)
    centred = points - origin
    left, strengths, right = np.linalg.svd(centred.swapaxes(-1, -2) @ (partners - image))
    mirrored = np.linalg.det(left @ right) < 0
    if may_mirror:
        mirrored &= strengths[..., -1] <= FLAT * strengths[..., 0]
    sign = np.where(mirrored, -1, 1)
    left[..., -1] *= sign[..., None]
    strengths[..., -1] *= sign
    extent = np.maximum(np.square(centred).sum(axis=(-1, -2)), 1e-300)
    return Similarity(origin, image, left @ right, (strengths.sum(axis=-1) / extent)[..., None, None])
