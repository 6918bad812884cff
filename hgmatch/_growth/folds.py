"""Find where a warp has folded over. Real things bend, but no part of them turns into its mirror image."""

import numpy as np

from .._inputs.scene import Scene
from .hypothesis import Hypothesis

NEIGHBOURS = 6  # with the point itself: enough to show a handedness in space, few enough to lie on one limb
THICK = 0.02  # the least variance across a neighbourhood, over the whole, at which its handedness is no accident


def folded(scene: Scene, found: Hypothesis) -> float:
    """The number of matches around which the warp is mirrored, relative to the whole. Each counts by how clearly."""
    sources, targets, _ = found.sure
    partner = np.full(len(scene.source), -1)
    partner[sources] = targets
    around = np.column_stack([sources, scene.source.neighbours[sources, :NEIGHBOURS]])
    has_partner = (partner[around] >= 0)[:, :, None]
    before, after = scene.source.xy[around], scene.target.xy[partner[around]]
    before, after = (
        (xy - (xy * has_partner).sum(axis=1, keepdims=True) / has_partner.sum(axis=1, keepdims=True)) * has_partner
        for xy in (before, after)
    )
    cross, first, second = (a.swapaxes(1, 2) @ b for a, b in ((before, after), (before, before), (after, after)))
    d = before.shape[2]
    volumes = [
        np.maximum(np.linalg.det(own), THICK * (np.trace(own, axis1=1, axis2=2) / d) ** d) for own in (first, second)
    ]
    agreement = np.linalg.det(cross) * np.linalg.det(found.turn) / np.sqrt(volumes[0] * volumes[1] + 1e-300)
    return float(np.maximum(-agreement, 0).sum())
