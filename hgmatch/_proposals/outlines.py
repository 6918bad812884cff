"""Proposals that lay the whole source over the whole target: right if both show one whole object.

They need no precise triangle, so they serve outlines whose noise is as large as the distance between their points.
"""

from collections.abc import Iterator

import numpy as np

from .._inputs.scene import Scene
from .._refine.seeds import Seeds, Start
from .._support.types import Floats
from .proposal import Proposal, State

OUTLINE_NOISE = 0.15  # Prior, in radii: how far the outlines of two views of one object differ
FROM_OUTLINE = Start(OUTLINE_NOISE, affine=0.45, deformation=0.25, gate=np.inf, least_share=0.2)  # Prior
N_ROTATIONS = 12  # Budget: a refinement recovers from half the angle between two of them


def from_outlines(state: State) -> Iterator[Proposal]:
    """Centre on centre, in each orientation and, if the model allows, stretched to the target's proportions."""
    scene, source, target = state.scene, state.scene.source, state.scene.target
    rotated = source.xy @ _rotations(scene)
    if scene.settings.model.stretches and scene.dims == source.xy.shape[1]:
        variances, axes = np.linalg.eigh(rotated.swapaxes(1, 2) @ rotated / len(source))
        whitening = axes / np.sqrt(np.maximum(variances, 1e-12))[:, None] @ axes.swapaxes(1, 2)
        rotated = rotated @ whitening * target.widths
    start = FROM_OUTLINE._replace(noise=OUTLINE_NOISE / source.spacing)
    yield Proposal([Seeds.at(np.arange(len(source)), rotated, start)])


def _rotations(scene: Scene) -> Floats:
    """(k, d, d) rotations of row vectors that the user allows, in even steps about one axis."""
    source, settings, d = scene.source, scene.settings, scene.source.xy.shape[1]
    if not settings.model.rotates:
        return scene.upright[None]
    # In space there are too many to try, so trust the most distinct principal axis, and roll about it.
    p, q = (1, 2) if d > 2 and source.widths[0] * source.widths[2] > source.widths[1] ** 2 else (0, 1)
    angles = 2 * np.pi * np.arange(N_ROTATIONS) / N_ROTATIONS
    rotations = np.tile(np.eye(d), (N_ROTATIONS, 1, 1))
    rotations[:, p, p] = rotations[:, q, q] = np.cos(angles)
    rotations[:, p, q], rotations[:, q, p] = np.sin(angles), -np.sin(angles)
    if d > 2:
        rotations = np.r_[rotations, rotations * np.r_[-1, 1, -1, np.ones(d - 3)]]
    if settings.allow_reflection:
        rotations = np.r_[rotations, rotations * np.r_[np.ones(d - 1), -1]]
    if settings.max_rotation is None:
        return rotations
    return np.array([scene.upright, *filter(scene.allows, rotations)])
