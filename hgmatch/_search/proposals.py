"""From candidates through a tensor and the solver to groups of matches that are worth growing."""

from typing import NamedTuple

import numpy as np

from .._candidates.triangles import TriangleIndex
from .._core.assembly import drop_forbidden
from .._growth.hypothesis import Seeds
from .._growth.seeds import from_answer
from .._inputs.scene import Scene
from .._solvers import relax, round_to_indices
from .._solvers.problem import Problem
from .._support.resources import require_memory
from .._support.types import MAX_CANDIDATES, Floats, Ints
from .._tensor.assembly import assemble, pair_triangles
from .._tensor.packed import Tensor
from .._tensor.sparse import SparseSymmetricTensor, unwrap

DENSE_TARGETS, SHORTLIST = 400, 100  # in a larger target, each point keeps this many candidates
TRIANGLE_TURN = 30.0  # degrees that noise and bending add to one triangle's rotation
TRIANGLE_STRETCH = 1.4  # and the factor by which noise changes its size


class Comparison(NamedTuple):
    """Triangles of the source points ``patch``, seen at ``xy``, each to be paired with its s nearest in an index."""

    patch: Ints
    xy: Floats
    triangles: Ints  # numbered within the patch
    targets: TriangleIndex
    s: int


class Ballot(NamedTuple):
    """Poses that give the points of their probes partners, or -1: both arrays are (n_poses, n_points)."""

    sources: Ints
    targets: Ints
    scores: Floats


class Proposal(NamedTuple):
    """The solver's answer on a tensor: a target, or -1, for each point of the patch."""

    patch: Ints
    tensor: Tensor
    indices: Ints
    n_iter: int
    seeds: Seeds | None  # if they are to be grown


def propose(scene: Scene, idea: Comparison | Ballot) -> Proposal:
    if isinstance(idea, Ballot):
        patch, tensor = _tensor_of_poses(scene, idea)
        indices, n_iter = _solve(scene, tensor)
        return Proposal(patch, tensor, indices, n_iter, _elected(idea, indices[np.searchsorted(patch, idea.sources)]))
    tensor = tensor_of_triangles(scene, idea)
    indices, n_iter = _solve(scene, tensor)
    seeds = from_answer(tensor, indices, *idea[:2], idea.targets.xy) if scene.settings.refine else None
    return Proposal(idea.patch, tensor, indices, n_iter, seeds)


def tensor_of_triangles(scene: Scene, comparison: Comparison) -> Tensor:
    settings, (patch, xy, triangles, index, s) = scene.settings, comparison
    n1, n2 = len(patch), len(scene.target)
    pairs = pair_triangles(xy, triangles, index, s, settings.n_threads)
    turn = settings.max_rotation if settings.model.turns else 0
    is_free = turn is None or (settings.allow_reflection and settings.model.turns)
    limit = 180.0 if is_free or turn is None else turn + TRIANGLE_TURN
    if index.xy is scene.target.xy and (limit < 180 or scene.rigid_scale):
        min_cosine = np.cos(np.radians(limit)) if limit < 180 else -2.0
        max_stretch = TRIANGLE_STRETCH if scene.rigid_scale else np.inf
        drop_forbidden(xy @ scene.upright * (scene.rigid_scale or 1), index.xy, *pairs, min_cosine, max_stretch)
    if not scene.odds.is_even:
        scene.odds.weigh(patch[pairs.rows].astype(np.int32), *pairs[1:])
    require_memory(5 * n1 * n2, f"The votes of {n1:,} points for {n2:,}", "Use refine=True, or fewer points.")
    shortlist = settings.triangles == "local" and n2 > DENSE_TARGETS
    return assemble(pairs, (n1, n2), SHORTLIST if shortlist else MAX_CANDIDATES, settings.n_threads)


def _solve(scene: Scene, tensor: Tensor) -> tuple[Ints, int]:
    problem, options = Problem(tensor, np.zeros(len(tensor.candidates))), scene.settings.options
    relaxed = relax(problem, options)
    return round_to_indices(problem, relaxed.x, relaxed.pull, options.one_to_one), relaxed.n_iter


def _tensor_of_poses(scene: Scene, ballot: Ballot) -> tuple[Ints, Tensor]:
    """Each pose votes with its score for every three matches in a row, so poses that agree strengthen each other."""
    patch, n2 = np.unique(ballot.sources), len(scene.target)
    poses, places = np.nonzero(ballot.targets >= 0)
    pairs = np.searchsorted(patch, ballot.sources[poses, places]) * n2 + ballot.targets[poses, places]
    firsts = np.flatnonzero(poses[:-2] == poses[2:])
    triples, entry_of = np.unique(np.sort(pairs[firsts[:, None] + np.arange(3)]), axis=0, return_inverse=True)
    values = np.bincount(entry_of.ravel(), np.maximum(ballot.scores, 1)[poses[firsts]] ** 2, len(triples))
    return patch, unwrap(SparseSymmetricTensor(triples, values, (len(patch), n2)))


def _elected(ballot: Ballot, chosen: Ints) -> Seeds:
    """The poses, those first that have the most of their score from matches that the solver has chosen."""
    counts = np.count_nonzero(ballot.targets >= 0, axis=1)
    kept = np.count_nonzero((chosen == ballot.targets) & (chosen >= 0), axis=1) / np.maximum(counts, 1)
    order = np.argsort(-ballot.scores * (1 + kept), kind="stable")
    order = order[counts[order] >= 3]
    return Seeds(np.ascontiguousarray(ballot.sources[order]), ballot.targets[order].astype(np.intp))
