"""Refit a deformation to a balanced soft assignment, as robust point matching does (Chui and Rangarajan, 2003).

Under heavy noise, and if every point has a partner, which target is whose depends on points far along a chain. Belief
propagation is too local for that, and Sinkhorn's scaling is not.
"""

import numpy as np

from .._core.inference.hypothesis import Hypothesis
from .._core.linalg.regression import warp_basis
from .._core.refine.alignment import KERNEL_LENGTH, N_MODES
from .._core.solvers.balance import balance
from .._inputs.scene import Scene
from .._support.distances import squared_distances
from .._support.types import Floats, Ints

WITH_TAIL = 1.5  # Prior: the variance of equation 2's errors, over that of their core alone
BALANCED_AMPLITUDE = 0.15  # Prior, in radii: on the stiff side, as a flexible deformation would follow the noise
BALANCED_REFITS, SINKHORN_SWEEPS = 10, 20  # Budget
LEAST_WEIGHT = 1e-9  # Tolerance: of a pair, so that an outlier's row can still be scaled


def balanced_fit(scene: Scene, found: Hypothesis, targets: Ints) -> Floats:
    """Where all source points go, (n, d), under the smooth fit that spreads them evenly over these targets."""
    (n, d), m = scene.source.xy.shape, len(targets)
    predicted, positions = found.predicted, scene.target.xy[targets]
    basis = warp_basis(scene.source.xy, min(N_MODES, n), KERNEL_LENGTH)[:, :n].T
    odds, variance = scene.odds(found.points[:, None], targets), WITH_TAIL * found.noise**2
    ridge = np.full(basis.shape[1], LEAST_WEIGHT)
    ridge[1 + d :] = variance / (BALANCED_AMPLITUDE**2 * predicted.var(axis=0).sum())
    smoother = np.linalg.solve(basis.T @ basis + np.diag(ridge), basis.T)
    starts, columns = np.arange(n + 1, dtype=np.int32) * m, np.tile(np.arange(m, dtype=np.int32), n)
    for _ in range(BALANCED_REFITS):
        weights = (odds * np.exp(squared_distances(predicted, positions) / (-2 * variance))).ravel() + LEAST_WEIGHT
        shares = balance(starts, columns, weights, np.ones(m), True, m == n, SINKHORN_SWEEPS, 0).reshape(n, m)
        predicted = basis @ (smoother @ (shares @ positions / shares.sum(axis=1, keepdims=True)))
    return predicted
