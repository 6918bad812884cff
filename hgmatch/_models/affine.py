"""An affine transformation: any linear part and a translation."""

import numpy as np

from .._support.procrustes import FLAT
from .._support.types import Floats
from . import similarity
from .model import Matches, MatrixMap, Model

# Tolerance: of the largest width and of the error: a width below both is noise on a flat set
THIN, NOISE_WIDTH = 0.05, 3.0


def fit(matches: Matches) -> MatrixMap:
    """As a correction, so that directions in which the points have no extent keep the similarity."""
    points, partners = matches[:2]
    linear, span = similarity.fit(matches).matrix[:-1, :-1].T, filled_directions(points, partners)
    return MatrixMap.linear(linear + span @ np.linalg.lstsq(points @ span, partners - points @ linear, rcond=FLAT)[0])


def filled_directions(points: Floats, partners: Floats) -> Floats:
    """As columns, the principal axes along which standardised points spread enough to determine an affine part."""
    errors = partners - points @ np.linalg.lstsq(points, partners, rcond=FLAT)[0]
    noise = np.linalg.norm(errors) / np.sqrt(points.shape[1])
    _, widths, axes = np.linalg.svd(points, full_matrices=False)
    return axes[widths > np.clip(NOISE_WIDTH * noise, FLAT * widths[0], THIN * widths[0])].T


MODEL = Model(fit=fit, min_matches=lambda d: d + 1, stretches=True)
