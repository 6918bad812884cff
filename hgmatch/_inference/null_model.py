"""What a hypothesis scores between *unrelated* sets like these: C of doc/model.md, equation 12.

A log Bayes factor is computed against targets that lie at random. Real ones keep their distance, cluster, or lie along
curves, and then a wrong transformation scores too, in proportion to its number of matches.
"""

from math import sqrt

from .._core.inference.hypothesis import Hypothesis
from .._core.inference.pattern import pattern_odds
from .._core.refine.alignment import TYPICAL_NOISE
from .._inputs.point_set import unit_ball
from .._inputs.scene import Scene
from .pixels import most_log_bayes_factor

NULL_ERRORS = 1.2  # Tolerance: standard errors that a hypothesis may score above the mean of the null model


def null_score(scene: Scene, found: Hypothesis) -> float:
    """Equation 12. It is never negative."""
    apart, crowded, thin = pattern_odds(scene.geometry, found, unit_ball(scene.dims))
    # Only a noisy fit profits from gaps and small clusters, but any fit along a curve finds the targets denser.
    per_match = max(sqrt(blur(found)) * max(apart, crowded), thin)
    score = per_match * found.n_matches + NULL_ERRORS * standard_error(found)
    return max(score, found.log_bayes_factor - most_log_bayes_factor(scene, found))


def blur(found: Hypothesis) -> float:
    """From 0 for an exact fit to 1 for one so noisy that every point finds some target under any transformation."""
    return min(found.relative_noise / TYPICAL_NOISE, 1) ** 2


def standard_error(found: Hypothesis) -> float:
    """Of the log Bayes factor: under heavy noise, each match adds an error of about 1 that no density describes."""
    return sqrt(found.n_expected) * blur(found)


def thinness(scene: Scene, found: Hypothesis) -> float:
    """The log Bayes factor that each match owes to the target's lying along curves or surfaces."""
    return pattern_odds(scene.geometry, found, unit_ball(scene.dims))[2]
