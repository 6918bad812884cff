"""The parts among putative matches: search for each, and choose among the candidates."""

import sys
import warnings
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._candidates.putative import Candidates
from .._candidates.putative_scene import PutativeScene
from .._inference import reasons
from .._inference.posterior import average
from .._inference.putative import rate_candidates
from .._inputs.pair import Pair
from .._inputs.settings import Settings
from .._proposals.putative import Plan, starts_locally
from .._proposals.putative_solver import Solver
from .._refine.epipolar import Epipolar
from .._refine.piecewise.hypothesis import Piecewise
from .._refine.piecewise.isolated import contradicts
from .._refine.piecewise.rating import UNLIKELY, Rating
from .._refine.propagation import MAX_REGION
from .._support.progress import progress
from .._support.types import Floats, Ints, Mask
from .hypotheses import Hypotheses
from .local_motions import rate_locally, rate_mild_tilts
from .parts import BELIEVED, one_after_another
from .putative_matches import PutativeMatches
from .schedule import with_own_proposals
from .search import Search

LOCAL_UNLESS_PARTS = "rigid", "similarity", "affine"  # with descriptors, released programs got local motions


class Choice(NamedTuple):
    chosen: Ints  # the best candidate of each source keypoint that can have one, however unlikely
    confidence: Floats  # per candidate
    parts: Ints  # per candidate, from 0 for the largest, or -1
    ends: Floats | None  # per candidate, in the user's coordinates: where its part's transformation is to put it
    objective: float  # of the chosen that reach ``min_confidence``
    n_iter: int
    reason: str


def is_local(settings: Settings) -> bool:
    """Whether the motion is free to change from place to place."""
    is_ignored = settings.max_parts == "auto" and settings.deformation in LOCAL_UNLESS_PARTS
    return is_ignored or settings.model.deforms_freely


class _Part(NamedTuple):
    """What one search has found, per candidate."""

    odds: Floats
    confidence: Floats
    patches: Ints  # that move together; all are 0 under one transformation
    goals: Floats | None  # in the user's coordinates, where the fit is better than its matches alone would make it
    holds_known: bool
    reason: str  # to give if no match is kept


def choose(pair: Pair, candidates: Candidates) -> Choice:
    """``pair`` has the keypoints' coordinates."""
    settings, n = pair.settings, len(candidates)
    if is_local(settings) and settings.deformation in LOCAL_UNLESS_PARTS:
        message = f"With descriptors or putative matches, deformation={settings.deformation!r} has no effect"
        warnings.warn(
            f"{message} unless max_parts is given. Pass max_parts=1 for one transformation of the whole.",
            stacklevel=_users_level(),
        )
        pair = replace(pair, settings=replace(settings, deformation="smooth"))
    solver = Solver(pair.settings)
    with progress("searches", 1, settings.verbose) as advance:
        odds, confidence, parts, ends, holds_known, reason = _all_parts(pair, candidates, solver)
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
    kept = np.zeros(n, bool)
    kept[chosen] = confidence[chosen] >= settings.min_confidence
    return Choice(chosen, confidence, parts, ends, solver.objective(kept), solver.n_iter, reason)


