"""Run the stages on one pair: points -> triangles -> tensor -> solver -> verify and grow -> Matching."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._candidates.triangles import TriangleIndex
from ._growth.proposals import Proposal, comparisons, first_index, propose, tensor_of
from ._growth.search import ONE_ARENA_UP_TO
from ._growth.strategy import solve_and_refine
from ._inputs.point_set import PointSet, point_set
from ._inputs.scene import Scene
from ._inputs.settings import Settings
from ._matching import Matching
from ._support.types import Floats, Ints
from ._tensor.sparse import SparseSymmetricTensor, wrap
from ._verdict.answer import Answer
from ._verdict.rows import to_points, to_rows
from ._verdict.score import agreement, consistency
from ._warp import fit_warp

SWAP_RATIO = 2  # a large target's index is worth keeping until the source is this much larger


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The target's share of the work."""

    raw: Floats
    points: PointSet
    index: TriangleIndex
    recipe: tuple[object, ...]  # the parameters that the index depends on


class Run(NamedTuple):
    scene: Scene
    answer: Answer  # per row of the source
    proposals: list[Proposal]


def index_target(target: Floats, settings: Settings) -> Catalogue:
    points = point_set(target, settings.n_threads)
    return Catalogue(target, points, first_index(points, settings), _recipe(settings))


def predict_pair(source: Floats, target: Catalogue, settings: Settings) -> Ints:
    return _run(source, target, settings).answer.indices


def match_pair(source: Floats, target: Catalogue, settings: Settings) -> Matching:
    scene, (indices, confidence, firm), proposals = _run(source, target, settings)
    return Matching(
        indices,
        confidence,
        score=consistency(source, target.raw, indices, settings.n_threads),
        objective=_objective(scene, proposals[0], indices) if proposals else 0.0,
        n_iter=sum(proposal.n_iter for proposal in proposals),
        warp=fit_warp(source[firm], target.raw[indices[firm]], settings.deformation, settings.allow_reflection),
    )


def first_tensor(source: Floats, target: Catalogue, settings: Settings) -> SparseSymmetricTensor:
    """The first tensor, in the user's rows."""
    scene, index = _stage(source, target, settings)
    shape = len(source), len(target.raw)
    if min(len(scene.source), len(scene.target)) < 3:
        return SparseSymmetricTensor([], [], shape)
    comparison = next(comparisons(scene, index))
    tensor = tensor_of(scene, comparison)
    sources = scene.source.rows[comparison.patch]
    if not scene.swapped:
        return wrap(tensor.renumbered(sources, scene.target.rows, shape))
    pairs = scene.target.rows[tensor.candidates] * shape[1] + sources[tensor.sources]
    return SparseSymmetricTensor(pairs[tensor.entries.variables()], tensor.values, shape)


def _recipe(settings: Settings) -> tuple[object, ...]:
    return settings.triangles, settings.features, settings.allow_reflection


def _stage(source: Floats, target: Catalogue, settings: Settings) -> tuple[Scene, TriangleIndex]:
    """Let the smaller set search the larger, since most of its triangles have a partner."""
    points = point_set(source, settings.n_threads)
    ratio = 1 if len(points) <= ONE_ARENA_UP_TO else SWAP_RATIO
    if settings.refine and len(points) > ratio * len(target.points):
        return Scene(target.points, points, settings, swapped=True), first_index(points, settings)
    index = target.index if target.recipe == _recipe(settings) else first_index(target.points, settings)
    return Scene(points, target.points, settings), index


def _run(source: Floats, target: Catalogue, settings: Settings) -> Run:
    scene, index = _stage(source, target, settings)
    points = scene.target if scene.swapped else scene.source
    proposals: list[Proposal] = []
    if min(len(points), len(target.points)) < 3:
        answer = Answer.empty(len(points))
    elif settings.refine:
        answer, proposals = solve_and_refine(scene, index)
    else:
        answer, proposals = _solve(scene, index)
    return Run(scene, to_rows(answer, points, target.points, settings), proposals)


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
