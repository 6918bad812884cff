"""Run the stages on one pair: inputs -> candidates -> proposals -> refinement -> inference -> Matching."""

from typing import Any, NamedTuple

import numpy as np

from ._candidates.knowledge import with_knowledge
from ._candidates.odds import row_rules, set_scene
from ._candidates.putative import Candidates, from_descriptors, from_pairs
from ._inference.filling import fill
from ._inference.rows import to_points
from ._inference.score import consistency
from ._inputs.layout import Keypoints
from ._inputs.pair import NONE_KNOWN, Pair, Side, has_descriptors, pair_up
from ._inputs.points import described_as
from ._inputs.settings import Settings
from ._matching import Matching
from ._proposals import triangle_tensors
from ._proposals.putative import first_triples
from ._search import putative_parts
from ._search.point_parts import Parts, find_parts
from ._search.tangent import with_fitted_tangent
from ._support.types import Floats, Ints
from ._tensor.sparse import SparseSymmetricTensor, wrap
from ._warp import Warp, fit_warp

TANGENT_FITS = 3  # Budget: each finds matches further out, which fix the tangent point better


class _Outcome(NamedTuple):
    """What either kind of search has found, per source row."""

    indices: Ints
    confidence: Floats
    parts: Ints
    warps: tuple[Warp, ...]
    objective: float
    n_iter: int
    reason: str


def index_target(target: Side, settings: Settings) -> Side:
    """Do the target's share of the work now. Under ``max_shift``, a search needs no index of the whole."""
    if not has_descriptors(target.xy, settings):
        points = target.framed(settings.n_threads)
        if settings.max_shift is None:
            size = triangle_tensors.CHEAPEST if settings.refine else triangle_tensors.FULL
            triangle_tensors.index_of_all(points, settings, size)
    return target


def predict_pair(source: Side, target: Side, settings: Settings, known: Any = None) -> Ints:
    pair = pair_up(source, target, settings, known)
    return _match_described(pair).indices if has_descriptors(source.xy, settings) else _run(pair)[2]


def match_pair(source: Side, target: Side, settings: Settings, known: Any = None) -> Matching:
    pair = pair_up(source, target, settings, known)
    found = _match_described(pair) if has_descriptors(source.xy, settings) else _match_bare(pair)
    rows, d = np.flatnonzero(found.indices >= 0), settings.n_coords
    return Matching(
        found.indices,
        found.confidence,
        score=consistency(source.xy[:, :d], target.xy[:, :d], found.indices, settings.n_threads),
        objective=found.objective,
        n_iter=found.n_iter,
        warp=found.warps[0] if found.warps else None,
        parts=found.parts,
        warps=found.warps,
        reason=None if len(rows) else found.reason,
        _ends=(source.points.coordinates[rows, :d], target.points.coordinates[found.indices[rows], :d]),
    )


def match_listed(
    keypoints: tuple[Keypoints, Keypoints], settings: Settings, *, descriptors: Any = None, pairs: Any = None
) -> tuple[Candidates, putative_parts.Choice]:
    """Match keypoints by their ``descriptors``, or choose among putative ``pairs`` of their rows."""
    candidates = _list(keypoints, settings, descriptors, pairs, NONE_KNOWN)
    return candidates, putative_parts.choose(_places(keypoints[0].xy, keypoints[1].xy, settings), candidates)


def full_tensor(source: Side, target: Side, settings: Settings) -> SparseSymmetricTensor:
    """A tensor whose answer can stand by itself, in the user's rows."""
    pair = pair_up(source, target, settings)
    if has_descriptors(source.xy, settings):
        candidates = _list_columns(pair)
        triples, values = first_triples(candidates, settings)
        numbers = candidates.rows(np.arange(len(candidates))) @ [len(target.xy), 1]
        return SparseSymmetricTensor(numbers[triples], values, (len(source.xy), len(target.xy)))
    scene, shape = set_scene(pair), (len(source.points), len(target.points))
    if min(len(scene.source), len(scene.target)) < 3:
        return SparseSymmetricTensor([], [], shape)
    comparison = triangle_tensors.compare_fully(scene)
    tensor, sources = triangle_tensors.tensor_of(scene, comparison), scene.source.rows[comparison.patch]
    if not scene.swapped:
        return wrap(tensor.renumbered(sources, scene.target.rows, shape))
    pairs = scene.target.rows[tensor.candidates] * shape[1] + sources[tensor.sources]
    return SparseSymmetricTensor(pairs[tensor.entries.variables()], tensor.values, shape)


