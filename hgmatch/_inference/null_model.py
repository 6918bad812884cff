"""The evidence that an overlay earns on this target whether or not the sets are related.

Evidence takes the targets near each to lie at random in a ball. Here the target's own pattern corrects that.
"""

from math import sqrt

from .._core.inference.pattern import pattern_odds
from .._inputs.point_set import unit_ball
from .._inputs.scene import Scene
from .._refine.hypothesis import Hypothesis
from .pixels import most_evidence

BLURRED = 0.3  # noise, in spacings, at which every point of any overlay finds some target
SIGNIFICANT = 1.2  # standard errors by which an overlay must beat chance


def blur(found: Hypothesis) -> float:
    """From 0 for a precise overlay to 1 for one whose noise is as wide as the gaps."""
    return min(found.relative_noise / BLURRED, 1) ** 2


def standard_error(found: Hypothesis) -> float:
    """Of the evidence: under blur, each match adds an error of about 1 that no density describes."""
    return sqrt(found.n_expected) * blur(found)


def thinness(scene: Scene, found: Hypothesis) -> float:
    """The evidence that each match owes to the target's lying along curves."""
    return pattern_odds(scene.geometry, found, unit_ball(scene.dims))[2]


def by_chance(scene: Scene, found: Hypothesis) -> float:
    apart, crowded, thin = pattern_odds(scene.geometry, found, unit_ball(scene.dims))
    # Only a blurred overlay predicts gaps and small clusters, but any one along a curve finds targets denser.
    per_match = max(sqrt(blur(found)) * max(apart, crowded), thin)
    earned = per_match * found.n_sure + SIGNIFICANT * standard_error(found)
    return max(earned, found.log_bayes_factor - most_evidence(scene, found))
