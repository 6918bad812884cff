"""From candidates through a tensor and the solver to groups of matches that are worth growing."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._core.tensor.assembly import drop_forbidden
from .._inputs.scene import Scene
from .._refine.hypothesis import Hypothesis, Seeds, Start
from .._solvers import relax, round_to_indices
from .._solvers.problem import Problem
from .._support.resources import require_memory
from .._support.types import Floats, Ints
from .._tensor.assembly import assemble, pair_triangles
from .._tensor.packed import Tensor, blocks
from .comparisons import Comparison
from .seeds import GROUP_STARTS, POSE_STARTS, from_answer

POSES = 4  # of a ballot, that are grown
TRIANGLE_TURN = 30.0  # degrees that noise and bending add to one triangle's rotation
TRIANGLE_STRETCH = 1.4  # and the factor by which noise changes its size


class Ballot(NamedTuple):
    """Poses that give the points of a probe partners, or -1: (n_poses, n_points)."""

    probe: Ints
    targets: Ints
    scores: Floats


class Solved(NamedTuple):
    """The solver's answer on a tensor: a target, or -1, for each point of the patch."""

    patch: Ints
    tensor: Tensor
    indices: Ints
    n_iter: int


class Proposal(NamedTuple):
    """What an idea has led to."""

    seeds: Seeds | None = None  # the best first
    starts: tuple[Start, ...] = ()  # from each of which a seed is grown
    n_seeds: int = 0  # that are worth it
    solved: Solved | None = None
    later: Iterable[Seeds] = ()  # further seeds, each chosen when those before have grown
    grown: Hypothesis | None = None  # by a growth that takes the solver's whole answer as its seed


def propose(scene: Scene, idea: Comparison | Ballot) -> Proposal:
    if isinstance(idea, Ballot):
        solved = _solve(scene, *_tensor_of_poses(scene, idea))
        return Proposal(
            _elected(idea, solved.indices[solved.patch.searchsorted(idea.probe)]), POSE_STARTS, POSES, solved
        )
    solved = _solve(scene, idea.patch, tensor_of_triangles(scene, idea))
    seeds = from_answer(solved.tensor, solved.indices, *idea[:2], idea.targets.xy) if scene.settings.refine else None
    return Proposal(seeds, GROUP_STARTS, idea.n_seeds, solved)


def tensor_of_triangles(scene: Scene, comparison: Comparison) -> Tensor:
    settings, (patch, xy, triangles, index, s, length, _) = scene.settings, comparison
    n1, n2 = len(patch), len(scene.target)
    pairs = pair_triangles(xy, triangles, index, s, settings.n_threads)
    turn = settings.max_rotation if settings.model.rotates else 0
    is_free = turn is None or (settings.allow_reflection and settings.model.rotates)
    limit = 180.0 if is_free or turn is None else turn + TRIANGLE_TURN
    if index.xy is scene.target.xy and (limit < 180 or scene.rigid_scale):
        min_cosine = np.cos(np.radians(limit)) if limit < 180 else -2.0
        max_stretch = TRIANGLE_STRETCH if scene.rigid_scale else np.inf
        drop_forbidden(xy @ scene.upright * (scene.rigid_scale or 1), index.xy, *pairs, min_cosine, max_stretch)
    if not scene.odds.is_even:
        scene.odds.weigh(patch[pairs.rows].astype(np.int32), *pairs[1:])
    require_memory(5 * n1 * n2, f"The votes of {n1:,} points for {n2:,}", "Use refine=True, or fewer points.")
    return assemble(pairs, (n1, n2), length, settings.n_threads)


def _solve(scene: Scene, patch: Ints, tensor: Tensor) -> Solved:
    problem, options = Problem(tensor, np.zeros(len(tensor.candidates))), scene.settings.options
    relaxed = relax(problem, options)
    return Solved(patch, tensor, round_to_indices(problem, relaxed.x, relaxed.pull, options.one_to_one), relaxed.n_iter)


def _tensor_of_poses(scene: Scene, ballot: Ballot) -> tuple[Ints, Tensor]:
    """Each pose votes with its score for every three matches in a row, so poses that agree strengthen each other."""
    patch, n2, (poses, places) = np.sort(ballot.probe), len(scene.target), (ballot.targets >= 0).nonzero()
    rows = patch.searchsorted(ballot.probe)[places].astype(np.int32)
    pairs, variables = np.unique(rows.astype(np.int64) * n2 + ballot.targets[poses, places], return_inverse=True)
    block_start, candidates = blocks(pairs, (len(patch), n2))
    corners = (poses[:-2] == poses[2:]).nonzero()[0][:, None] + np.arange(3)
    slots, first = (variables - block_start[rows]).astype(np.uint16), np.arange(len(corners) + 1, dtype=np.int64)
    values = np.square(np.maximum(ballot.scores, 1), dtype=np.float32)[poses[corners[:, 0]]]
    return patch, Tensor((len(patch), n2), block_start, candidates, rows[corners], first, slots[corners], values)


def _elected(ballot: Ballot, chosen: Ints) -> Seeds:
    """The poses, those first that have the most of their score from matches that the solver has chosen."""
    counts = (ballot.targets >= 0).sum(axis=1)
    kept = ((chosen == ballot.targets) & (chosen >= 0)).sum(axis=1) / np.maximum(counts, 1)
    order = np.argsort(-ballot.scores * (1 + kept), kind="stable")
    order = order[counts[order] >= 3]
    return Seeds(ballot.probe[None].repeat(len(order), 0), ballot.targets[order])
