"""Run the stages on one pair: inputs -> candidates -> tensor -> solver -> growth -> verdict -> Matching."""

from typing import Any

import numpy as np

from ._candidates.odds import row_rules, set_scene
from ._inputs.pair import Pair, Side, has_descriptors, pair_up
from ._inputs.settings import Settings
from ._keypoints import columns
from ._matching import Matching
from ._search.parts import Parts, find_parts
from ._search.plan import first_comparison, first_index
from ._search.proposals import tensor_of_triangles
from ._search.tangent import with_fitted_tangent
from ._support.types import Ints
from ._tensor.sparse import SparseSymmetricTensor, wrap
from ._verdict.filling import fill
from ._verdict.rows import to_points
from ._verdict.score import consistency
from ._warp import Warp, fit_warp

TANGENT_FITS = 3  # each finds matches further out, which fix the tangent point better


def index_target(target: Side, settings: Settings) -> Side:
    """Do the target's share of the work now. Under ``max_shift``, a search needs no index of the whole."""
    if not has_descriptors(target.xy, settings):
        points = target.framed(settings.n_threads)
        if settings.max_shift is None:
            first_index(points, settings)
    return target


def predict_pair(source: Side, target: Side, settings: Settings, known: Any = None) -> Ints:
    pair = pair_up(source, target, settings, known)
    return columns.match_pair(pair).indices.copy() if has_descriptors(source.xy, settings) else _run(pair)[2]


def match_pair(source: Side, target: Side, settings: Settings, known: Any = None) -> Matching:
    pair = pair_up(source, target, settings, known)
    if has_descriptors(source.xy, settings):
        return columns.match_pair(pair)
    pair, found, indices = _run(pair)
    parts, rows = np.where(indices == found.answer.indices, found.numbers, -1), np.flatnonzero(indices >= 0)
    warps = _warps(pair, indices, np.where(found.answer.firm, parts, -1))
    return Matching(
        indices,
        found.answer.confidence,
        score=consistency(pair.source.xy, pair.target.xy, indices, settings.n_threads),
        objective=_objective(found, indices),
        n_iter=found.n_iter,
        warp=warps[0] if warps else None,
        parts=parts,
        warps=warps,
        reason=None if len(rows) else found.reason,
        _ends=(source.points.coordinates[rows], target.points.coordinates[indices[rows]]),
    )


def first_tensor(source: Side, target: Side, settings: Settings) -> SparseSymmetricTensor:
    """The first tensor of triangles, in the user's rows."""
    pair = pair_up(source, target, settings)
    if has_descriptors(source.xy, settings):
        return columns.first_tensor(pair)
    scene, shape = set_scene(pair), (len(source.points), len(target.points))
    if min(len(scene.source), len(scene.target)) < 3:
        return SparseSymmetricTensor([], [], shape)
    comparison = first_comparison(scene)
    tensor, sources = tensor_of_triangles(scene, comparison), scene.source.rows[comparison.patch]
    if not scene.swapped:
        return wrap(tensor.renumbered(sources, scene.target.rows, shape))
    pairs = scene.target.rows[tensor.candidates] * shape[1] + sources[tensor.sources]
    return SparseSymmetricTensor(pairs[tensor.entries.variables()], tensor.values, shape)


def _run(pair: Pair) -> tuple[Pair, Parts, Ints]:
    """The pair as it was last seen, what was found, and the partners that ``min_confidence`` leaves."""
    found = find_parts(pair)
    for _ in range(TANGENT_FITS if pair.source.plane or pair.target.plane else 0):
        rows = np.flatnonzero((found.numbers == 0) & (found.answer.confidence > 0.5))
        matches = np.column_stack([rows, found.answer.indices[rows]])
        pair, matters = with_fitted_tangent(pair, matches)
        if not matters:
            break
        found = find_parts(pair, hint=matches)
    indices = np.where(found.answer.confidence >= pair.settings.min_confidence, found.answer.indices, -1)
    if pair.settings.min_confidence == 0 and indices.min() < 0:
        fill(pair, row_rules(pair), indices, *found.first.side_by_side())
    return pair, found, indices


def _warps(pair: Pair, indices: Ints, parts: Ints) -> tuple[Warp, ...]:
    settings, warps = pair.settings, []
    for part in range(parts.max() + 1):
        rows = np.flatnonzero(parts == part)
        ends = pair.source.points.coordinates[rows], pair.target.points.coordinates[indices[rows]]
        warp = fit_warp(*ends, settings.deformation, settings.allow_reflection, (pair.source.plane, pair.target.plane))
        if warp is None:
            break
        warps.append(warp)
    return tuple(warps)


def _objective(found: Parts, indices: Ints) -> float:
    """The paper's matching score of the user's ``indices`` on the first tensor."""
    scene, proposals = found.first.scene, found.first.proposals
    if not proposals:
        return 0.0
    patch, tensor = proposals[0][:2]
    if scene.swapped:
        x = (to_points(indices, scene.target, scene.source)[tensor.candidates] == patch[tensor.sources]).astype(float)
        return tensor.unit * float(x @ tensor.entries.gradient(x)) / 3
    return tensor.objective(to_points(indices, scene.source, scene.target)[patch])
