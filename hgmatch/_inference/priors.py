"""What the user's guess, noise level and known pairs say about a hypothesis."""

import numpy as np

from .._core.refine.alignment import TYPICAL_NOISE
from .._inputs.scene import Scene
from .._refine.hypothesis import Hypothesis
from .._support.types import Mask

CONTRADICTED = -10.0  # log odds for a hypothesis that cannot hold a known pair
WITHIN = 5.0  # standard deviations of a badly placed point,
TAIL_WIDTH = 6.0  # whose variance is so many times the others'
ROUGHLY = 0.7  # the standard deviation of the logarithm of the true noise about the user's
UNTELLING = 2.0  # a smaller refund says little, since nobody knows the noise of a bent shape that well
SMALLNESS = 0.7  # the power of the noise to which the prior of `_core.refine.alignment` is proportional
TRUST = 0.9  # the probability that a hint is right
GUESS_WIDTH = 4.0  # a guess that is off by some distance has narrowed each parameter to so many times that


def has_knowledge(scene: Scene) -> bool:
    return scene.guess is not None or scene.settings.noise is not None or len(scene.pair.known) > 0


def prior_of(scene: Scene, found: Hypothesis) -> float:
    """The log odds that follow from what the user has said."""
    prior = 0.0
    if scene.guess is not None:
        prior += _nearness(scene, found)
    if scene.settings.noise is not None:
        prior += _noise_level(scene, found)
    if len(scene.pair.known) and contradicts(scene, found).any():
        prior += CONTRADICTED
    return prior


def contradicts(scene: Scene, found: Hypothesis) -> Mask:
    """For each known pair, whether the hypothesis puts the point clearly elsewhere."""
    sources, targets = scene.known
    places = np.minimum(np.searchsorted(found.points, sources), len(found.points) - 1)
    squares = np.square(found.expected[places] - scene.target.xy[targets]).sum(axis=1)
    return (found.points[places] != sources) | (
        squares > WITHIN**2 * TAIL_WIDTH * (found.noise**2 + found.spread[places])
    )


def _nearness(scene: Scene, found: Hypothesis) -> float:
    """Evidence charges for a pose as if it could be anywhere. A guess refunds that, the more the nearer it is."""
    assert scene.guess is not None
    model, d, count = scene.settings.model, scene.dims, max(found.n_expected, 1)
    weights = np.bincount(np.searchsorted(found.points, found.links.sources), found.links.weights, len(found.points))
    squares = np.square(found.expected - scene.guess[found.points]).mean(axis=1) @ (weights + 1e-9) / count
    width = GUESS_WIDTH * np.sqrt(squares + found.noise**2 / count)
    radius = np.sqrt(found.expected.var(axis=0).sum())
    n_angles = model.rotates * d * (d - 1) / 2 + model.scales
    refund = d * np.log1p(3 / width) + n_angles * np.log1p(
        np.pi * radius / (width + np.pi * found.nonrigidity * radius)
    )
    return float(np.logaddexp(refund + np.log(TRUST / GUESS_WIDTH), np.log(1 - TRUST)))


def _noise_level(scene: Scene, found: Hypothesis) -> float:
    """Evidence charges for finding a small noise level. The user's refunds that, if the fit is as tight."""
    assert scene.settings.noise is not None
    # In the target's units, which are those of our source if the sets are swapped.
    own = (
        found.relative_noise * scene.source.spacing * scene.source.unit
        if scene.swapped
        else found.noise * scene.target.unit
    )
    surprise = np.square(max(np.log(own) - np.log(float(scene.settings.noise)) - ROUGHLY, 0) / ROUGHLY) / 2
    broad = min(found.relative_noise * max(scene.settings.noise / own, 1) / TYPICAL_NOISE, 1) ** SMALLNESS
    return max(float(-np.log(broad) - surprise) - UNTELLING, 0)
