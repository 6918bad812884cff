"""Run the stages on one pair: points -> triangles -> tensor -> solver -> verify and grow -> Matching."""

from typing import Any, NamedTuple

import numpy as np

from ._candidates.triangles import TriangleIndex
from ._growth.proposals import Proposal, comparisons, first_index, propose, tensor_of
from ._growth.search import ONE_ARENA_UP_TO
from ._growth.strategy import solve_and_refine
from ._inputs.pair import Side, has_descriptors, pair_up
from ._inputs.point_set import point_set
from ._inputs.scene import Scene
from ._inputs.settings import Settings
from ._keypoints import columns
from ._matching import Matching
from ._support.types import Floats, Ints
from ._tensor.sparse import SparseSymmetricTensor, wrap
from ._verdict.answer import Answer
from ._verdict.rows import to_points, to_rows
from ._verdict.score import agreement, consistency
from ._warp import fit_warp

SWAP_RATIO = 2  # a large target's index is worth keeping until the source is this much larger


class Run(NamedTuple):
    scene: Scene
    answer: Answer  # per row of the source
    proposals: list[Proposal]


def index_target(target: Side, settings: Settings) -> Side:
    """Do the target's share of the work now."""
    if not has_descriptors(target.xy, settings):
        first_index(target.framed(settings.n_threads), settings)
    return target


def predict_pair(source: Side, target: Side, settings: Settings, known: Any = None) -> Ints:
    return match_pair(source, target, settings, known).indices.copy()


def match_pair(given: Side, target: Side, settings: Settings, known: Any = None) -> Matching:
    pair, source = pair_up(given, target, settings, known), given.xy
    if has_descriptors(source, settings):
        return columns.match_pair(pair)
    scene, (indices, confidence, firm), proposals = _run(source, target, settings)
    return Matching(
        indices,
        confidence,
        score=consistency(source, target.xy, indices, settings.n_threads),
        objective=_objective(scene, proposals[0], indices) if proposals else 0.0,
        n_iter=sum(proposal.n_iter for proposal in proposals),
        warp=fit_warp(source[firm], target.xy[indices[firm]], settings.deformation, settings.allow_reflection),
    )


def first_tensor(given: Side, target: Side, settings: Settings) -> SparseSymmetricTensor:
    """The first tensor, in the user's rows."""
    source = given.xy
    if has_descriptors(source, settings):
        return columns.first_tensor(pair_up(given, target, settings))
    scene, index = _stage(source, target, settings)
    shape = len(source), len(target.xy)
    if min(len(scene.source), len(scene.target)) < 3:
        return SparseSymmetricTensor([], [], shape)
    comparison = next(comparisons(scene, index))
    tensor = tensor_of(scene, comparison)
    sources = scene.source.rows[comparison.patch]
    if not scene.swapped:
        return wrap(tensor.renumbered(sources, scene.target.rows, shape))
    pairs = scene.target.rows[tensor.candidates] * shape[1] + sources[tensor.sources]
    return SparseSymmetricTensor(pairs[tensor.entries.variables()], tensor.values, shape)


def _stage(source: Floats, target: Side, settings: Settings) -> tuple[Scene, TriangleIndex]:
    """Let the smaller set search the larger, since most of its triangles have a partner."""
    points = point_set(source, settings.n_threads)
    ratio = 1 if len(points) <= ONE_ARENA_UP_TO else SWAP_RATIO
    if settings.refine and len(points) > ratio * len(target.framed(settings.n_threads)):
        return Scene(target.framed(settings.n_threads), points, settings, swapped=True), first_index(points, settings)
    index = first_index(target.framed(settings.n_threads), settings)
    return Scene(points, target.framed(settings.n_threads), settings), index


def _run(source: Floats, target: Side, settings: Settings) -> Run:
    scene, index = _stage(source, target, settings)
    points = scene.target if scene.swapped else scene.source
    proposals: list[Proposal] = []
    if min(len(points), len(target.framed(settings.n_threads))) < 3:
        answer = Answer.empty(len(points))
    elif settings.refine:
        answer, proposals = solve_and_refine(scene, index)
    else:
        answer, proposals = _solve(scene, index)
    return Run(scene, to_rows(answer, points, target.framed(settings.n_threads), settings), proposals)


def _solve(scene: Scene, index: TriangleIndex) -> tuple[Answer, list[Proposal]]:
    proposal = propose(scene, next(comparisons(scene, index)))
    answer = Answer.empty(len(scene.source))._replace(indices=proposal.indices)
    rows = np.flatnonzero(proposal.indices >= 0)
    answer.confidence[rows] = agreement(scene.source.xy, scene.target.xy, proposal.indices, rows)
    return answer, [proposal]


def _objective(scene: Scene, proposal: Proposal, indices: Ints) -> float:
    """The paper's matching score of the user's ``indices`` on a proposal's tensor."""
    if scene.swapped:
        partners = to_points(indices, scene.target, scene.source)
        tensor = proposal.tensor
        x = (partners[tensor.candidates] == proposal.patch[tensor.sources]).astype(float)
        return float(x @ tensor.entries.gradient(x)) / 3
    return proposal.tensor.objective(to_points(indices, scene.source, scene.target)[proposal.patch])