def _list(
    keypoints: tuple[Keypoints, Keypoints], settings: Settings, descriptors: Any, pairs: Any, known: Ints
) -> Candidates:
    if descriptors is None:
        candidates = from_pairs(keypoints, pairs, settings)
    else:
        candidates = from_descriptors(keypoints, descriptors, settings, may_swap=not len(known))
    return with_knowledge(candidates, settings.guess(keypoints[0].xy), known, settings, descriptors)


def _places(source: Floats, target: Floats, settings: Settings, known: Ints = NONE_KNOWN) -> Pair:
    """The keypoints without their descriptors."""
    return pair_up(Side(described_as(None, source), None), Side(described_as(None, target), None), settings, known)


def _list_columns(pair: Pair) -> Candidates:
    """The first ``n_coords`` columns are coordinates, and the rest a descriptor."""
    source, target, d = pair.source.xy, pair.target.xy, pair.settings.n_coords
    keypoints = Keypoints(source[:, :d]), Keypoints(target[:, :d])
    return _list(keypoints, pair.settings, (source[:, d:], target[:, d:]), None, pair.known)


def _match_described(pair: Pair) -> _Outcome:
    settings, candidates, n = pair.settings, _list_columns(pair), len(pair.source.xy)
    d = settings.n_coords
    choice = putative_parts.choose(
        _places(pair.source.xy[:, :d], pair.target.xy[:, :d], settings, pair.known), candidates
    )
    chosen, (rows, partners) = choice.chosen, candidates.rows(choice.chosen).T
    indices, confidence, parts = np.full(n, -1, np.intp), np.zeros(n), np.full(n, -1)
    indices[rows], confidence[rows], parts[rows] = partners, choice.confidence[chosen], choice.parts[chosen]
    indices[confidence < settings.min_confidence] = -1
    parts[indices < 0] = -1
    warps: tuple[Warp, ...] = ()
    if settings.refine and choice.ends is not None and not settings.model.has_parallax:
        own, other = (
            candidates.source.to_user(candidates.starts[chosen]),
            choice.ends[chosen],
        )
        warps = _warps(pair, *((other, own) if candidates.swapped else (own, other)), choice.parts[chosen])
    return _Outcome(indices, confidence, parts, warps, choice.objective, choice.n_iter, choice.reason)


def _match_bare(pair: Pair) -> _Outcome:
    pair, found, indices = _run(pair)
    parts = np.where(indices == found.answer.indices, found.numbers, -1)
    ends = pair.source.points.coordinates, pair.target.points.coordinates[indices]
    warps = _warps(pair, *ends, np.where(found.answer.is_inlier, parts, -1))
    return _Outcome(
        indices, found.answer.confidence, parts, warps, _objective(found, indices), found.n_iter, found.reason
    )


def _run(pair: Pair) -> tuple[Pair, Parts, Ints]:
    """The pair as it was last seen, what was found, and the partners that ``min_confidence`` leaves."""
    found = find_parts(pair)
    if pair.source.plane or pair.target.plane:
        pair, found = _on_best_plane(pair, found)
    indices = np.where(found.answer.confidence >= pair.settings.min_confidence, found.answer.indices, -1)
    if pair.settings.min_confidence == 0 and indices.min() < 0:
        fill(pair, row_rules(pair), indices, *found.first.side_by_side())
    return pair, found, indices


def _on_best_plane(pair: Pair, found: Parts) -> tuple[Pair, Parts]:
    """Fit the sky's projection to the matches and search again, while that changes them."""
    for _ in range(TANGENT_FITS):
        rows = np.flatnonzero((found.numbers == 0) & (found.answer.confidence > 0.5))
        matches = np.column_stack([rows, found.answer.indices[rows]])
        pair, has_changed = with_fitted_tangent(pair, matches)
        if not has_changed:
            break
        found = find_parts(pair, hint=matches)
    return pair, found


def _warps(pair: Pair, points: Floats, partners: Floats, parts: Ints) -> tuple[Warp, ...]:
    settings, warps = pair.settings, []
    for part in range(parts.max(initial=-1) + 1):
        ends = points[parts == part], partners[parts == part]
        warp = fit_warp(*ends, settings.deformation, settings.allow_reflection, (pair.source.plane, pair.target.plane))
        if warp is None:
            break
        warps.append(warp)
    return tuple(warps)


def _objective(found: Parts, indices: Ints) -> float:
    """The paper's matching score of the user's ``indices`` on the first tensor that was solved."""
    scene, solves = found.first.scene, found.first.solves
    if not solves:
        return 0.0
    patch, tensor = solves[0][:2]
    if scene.swapped:
        x = (to_points(indices, scene.target, scene.source)[tensor.candidates] == patch[tensor.sources]).astype(float)
        return tensor.unit * float(x @ tensor.entries.gradient(x)) / 3
    return tensor.objective(to_points(indices, scene.source, scene.target)[patch])
