"""What the user's guess, noise level and known pairs say about a hypothesis: equation 11 of doc/model.md."""

import numpy as np

from .._core.inference.association import TAIL_WIDTH
from .._core.inference.hypothesis import Hypothesis
from .._core.refine.alignment import SMALLNESS, TYPICAL_NOISE
from .._inputs.scene import Scene
from .._support.types import Mask

CONTRADICTED = -10.0  # Prior: log odds for a hypothesis that cannot hold a known pair
CONTRADICTION = 5.0  # Tolerance: standard deviations of the errors' tail, beyond which it cannot
NOISE_DOUBT = 0.7  # Prior: the standard deviation of the logarithm of the true noise about the user's
UNTELLING = 2.0  # Tolerance: smaller log odds say little, since nobody knows the noise of a deformed shape that well
TRUST = 0.9  # Prior: the probability that a guess is right
GUESS_WIDTH = 4.0  # Prior: a guess that is off by some distance has narrowed each parameter to so many times that


def has_knowledge(scene: Scene) -> bool:
    return scene.guess is not None or scene.settings.noise is not None or len(scene.pair.known) > 0


def log_prior(scene: Scene, found: Hypothesis) -> float:
    """The log odds that follow from what the user has said."""
    prior = 0.0
    if scene.guess is not None:
        prior += _from_guess(scene, found)
    if scene.settings.noise is not None:
        prior += _from_noise(scene, found)
    if len(scene.pair.known) and unheld_pairs(scene, found).any():
        prior += CONTRADICTED
    return prior


def unheld_pairs(scene: Scene, found: Hypothesis) -> Mask:
    """For each known pair, whether the hypothesis does not cover the point, or puts it clearly elsewhere."""
    sources, targets = scene.known
    places = np.minimum(np.searchsorted(found.points, sources), len(found.points) - 1)
    squares = np.square(found.predicted[places] - scene.target.xy[targets]).sum(axis=1)
    return (found.points[places] != sources) | (
        squares > CONTRADICTION**2 * TAIL_WIDTH * (found.noise**2 + found.variance[places])
    )


def _from_guess(scene: Scene, found: Hypothesis) -> float:
    """The log of the pose's prior density near the guess, over the uniform one that equation 7 assumes.

    Each of the d shifts, and each angle and the scale, gains the log of its whole range over the guess's width.
    """
    assert scene.guess is not None
    model, d, count = scene.settings.model, scene.dims, max(found.n_expected, 1)
    weights = np.bincount(np.searchsorted(found.points, found.links.sources), found.links.weights, len(found.points))
    squares = np.square(found.predicted - scene.guess[found.points]).mean(axis=1) @ (weights + 1e-9) / count
    width = GUESS_WIDTH * np.sqrt(squares + found.noise**2 / count)
    radius = np.sqrt(found.predicted.var(axis=0).sum())
    n_angles = model.rotates * d * (d - 1) / 2 + model.scales
    gain = d * np.log1p(3 / width) + n_angles * np.log1p(np.pi * radius / (width + np.pi * found.nonrigidity * radius))
    return float(np.logaddexp(gain + np.log(TRUST / GUESS_WIDTH), np.log(1 - TRUST)))


def _from_noise(scene: Scene, found: Hypothesis) -> float:
    """The log of the noise's prior density near the user's level, over that of equation 8. Never negative."""
    assert scene.settings.noise is not None
    own = found.noise * scene.target.unit  # in the units of the user's target
    if scene.swapped:
        own = found.relative_noise * scene.source.spacing * scene.source.unit
    surprise = np.square(max(np.log(own) - np.log(float(scene.settings.noise)) - NOISE_DOUBT, 0) / NOISE_DOUBT) / 2
    broad = min(found.relative_noise * max(scene.settings.noise / own, 1) / TYPICAL_NOISE, 1) ** SMALLNESS
    return max(float(-np.log(broad) - surprise) - UNTELLING, 0)
