"""The evidence that an overlay earns on this target whether or not the sets are related."""

import numpy as np

from .._growth.hypothesis import Hypothesis
from .._inputs.scene import Scene

BLURRED = 0.3  # noise, in spacings, at which any two sets of like outline and spacing can be laid on each other
SIGNIFICANT = 2.2  # standard errors by which such an overlay must beat chance
CLOUD_THICKNESS = 0.25  # of its radius: a neighbourhood in a cloud is seldom thinner
SAMPLE = 500  # matches; they fix the mean thinness well enough


def by_chance(scene: Scene, found: Hypothesis) -> float:
    """Evidence takes the targets around each to lie at random in a ball, and so is too high in two ways.

    Where they lie on a curve or a surface, they are denser than that. And where the noise is so large that each point
    finds some target, each match adds an error of about 1 that no density describes.
    """
    target, count = scene.target, found.links.weights.sum()
    error = np.sqrt(count) * min(found.relative_noise / BLURRED, 1) ** 2
    targets = found.sure.targets[:: len(found.sure.targets) // SAMPLE + 1]
    if scene.dims < target.xy.shape[1] or scene.dims > 3 or not len(targets):
        return float(SIGNIFICANT * error)
    around = target.xy[np.column_stack([targets, target.neighbours[targets]])]
    around -= around.mean(axis=1, keepdims=True)
    thickness = np.linalg.svd(around, compute_uv=False)[:, 1:] / np.sqrt(around.shape[1])
    thinness = CLOUD_THICKNESS * target.distances[targets, -1:] / np.maximum(thickness, found.noise)
    return float(SIGNIFICANT * error + np.log(np.maximum(thinness, 1)).sum() * len(found.sure.targets) / len(targets))
