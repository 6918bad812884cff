"""Where hypotheses start."""

import numpy as np

from .._core.proposals.seeds import agreeing_groups
from .._inputs.scene import Scene
from .._refine.hypothesis import Seeds, Start
from .._support.types import Floats, Ints
from .._tensor.packed import Tensor

TOLERANCE = 0.25  # the change of proportions within which a match supports a triangle
SUPPORTERS = 3  # beside the d + 1 matches that fix an affine map; farther ones agree by chance too often
MAX_SEEDS = 60  # later ones are mostly pieces of earlier ones
FROM_SOLVER = Start(noise=0.3, affine=0.3, bend=0.25)
# A seed does not tell its noise. A loose start loses an exact seed among crowded targets, so it is also tried tightly.
TIGHT, TIGHTER = (FROM_SOLVER._replace(noise=FROM_SOLVER.noise / factor) for factor in (3, 10))
FROM_POSE = Start(noise=0.1, affine=0.3, bend=0.05)  # a probe has shown that the warp is nearly straight
EXACT = 0.03  # in spacings: a seed that fits a similarity so well is first grown as one
LOOSEN = 1.5  # the factor on the noise that some matches show, for a new start
STRAIGHT = Start(np.inf, 0, 0, max_misfit=EXACT, per_misfit=LOOSEN)
GROUP_STARTS = STRAIGHT, FROM_SOLVER, TIGHT, TIGHTER
POSE_STARTS = STRAIGHT._replace(max_misfit=FROM_SOLVER.noise), FROM_POSE._replace(per_misfit=LOOSEN)

N_TURNS = 12  # a hypothesis recovers from half the angle between two of them


def from_answer(tensor: Tensor, indices: Ints, patch: Ints, seen_at: Floats, target: Floats) -> Seeds:
    """Small groups of the solver's matches that agree on a similarity, the best supported first."""
    triangles, size = tensor.entries.held(tensor.candidates, indices), target.shape[1] + 1 + SUPPORTERS
    return Seeds(*agreeing_groups(seen_at, target, patch, indices, triangles, TOLERANCE, size, MAX_SEEDS))


def from_outlines(scene: Scene) -> Seeds:
    """The source laid over the whole target, in each orientation: right if both show one whole object."""
    source, target = scene.source, scene.target
    turned = source.xy @ turns(scene, N_TURNS)
    if scene.settings.model.stretches and scene.dims == source.xy.shape[1]:
        strengths, axes = np.linalg.eigh(turned.swapaxes(1, 2) @ turned / len(source))
        turned = turned @ (axes / np.sqrt(np.maximum(strengths, 1e-12))[:, None] @ axes.swapaxes(1, 2)) * target.widths
    return Seeds.at(np.arange(len(source)), turned)


def turns(scene: Scene, count: int) -> Floats:
    """Turns of row vectors that the user allows, in ``count`` steps about one axis."""
    source, settings = scene.source, scene.settings
    d, angles = source.xy.shape[1], 2 * np.pi * np.arange(count) / count
    # In space there are too many to try, so trust the most distinct principal axis, and roll about it.
    p, q = (1, 2) if d > 2 and source.widths[0] * source.widths[2] > source.widths[1] ** 2 else (0, 1)
    turns = np.tile(np.eye(d), (count, 1, 1))
    turns[:, p, p] = turns[:, q, q] = np.cos(angles)
    turns[:, p, q], turns[:, q, p] = np.sin(angles), -np.sin(angles)
    if d > 2:
        turns = np.r_[turns, turns * np.r_[-1, 1, -1, np.ones(d - 3)]]
    if settings.allow_reflection:
        turns = np.r_[turns, turns * np.r_[np.ones(d - 1), -1]]
    if settings.max_rotation is None and settings.model.rotates:
        return turns
    return np.array([scene.upright, *filter(scene.allows, turns if settings.model.rotates else ())])
