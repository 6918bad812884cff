"""A homography: how a plane moves between two pinhole cameras (Hartley and Zisserman, 2004, chapter 4)."""

import numpy as np

from . import affine
from .model import Matches, MatrixMap, Model

STEPS = 10  # Budget: of Gauss-Newton on the distances in the target, from the affine fit; it needs about five
RIDGE = 1e-9  # Tolerance: keeps what the points do not fix, as when they lie on a line, at the affine fit
NEAREST = 0.05  # Tolerance: of the centre's depth: a step that brings a match nearer to the horizon has overshot


def fit(matches: Matches) -> MatrixMap:
    matrix = affine.fit(matches).matrix
    points = np.column_stack([matches.points, np.ones(len(matches.points))])
    for _ in range(STEPS):
        scaled = points / (points @ matrix[2])[:, None]
        images = scaled @ matrix[:2].T
        slopes = np.zeros((len(points), 2, 8))
        slopes[:, 0, :3] = slopes[:, 1, 3:6] = scaled
        slopes[:, :, 6:] = -images[:, :, None] * scaled[:, None, :2]
        jacobian = slopes.reshape(-1, 8)
        normal = jacobian.T @ jacobian + RIDGE * len(points) * np.eye(8)
        step = np.append(np.linalg.solve(normal, jacobian.T @ (matches.partners - images).ravel()), 0).reshape(3, 3)
        while (points @ (matrix + step)[2]).min() < NEAREST:
            step /= 2
        matrix = matrix + step
    return MatrixMap(matrix)


MODEL = Model(fit=fit, min_matches=lambda d: 4, stretches=True, deforms=True, own_parameters=4, dimensions=2)
