"""Choose among listed candidates, under local motions or part by part."""

import sys
import warnings
from typing import NamedTuple

import numpy as np

from ..._candidates.listed import Candidates
from ..._growth.listed.outskirts import contradicts, with_lonely
from ..._growth.listed.piecewise import Rating
from ..._inputs.settings import Settings
from ..._support.progress import progress
from ..._support.types import Floats, Ints, Mask
from ..._tensor.lengths import length_tensor
from ..._tensor.listed import find_triangles
from ..._verdict import reasons
from .local import rate_locally
from .maps import LOOSER, TOLERANCES, MapSearch, Part
from .seeds import Solver
from .views import search_views

BELIEVED = 0.5  # the confidence from which a match belongs to a part
MAX_PARTS = 100
NAMED_IN_VAIN = "rigid", "similarity", "affine"  # with descriptors, released programs got local motions under these


class Choice(NamedTuple):
    chosen: Ints  # the best candidate of each source keypoint that can have one, however unlikely
    confidence: Floats  # per candidate
    parts: Ints  # per candidate, from 0 for the largest, or -1
    ends: Floats  # per candidate: where its part's warp is to put it
    objective: float  # of the chosen that reach ``min_confidence``
    n_iter: int
    reason: str


def is_local(settings: Settings) -> bool:
    """Whether the motion is free to change from place to place."""
    in_vain = settings.max_parts == "auto" and settings.deformation in NAMED_IN_VAIN
    return in_vain or settings.model.bends_freely


def first_triples(candidates: Candidates, settings: Settings) -> tuple[Ints, Floats]:
    """The tensor that `search` solves first."""
    if not len(candidates):
        return np.empty((0, 3), np.int32), np.empty(0)
    if _starts_locally(candidates, settings):
        return find_triangles(candidates, settings)
    tolerance = LOOSER * candidates.noise if candidates.noise else TOLERANCES[0]
    triples, values = length_tensor(candidates, 1.0 if settings.model.scales else candidates.true_scale, tolerance)
    triples, numbers = np.unique(np.sort(triples), axis=0, return_inverse=True)  # each corner may have led it
    return triples, np.bincount(numbers.ravel(), values, len(triples)).astype(float)


def search(candidates: Candidates, settings: Settings) -> Choice:
    if is_local(settings) and settings.deformation in NAMED_IN_VAIN:
        message = f"With descriptors or putative matches, deformation={settings.deformation!r} has no effect"
        warnings.warn(
            f"{message} unless max_parts is given. Pass max_parts=1 for one map of the whole.",
            stacklevel=_users_level(),
        )
    odds: Floats
    confidence: Floats
    solver, ends = Solver(settings), candidates.ends.copy()
    odds, confidence, parts = np.zeros(len(candidates)), np.zeros(len(candidates)), np.full(len(candidates), -1)
    if not len(candidates):
        return Choice(
            parts,
            confidence,
            parts,
            ends,
            0.0,
            0,
            reasons.SHIFTED if settings.max_shift is not None else reasons.NO_FIT,
        )
    with progress("stages", 2, settings.verbose) as advance:
        local = rate_locally(candidates, solver) if _starts_locally(candidates, settings) else None
        advance(1)
        if local and is_local(settings):
            local = with_lonely(candidates, local) if settings.refine else local
            odds, confidence, parts = local.odds, local.confidence, local.patches * (settings.max_parts != "auto")
            reason = (
                reasons.MIRRORED if local.is_mirrored else reasons.DOUBTFUL if len(local.belief) else reasons.NO_FIT
            )
            reason = reasons.TIED if local.belief.max(initial=0) < BELIEVED and len(local.belief) else reason
            holds_known = not contradicts(candidates, local)
        else:
            reason = _search_parts(candidates, solver, local, (odds, confidence, parts, ends))
            holds_known = bool((confidence[candidates.known] > 0.01).all())
        advance(1)

    if not (holds_known and candidates.allows_known):
        confidence[:], reason = 0, reasons.NOT_AS_KNOWN
    else:
        confidence[candidates.known], parts[candidates.known] = 1, np.maximum(parts[candidates.known], 0)
    odds[candidates.known] = np.inf
    # Where geometry says next to nothing, the descriptors decide.
    chosen = candidates.first_come(np.argsort(-(odds + 1e-6 * candidates.prior)), settings.one_to_one)
    is_dropped, parts = _by_size(parts, chosen[confidence[chosen] >= BELIEVED], candidates.known, settings)
    confidence[is_dropped] = 0
    kept = np.zeros(len(candidates), bool)
    kept[chosen] = confidence[chosen] >= settings.min_confidence
    return Choice(chosen, confidence, parts, ends, solver.objective(kept), solver.n_iter, reason)


def _users_level() -> int:
    """The stack level of the first caller outside the package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hgmatch."):
        frame, level = frame.f_back, level + 1
    return level


def _starts_locally(candidates: Candidates, settings: Settings) -> bool:
    """In space, lengths tell more than the shapes of small triangles do."""
    return is_local(settings) or settings.model.stretches or candidates.starts.shape[1] == 2


def _search_parts(
    candidates: Candidates, solver: Solver, local: Rating | None, result: tuple[Floats, Floats, Ints, Floats]
) -> str:
    """Fill in ``result``, one part after another among the candidates that are left. Return the first's reason."""
    (odds, confidence, parts, ends), settings = result, solver.settings
    left, reason = np.arange(len(candidates)), reasons.NO_FIT
    for number in range(int(min(settings.n_parts, MAX_PARTS))):
        rest, rated = candidates.take(left), local and local.take(left)
        is_views = rated and settings.model.has_parallax
        part: Part = search_views(rest, solver, rated) if rated and is_views else MapSearch(rest, solver, rated).run()
        own = part.confidence >= BELIEVED
        if number == 0:
            reason = part.reason
        elif np.count_nonzero(own) <= 2 * settings.model.min_matches(ends.shape[1]):
            break
        better = (part.confidence > confidence[left]) | (number == 0)
        odds[left[better]], confidence[left[better]] = part.odds[better], part.confidence[better]
        parts[left[own]] = number
        if part.goals is not None:
            ends[left[own]] = part.goals[rest.sources[own]]
        left = left[rest.free_of(np.flatnonzero(own)) & (part.confidence < 0.01)]
        if not own.any() or len(left) < 3:
            break
    return reason


def _by_size(parts: Ints, matches: Ints, known: Ints, settings: Settings) -> tuple[Mask, Ints]:
    """The candidates in parts beyond ``max_parts``, and the others' numbers with the largest first."""
    sizes = np.bincount(parts[matches] + 1, minlength=parts.max() + 2)[1:]
    order = np.lexsort((-sizes, ~np.isin(np.arange(len(sizes)), parts[known])))
    order = order[sizes[order] > 0]
    count = int(min(settings.n_parts, len(order)))
    numbers = np.full(len(sizes) + 1, -1)
    numbers[sorted(order[:count], key=lambda part: -sizes[part])] = np.arange(count)
    return np.isin(parts, order[count:]), numbers[parts]
