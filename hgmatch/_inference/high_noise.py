"""Choose partners under heavy noise, when nearly every point has one: by one linear assignment on squared distances.

The marginals of belief propagation are then too diffuse to choose by. They still give the confidence.
"""

import numpy as np

from .._core.inference.hypothesis import DECISIVE, Hypothesis
from .._inputs.scene import Scene
from .._refine.balanced import WITH_TAIL
from .._refine.propagation import MAX_REGION
from .._solvers.rounding import best_one_to_one
from .._support.types import Floats, Ints

AMBIGUOUS = 0.2  # Tolerance: the noise, in spacings, from which many points have several plausible partners,
DISPLACED = 0.35  # Tolerance: and that from which a missing partner looks like a displaced one
CHOICES = 24  # Budget: nearest targets of each point under ``max_shift``; further ones are never its partner
WORTH_A_PARAMETER = 2.0  # Tolerance: noise variances that each fitted parameter must save (Akaike's criterion)


def is_needed(scene: Scene, best: Hypothesis) -> bool:
    """Whether the noise is so heavy, and either ``max_shift`` or the sets' sizes say that most points have partners."""
    if not (scene.settings.one_to_one and best.n_expected):
        return False
    is_complete = best.n_expected > len(best.points) - 1
    is_noisy = best.relative_noise >= (AMBIGUOUS if is_complete else DISPLACED)
    if scene.pair.gate:
        return is_noisy or best.log_bayes_factor < DECISIVE / 2  # few points cannot show how large their noise is
    return is_noisy and scene.has_similar_sizes and len(best.points) == len(scene.source) <= MAX_REGION


def assign_among(scene: Scene, best: Hypothesis, predicted: Floats, targets: Ints) -> Ints:
    """The partner, or -1, of each source point at ``predicted`` (n, d): as many of these targets as possible."""
    return _assign(scene, best, predicted, np.broadcast_to(targets, (len(predicted), len(targets))), None)[0]


def assign_within_reach(scene: Scene, best: Hypothesis) -> Ints:
    """Under ``max_shift``: around where the user puts the points, unless the hypothesis is clearly better."""
    assert scene.guess is not None and scene.settings.max_shift is not None
    target, moved, d = scene.target, scene.guess.copy(), scene.guess.shape[1]
    moved[best.points] = best.predicted
    if best.nonrigidity and best.log_bayes_factor < DECISIVE / 3:  # it has followed the noise; only its shift counts
        moved = scene.guess + (moved - scene.guess)[best.points].mean(axis=0)
    reach = min(scene.settings.max_shift / target.unit, CHOICES * max(best.noise, AMBIGUOUS * target.spacing))

    def around(positions: Floats) -> tuple[Ints, float]:
        return _assign(scene, best, positions, target.tree.query(positions, min(CHOICES, len(target)))[1], reach**2)

    (fitted, fitted_cost), (guessed, guessed_cost) = around(moved), around(scene.guess)
    variance = np.square(moved - target.xy[fitted])[fitted >= 0].sum() / max(np.count_nonzero(fitted >= 0) * d, 1)
    return fitted if fitted_cost + WORTH_A_PARAMETER * d * (d + 1) * variance < guessed_cost else guessed


def _assign(scene: Scene, best: Hypothesis, at: Floats, choices: Ints, alone: float | None) -> tuple[Ints, float]:
    """The cheapest partners among each point's (n, k) ``choices``, and their cost.

    Having no partner costs ``alone`` or, if that is None, more than any other change could save.
    """
    odds = scene.odds(np.arange(len(at))[:, None], choices)
    sources, places = np.nonzero(odds)
    targets = choices[sources, places]
    costs = np.square(at[sources] - scene.target.xy[targets]).sum(axis=1)
    costs -= 2 * WITH_TAIL * best.noise**2 * np.log(odds[sources, places])
    if alone is None:
        alone = costs.max(initial=0) + len(at) * np.ptp(np.r_[costs, 0])
    gains = np.maximum(alone - costs, 0)
    partner = best_one_to_one(sources, targets, gains, (len(at), len(scene.target)))
    return partner, -float(gains[partner[sources] == targets].sum())
