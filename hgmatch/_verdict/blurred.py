"""Choose partners under heavy noise, when every point has one.

Which of several near targets is whose then depends on points far along a chain. Belief propagation is too local for
that, and Sinkhorn's scaling and a linear assignment are not.
"""

import numpy as np

from .._core.balance import balance
from .._growth.hypothesis import Hypothesis, Links
from .._growth.region import Region
from .._support.distances import squared_distances
from .._support.types import Floats
from .filling import cheapest
from .weighing import Verdict

BLURRED = 0.2  # noise in spacings from which many points have several plausible partners
SMEARED = 0.4  # and from which a missing partner can no longer be told from a displaced one
WITH_TAIL = 1.5  # the variance of the noise with its heavy tail, over that without
BEND = 0.15  # its prior amplitude, in radii: on the stiff side, as a supple warp would follow the noise
REFITS, SWEEPS = 10, 20
FLOOR = 1e-9  # on a pair's weight, so that a stray point can still be scaled


def is_blurred(found: Hypothesis) -> bool:
    is_complete = found.links.weights.sum() > len(found.points) - 1
    return len(found.links.weights) > 0 and found.relative_noise > (BLURRED if is_complete else SMEARED)


def assign_all(region: Region, verdict: Verdict) -> tuple[Links, Floats]:
    """A partner for each point, and the confidence of each pair. ``region`` is the whole source."""
    links, n = verdict.links, len(region.points)
    targets = np.unique(links.targets)
    xy = region.scene.target.xy[targets]
    expected = _refit(region, verdict.leader, xy) if len(region.basis) > 1 + xy.shape[1] else verdict.leader.expected
    costs = squared_distances(expected, xy)
    rows, columns = np.nonzero(region.scene.odds(region.points[:, None], targets))
    chosen = cheapest(rows, columns, costs[rows, columns], costs.shape)
    sources, partner = np.flatnonzero(chosen >= 0), np.where(chosen >= 0, targets[chosen], -1)
    confidence = np.bincount(links.sources, verdict.confidence * (partner[links.sources] == links.targets), n)
    return Links(sources, partner[sources], np.ones(len(sources))), confidence[sources]


def _refit(region: Region, found: Hypothesis, targets: Floats) -> Floats:
    """Where the points go under a smooth warp that is fitted to a balanced soft assignment."""
    expected, (n, d), m = found.expected, region.xy.shape, len(targets)
    basis = region.basis[:, :n].T
    variance = WITH_TAIL * found.noise**2
    ridge = np.full(basis.shape[1], FLOOR)
    ridge[1 + d :] = variance / (BEND**2 * expected.var(axis=0).sum())
    fit = np.linalg.solve(basis.T @ basis + np.diag(ridge), basis.T)
    starts, columns = np.arange(n + 1, dtype=np.int32) * m, np.tile(np.arange(m, dtype=np.int32), n)
    for _ in range(REFITS):
        weights = np.exp(squared_distances(expected, targets) / (-2 * variance)).ravel() + FLOOR
        shares = balance(starts, columns, weights, np.ones(m), True, m == n, SWEEPS, 0).reshape(n, m)
        expected = basis @ (fit @ (shares @ targets / shares.sum(axis=1, keepdims=True)))
    return expected
