"""Choose partners under heavy noise, when nearly every point has one.

Which of several near targets is whose then depends on points far along a chain. Belief propagation is too local for
that, and Sinkhorn's scaling and a linear assignment are not.
"""

import numpy as np

from .._core.inference.ranking import DECISIVE
from .._core.linalg.regression import warp_basis
from .._core.refine.alignment import BEND_LENGTH, N_BENDS
from .._core.solvers.balance import balance
from .._inputs.scene import Scene
from .._refine.hypothesis import Hypothesis, Links
from .._refine.refiner import WHOLE_UP_TO
from .._solvers.rounding import best_one_to_one
from .._support.distances import squared_distances
from .._support.types import Floats, Ints
from .posterior import Verdict

BLURRED = 0.2  # noise in spacings from which many points have several plausible partners
SMEARED, LOST = 0.35, 0.4  # and from which a missing partner looks like a displaced one, with max_shift and without
WITH_TAIL = 1.5  # the variance of the noise with its heavy tail, over that without
BEND = 0.15  # its prior amplitude, in radii: on the stiff side, as a supple warp would follow the noise
REFITS, SWEEPS = 10, 20
FLOOR = 1e-9  # on a pair's weight, so that a stray point can still be scaled
CHOICES = 24  # nearest targets of each point under ``max_shift``; further ones are never its partner
SIGNIFICANT = 2.0  # variances of the noise that each parameter of a fitted motion must save, to replace the guess


def assign_blurred(scene: Scene, verdict: Verdict) -> tuple[Links, Floats] | None:
    """A partner for each point and the confidence of each pair, if the noise calls for that."""
    leader, links, n = verdict.leader, verdict.links, len(scene.source)
    is_complete = leader.n_expected > len(leader.points) - 1
    is_open = (
        scene.pair.gate and leader.log_bayes_factor < DECISIVE / 2
    )  # few points cannot show how large their noise is
    limit = BLURRED if is_complete else SMEARED if scene.pair.gate else LOST
    if not len(links.weights) or (leader.relative_noise < limit and not is_open):
        return None
    if scene.pair.gate:
        partner = _within_reach(scene, leader)
    elif scene.is_even and len(leader.points) == n <= WHOLE_UP_TO:
        targets = np.unique(links.targets)
        expected = _refit(scene, leader, targets) if scene.settings.model.deforms else leader.expected
        partner = _assign(scene, leader, expected, np.broadcast_to(targets, (n, len(targets))), None)[0]
    else:
        return None
    sources = np.flatnonzero(partner >= 0)
    confidence = np.bincount(links.sources, verdict.confidence * (partner[links.sources] == links.targets), n)
    return Links(sources, partner[sources], np.ones(len(sources))), confidence[sources].astype(float)


def _within_reach(scene: Scene, leader: Hypothesis) -> Ints:
    """Around where the leader puts the points or, unless that is clearly better, where the user does."""
    assert scene.guess is not None and scene.settings.max_shift is not None
    moved, d = scene.guess.copy(), scene.guess.shape[1]
    moved[leader.points] = leader.expected
    if (
        leader.nonrigidity and leader.log_bayes_factor < DECISIVE / 3
    ):  # such a bend has followed the noise, and only its shift counts
        moved = scene.guess + (moved - scene.guess)[leader.points].mean(axis=0)
    alone = (
        min(scene.settings.max_shift / scene.target.unit, CHOICES * max(leader.noise, BLURRED * scene.target.spacing))
        ** 2
    )
    (fitted, cost), (guessed, plain_cost) = (
        _assign(scene, leader, at, scene.target.tree.query(at, min(CHOICES, len(scene.target)))[1], alone)
        for at in (moved, scene.guess)
    )
    variance = np.square(moved - scene.target.xy[fitted])[fitted >= 0].sum() / max(np.count_nonzero(fitted >= 0) * d, 1)
    return fitted if cost + SIGNIFICANT * d * (d + 1) * variance < plain_cost else guessed


def _assign(scene: Scene, leader: Hypothesis, at: Floats, choices: Ints, alone: float | None) -> tuple[Ints, float]:
    """The cheapest partners among each point's ``choices``, and their cost. Having none costs ``alone``, or much."""
    odds = scene.odds(np.arange(len(at))[:, None], choices)
    sources, places = np.nonzero(odds)
    targets, shape = choices[sources, places], (len(at), len(scene.target))
    costs = np.square(at[sources] - scene.target.xy[targets]).sum(axis=1)
    costs -= 2 * WITH_TAIL * leader.noise**2 * np.log(odds[sources, places])
    gains = np.maximum(
        (costs.max(initial=0) + len(at) * np.ptp(np.r_[costs, 0]) if alone is None else alone) - costs, 0
    )
    partner = best_one_to_one(sources, targets, gains, shape)
    return partner, -float(gains[partner[sources] == targets].sum())


def _refit(scene: Scene, found: Hypothesis, numbers: Ints) -> Floats:
    """Where the points go under a smooth warp that is fitted to a balanced soft assignment to these targets."""
    expected, (n, d), m, targets = found.expected, scene.source.xy.shape, len(numbers), scene.target.xy[numbers]
    basis = warp_basis(scene.source.xy, min(N_BENDS, n), BEND_LENGTH)[:, :n].T
    odds, variance = scene.odds(found.points[:, None], numbers), WITH_TAIL * found.noise**2
    ridge = np.full(basis.shape[1], FLOOR)
    ridge[1 + d :] = variance / (BEND**2 * expected.var(axis=0).sum())
    fit = np.linalg.solve(basis.T @ basis + np.diag(ridge), basis.T)
    starts, columns = np.arange(n + 1, dtype=np.int32) * m, np.tile(np.arange(m, dtype=np.int32), n)
    for _ in range(REFITS):
        weights = (odds * np.exp(squared_distances(expected, targets) / (-2 * variance))).ravel() + FLOOR
        shares = balance(starts, columns, weights, np.ones(m), True, m == n, SWEEPS, 0).reshape(n, m)
        expected = basis @ (fit @ (shares @ targets / shares.sum(axis=1, keepdims=True)))
    return expected
