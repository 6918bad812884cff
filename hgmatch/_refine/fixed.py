"""The hypothesis that some points go where a fit has put them, weighed as one that has grown under one map."""

from math import lgamma, log

from .._core.inference.association import Association
from .._inputs.scene import Scene
from .._support.types import Floats, Ints
from .hypothesis import Hypothesis

TAIL_WIDTH, ROUNDS = 6.0, 20


def fixed_at(
    scene: Scene, points: Ints, centre: Floats, spread: Floats | float, noise: float, spacing: float, count: float
) -> Hypothesis:
    """Let all points compete for the targets. About ``count`` have a partner. The caller adds the turn and the flex."""
    association, n, m = Association.at(scene.geometry, points, centre, spread), len(points), len(scene.target)
    tail_width = min(TAIL_WIDTH, 1 + (spacing / noise) ** 2 / 2)
    for again in False, True:
        odds = (count + 4) / (max(n - count, 0) + 0.5) * m / (max(m - count, 0) + 0.7)
        evidence = association.run(noise**2, tail_width, odds, ROUNDS, again=again) - association.expected * log(odds)
        count = min(association.expected, n, m)
    found = Hypothesis.of(association, points, noise, noise / spacing)
    # The prior on how many points have partners, and which; and on the pose, which is one of about n m.
    evidence += lgamma(count + 1) + lgamma(n - count + 1) - lgamma(n + 2)
    found.log_bayes_factor = evidence + lgamma(m - count + 1) - lgamma(m + 1) + count * log(m) - 2 * log(n * m)
    return found
