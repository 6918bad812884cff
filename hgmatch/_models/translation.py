"""A translation alone."""

import numpy as np

from .model import Matches, MatrixMap, Model


def fit(matches: Matches) -> MatrixMap:
    return MatrixMap.linear(matches.true_scale * np.eye(matches.points.shape[1]))


MODEL = Model(fit=fit, min_matches=lambda d: 1, rotates=False, scales=False)
