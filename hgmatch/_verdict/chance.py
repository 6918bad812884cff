"""The evidence that an overlay earns on this target whether or not the sets are related.

Evidence takes the targets near each to lie at random in a ball. Here the target's own pattern corrects that.
"""

import numpy as np

from .._growth.hypothesis import Hypothesis
from .._inputs.point_set import unit_ball
from .._inputs.scene import Scene

BLURRED = 0.3  # noise, in spacings, at which every point of any overlay finds some target
SIGNIFICANT = 1.2  # standard errors by which an overlay must beat chance
CLOSEST = 0.05  # the share of the targets that may be nearer to another than the rest keep apart
CLOUD_THICKNESS = 0.21  # of its radius: a neighbourhood in a cloud is seldom thinner
SAMPLE = 500  # matches; they fix a mean well enough


def blur(found: Hypothesis) -> float:
    """From 0 for a precise overlay to 1 for one whose noise is as wide as the gaps."""
    return min(found.relative_noise / BLURRED, 1) ** 2


def standard_error(found: Hypothesis) -> float:
    """Of the evidence: under blur, each match adds an error of about 1 that no density describes."""
    return float(np.sqrt(found.links.weights.sum()) * blur(found))


def by_chance(scene: Scene, found: Hypothesis) -> float:
    target, targets = scene.target, found.sure.targets[:: len(found.sure.targets) // SAMPLE + 1]
    if not len(targets):
        return SIGNIFICANT * standard_error(found)
    # Points that keep their distance leave an empty ball around each, and a blurred overlay of others predicts that.
    empty = unit_ball(scene.dims) * target.distances[targets, 0] ** scene.dims * scene.density[targets]
    apart = np.sort(empty)[int(CLOSEST * len(targets))] / 2
    # So it does of clusters that are too small for the density to show, as the second nearest neighbours do.
    second = np.maximum(target.distances[targets, 1], 2 * found.noise)
    crowded = np.log(1.5 / (unit_ball(scene.dims) * second**scene.dims * scene.density[targets])).mean()
    per_match = np.sqrt(blur(found)) * max(apart, crowded)
    if scene.dims == target.xy.shape[1] <= 3:  # on a curve or a surface, targets are denser than in a ball
        around = target.xy[np.column_stack([targets, target.neighbours[targets]])]
        around -= around.mean(axis=1, keepdims=True)
        thickness = np.linalg.svd(around, compute_uv=False)[:, 1:] / np.sqrt(around.shape[1])
        thinness = CLOUD_THICKNESS * target.distances[targets, -1:] / np.maximum(thickness, found.noise)
        per_match = max(per_match, np.log(np.maximum(thinness, 1)).sum() / len(targets))
    return float(per_match * len(found.sure.targets) + SIGNIFICANT * standard_error(found))