def _users_level() -> int:
    """The stack level of the first caller outside the package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hgmatch."):
        frame, level = frame.f_back, level + 1
    return level


def _all_parts(pair: Pair, candidates: Candidates, solver: Solver) -> _Part:
    """One part after another among the candidates that are left. Local motions are all found at once."""
    settings, first = pair.settings, _find_part(pair, candidates, solver)
    if settings.model.deforms_freely:
        return first._replace(patches=np.zeros_like(first.patches)) if settings.max_parts == "auto" else first
    ends = candidates.target.to_user(candidates.ends)
    least = 2 * settings.model.min_matches(ends.shape[1])

    def search_rest(found: list[tuple[_Part, Ints]]) -> tuple[_Part, Ints] | None:
        """Each part comes with the numbers of the candidates that it was sought among."""
        last, among = found[-1]
        held = np.flatnonzero(last.confidence >= BELIEVED)
        if len(found) >= settings.n_parts or not len(held):
            return None
        left = among[candidates.take(among).free_of(held) & (last.confidence < UNLIKELY)]
        part = _find_part(pair, candidates.take(left), solver)
        return (part, left) if np.count_nonzero(part.confidence >= BELIEVED) > least else None

    odds, confidence, parts = first.odds.copy(), first.confidence.copy(), np.full(len(candidates), -1)
    everything: Ints = np.arange(len(candidates))
    for number, (part, among) in enumerate(one_after_another((first, everything), search_rest)):
        is_better, is_held = part.confidence > confidence[among], part.confidence >= BELIEVED
        odds[among[is_better]], confidence[among[is_better]] = part.odds[is_better], part.confidence[is_better]
        parts[among[is_held]] = number
        if part.goals is not None:
            ends[among[is_held]] = part.goals[is_held]
    return _Part(odds, confidence, parts, ends, bool((confidence[candidates.known] > UNLIKELY).all()), first.reason)


def _find_part(pair: Pair, candidates: Candidates, solver: Solver) -> _Part:
    settings, model = pair.settings, pair.settings.model
    if not len(candidates):
        return _nothing(candidates, reasons.SHIFTED if pair.gate else reasons.NO_FIT)
    local = rate_locally(candidates, solver) if starts_locally(candidates, settings) else None
    if not (local and (model.deforms_freely or model.has_parallax)):
        plan = Plan(PutativeScene.of(pair, candidates), solver, local, None)
        return _search(plan) or _nothing(candidates, reasons.NO_FIT)
    # A further search leaves out strong tilts, whose null model (D16) spreads wrong candidates over the whole image.
    kind = Epipolar if model.has_parallax else Piecewise
    refinement = kind(pair, candidates, local, partial(rate_mild_tilts, solver=solver))
    # In a large set each point has neighbours enough for a local motion, and one transformation would add nothing.
    is_small = len(candidates.source) <= MAX_REGION and settings.refine and not local.is_mirrored
    if is_small and (whole := _search(Plan(refinement.scene, solver, refinement.rating, refinement))):
        return _joined(candidates, whole, _of_local(candidates, refinement.precise))
    return _of_local(candidates, refinement.rating)


def _search(plan: Plan) -> _Part | None:
    """The best transformation of the whole, unless there is none or the local motions are better."""
    scene = plan.scene
    if min(len(scene.source), len(scene.target)) < 3:
        return None
    kind = PutativeMatches(scene)
    search = Search(Hypotheses(kind), with_own_proposals(plan.proposals, putative=True))
    search.run()
    if not search.state or (posterior := average(search.state.ranking)).best.is_piecewise:
        return None
    related, probability = kind.probabilities(search.state, posterior)
    odds, confidence = rate_candidates(scene, posterior, probability)
    reason, goals = reasons.of(posterior.best, related, probability), None
    if broken := kind.broken_constraint(search, wants_reason=probability < 0.5):
        confidence[:], reason = 0, broken
    if posterior.best in kind.contact:
        goals = scene.target.to_user(posterior.best.predicted[scene.points_of(np.arange(len(odds)))[0]])
    holds_known = bool((confidence[scene.candidates.known] > UNLIKELY).all())
    return _Part(odds, confidence, np.where(confidence > UNLIKELY, 0, -1), goals, holds_known, reason)


def _nothing(candidates: Candidates, reason: str) -> _Part:
    n = len(candidates)
    return _Part(np.zeros(n), np.zeros(n), np.full(n, -1), None, not len(candidates.known), reason)


def _of_local(candidates: Candidates, local: Rating) -> _Part:
    reason = reasons.MIRRORED if local.is_mirrored else reasons.NO_FIT
    if len(local.belief):
        reason = reasons.DOUBTFUL if local.belief.max() >= BELIEVED else reasons.TIED
    return _Part(local.odds, local.confidence, local.patches, None, not contradicts(candidates, local), reason)


def _joined(candidates: Candidates, whole: _Part, local: _Part) -> _Part:
    """Where one transformation has beaten the local motions, these keep the points that it leaves."""
    is_held = whole.confidence >= BELIEVED
    is_local = (candidates.free_of(np.flatnonzero(is_held)) | is_held) & (local.confidence > whole.confidence)
    return local._replace(
        odds=np.where(is_local, local.odds, whole.odds),
        confidence=np.where(is_local, local.confidence, whole.confidence),
        patches=np.where(is_local & ~is_held, local.patches + (local.patches >= 0), whole.patches),
        reason=whole.reason if local.reason == reasons.NO_FIT else local.reason,
    )


def _by_size(parts: Ints, matches: Ints, known: Ints, settings: Settings) -> tuple[Mask, Ints]:
    """The candidates in parts beyond ``max_parts``, and the others' numbers with the largest first."""
    sizes = np.bincount(parts[matches] + 1, minlength=parts.max(initial=-1) + 2)[1:]
    order = np.lexsort((-sizes, ~np.isin(np.arange(len(sizes)), parts[known])))
    order = order[sizes[order] > 0]
    count = int(min(settings.n_parts, len(order)))
    numbers = np.full(len(sizes) + 1, -1)
    numbers[sorted(order[:count], key=lambda part: -sizes[part])] = np.arange(count)
    return np.isin(parts, order[count:]), numbers[parts]
