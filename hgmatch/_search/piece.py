"""One search between bare points, from the pair to its answer. That is a *piece*: the matches of one transformation."""

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._candidates.odds import learn_traits, set_scene
from .._candidates.traits import has_traits
from .._core.inference.hypothesis import DECISIVE, Hypothesis, Links
from .._core.inference.ranking import Ranking
from .._core.refine.alignment import TYPICAL_DEFORMATION
from .._inference import high_noise, reasons
from .._inference.assignment import Answer, choose_matches, side_by_side, to_answer
from .._inference.calibration import confidence, probability_preferred, probability_related
from .._inference.null_model import null_score, thinness
from .._inference.posterior import Posterior, average
from .._inference.priors import unheld_pairs
from .._inference.rows import to_rows
from .._inference.score import agreement
from .._inputs.pair import ANY, Pair, Side
from .._inputs.points import described_as
from .._inputs.scene import Scene
from .._proposals import triangle_tensors
from .._proposals.proposal import EXACT, Proposal, Solved
from .._proposals.triangles import from_random_triangles
from .._refine.balanced import balanced_fit
from .._refine.diagnostics import has_holes, has_trend
from .._refine.propagation import MAX_REGION
from .._refine.seeds import Seeds, Start
from .._support.types import Floats, Ints, Mask
from . import schedule
from .constraints import UNLIKELY_MARGIN, Relaxation, broken_constraint
from .hypotheses import Hypotheses
from .schedule import Phase, Step
from .search import MOST, Search

RELEARNINGS, N_RELEARNED = 2, 4  # Budget: rounds of learning the traits' weight; hypotheses that are refined again
SOLID = 0.99  # Tolerance: the probability from which an answer is beyond doubt
FREER_PROPOSALS = 2  # Budget: for the check whether the user's model is too stiff
ALONG_CURVES = 0.05  # Tolerance: on `thinness`. Landmarks that fill an area have next to none, and outlines 0.1 to 2


class AllPairs:
    """The candidates of bare points: any target may be any point's partner."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene

    def finish(self, found: Hypothesis) -> Hypothesis:
        found.thinness = thinness(self.scene, found)
        return found

    def null(self, found: Hypothesis) -> float:
        return null_score(self.scene, found)


class Piece(NamedTuple):
    scene: Scene
    answer: Answer  # per row of the user's source
    reason: str  # to give if no match is kept
    holds_known: Mask  # per known pair
    best: Hypothesis | None = None  # None if the user's guess, or nothing, is the best that is known
    is_solid: bool = False  # whether it is beyond doubt, so that the points that it leaves are worth a search
    solves: tuple[Solved, ...] = ()

    def side_by_side(self) -> tuple[Floats, Floats]:
        return side_by_side(self.scene, self.best)

    def refused(self, reason: str) -> "Piece":
        """The same partners, each with a confidence of 0."""
        answer = self.answer._replace(confidence=np.zeros_like(self.answer.confidence))
        return self._replace(answer=answer, reason=reason, is_solid=False)


def find_piece(pair: Pair, max_proposals: int | None = None, hint: Ints | None = None) -> Piece:
    """Search, infer, and check the constraints. ``hint`` has (k, 2) pairs of rows to start from.

    With ``max_proposals``, it uses the brief schedule, and skips the searches that only explain a failure.
    """
    scene = set_scene(pair)
    nothing = Piece(scene, Answer.empty(len(pair.source.points)), reasons.NO_FIT, np.zeros(len(pair.known), bool))
    if min(len(scene.source), len(scene.target)) < 3:
        return nothing._replace(reason=reasons.TOO_FEW)
    if pair.kinds and not _share_kinds(*pair.kinds):
        return nothing._replace(reason=reasons.NO_KIND)
    if not pair.settings.refine:
        return _unrefined(scene)

    search = search_all_pairs(scene, max_proposals, hint)
    state = _search_with_learned_traits(search) if has_traits(*scene.given) else search.state
    piece = _infer(state, nothing) if state else nothing
    is_empty = piece.reason == reasons.NO_FIT and piece.answer.confidence.max() < pair.settings.min_confidence
    if reason := _broken_constraint(state, wants_reason=is_empty and max_proposals is None):
        piece = piece.refused(reason)
    elif max_proposals is None and (is_empty or _may_be_too_stiff(state)):
        piece = _checked_by_freer_model(state, piece)
    return piece._replace(solves=tuple(search.solves))


def search_all_pairs(scene: Scene, max_proposals: int | None = None, hint: Ints | None = None) -> Search:
    """The finished search of a scene, with the arguments of `find_piece`."""
    points = None
    if hint is not None and len(hint):
        source, target = scene.user_sets
        points = source.point_of_row[hint[:, 0]], target.point_of_row[hint[:, 1]]
        if scene.swapped:
            points = points[1], points[0]
    steps = _steps(scene) if max_proposals is None else schedule.brief(_steps(scene))
    search = Search(Hypotheses(AllPairs(scene), points), steps)
    search.run(max_proposals)
    return search


def _steps(scene: Scene) -> tuple[Step, ...]:
    if scene.settings.triangles == "random":
        return schedule.with_own_proposals(from_random_triangles)
    return schedule.SCHEDULE


def _infer(state: Hypotheses, nothing: Piece) -> Piece:
    """The piece that some hypotheses give, or ``nothing`` with a reason if the user's guess is better than those."""
    scene, ranking = state.scene, _holding_known(state)
    posterior = average(ranking)
    related = probability_related(scene, ranking)
    probability = related * probability_preferred(posterior)
    reason = reasons.of(posterior.best, related, probability)
    if scene.pair.gate and related <= 0.5:
        return nothing._replace(reason=reason)
    holds_known = nothing.holds_known
    if len(holds_known) and probability > 0.5:
        holds_known = ~unheld_pairs(scene, posterior.best)
    matches = final_matches(scene, posterior)
    answer = to_answer(scene, matches, confidence(scene, posterior, matches, related))
    is_solid = probability > SOLID
    return Piece(scene, to_rows(answer, *scene.user_sets, scene.pair), reason, holds_known, posterior.best, is_solid)


def final_matches(scene: Scene, posterior: Posterior) -> Links:
    """The chosen pairs of points. Under heavy noise they come from one linear assignment, after a balanced fit."""
    best = posterior.best
    if not high_noise.is_needed(scene, best):
        return choose_matches(scene, posterior)
    if scene.pair.gate:
        return choose_matches(scene, posterior, high_noise.assign_within_reach(scene, best))
    targets = np.unique(posterior.links.targets)
    predicted = balanced_fit(scene, best, targets) if scene.settings.model.deforms else best.predicted
    return choose_matches(scene, posterior, high_noise.assign_among(scene, best, predicted, targets))


def _holding_known(state: Hypotheses) -> Ranking:
    """Only the hypotheses that hold the known pairs, if one is decisive: in a lattice, they may choose a worse copy."""
    scene = state.scene
    if len(scene.pair.known):
        holding = [found for found in state.ranking.hypotheses if not unheld_pairs(scene, found).any()]
        if holding and holding[0].is_beyond_doubt:
            return Ranking(len(scene.target), holding)
    return state.competing()


def _unrefined(scene: Scene) -> Piece:
    """The solver's own answer, with each match's agreement with its neighbours as its confidence."""
    solved = triangle_tensors.solve(scene, triangle_tensors.compare_fully(scene))
    answer, rows = Answer.empty(len(scene.source))._replace(indices=solved.indices), np.flatnonzero(solved.indices >= 0)
    answer.confidence[rows] = agreement(scene.source.xy, scene.target.xy, solved.indices, rows)
    answer = to_rows(answer, scene.source, scene.target, scene.pair)
    return Piece(scene, answer, reasons.DOUBTFUL, np.ones(len(scene.pair.known), bool), solves=(solved,))


def _search_with_learned_traits(search: Search) -> Hypotheses:
    """Weigh brightness and features as the best matches show, and refine the first hypotheses again with that."""
    for _ in range(RELEARNINGS):
        before = search.state
        if not before or before.best.log_bayes_factor < 0:
            break
        again = Search(Hypotheses(AllPairs(learn_traits(before.scene, *before.best.matches[:2]))), search.schedule)
        kept = before.ranking.hypotheses[: N_RELEARNED if len(before.best.points) <= MAX_REGION else 1]
        if (other := before.ranking.best_alternative()) and other not in kept:
            kept.append(other)
        again.refine(Proposal([Seeds.of(found, Start.like(found)) for found in kept if found.n_matches >= 3]))
        if again.state:
            search = again
            search.examine(Phase.RESTART)
    search.examine(Phase.TEST)
    return search.state


def _broken_constraint(state: Hypotheses, *, wants_reason: bool) -> str | None:
    """`broken_constraint`, if the best hypothesis may be a piece of a forbidden one or the caller ``wants_reason``."""
    may_slide = may_be_piece = False
    if state.margin > UNLIKELY_MARGIN:
        best = state.best
        # A strong deformation can lay an outline on its mirror image.
        is_loose = best.nonrigidity > TYPICAL_DEFORMATION and best.relative_noise > EXACT and best.log_bayes_factor > 0
        may_slide = is_loose and best.thinness > ALONG_CURVES
        may_be_piece = state.margin <= DECISIVE or (best.nonrigidity > 0 and state.share_matched < MOST)
    if not (wants_reason or may_slide or may_be_piece):
        return None

    def start(relaxation: Relaxation) -> Search:
        scene = set_scene(
            _mirrored(relaxation.pair, state.scene.swapped) if relaxation.is_mirrored else relaxation.pair
        )
        search = Search(Hypotheses(AllPairs(scene)), schedule.brief(_steps(scene)))
        for proposal in islice(search.new_proposals(), 2 if may_slide else 1):
            search.try_proposal(proposal)
        return search

    return broken_constraint(state, start)


def _may_be_too_stiff(state: Hypotheses) -> bool:
    """Whether the best hypothesis under a stiff model leaves a trend in its residuals, or whole areas unmatched."""
    if state.scene.settings.model.deforms_freely or not state or state.best.n_matches < 3:
        return False
    return state.margin <= DECISIVE or has_trend(state.scene, state.best) or has_holes(state.scene, state.best)


def _checked_by_freer_model(state: Hypotheses, piece: Piece) -> Piece:
    """If the default model fits decisively better than the user's, believe no match that it contradicts."""
    scene, settings = state.scene, state.scene.settings
    if settings.model.deforms_freely or settings.n_parts > 1:
        return piece
    pair = replace(scene.pair, settings=replace(settings, deformation="smooth"))
    freer = search_all_pairs(replace(scene, pair=pair), FREER_PROPOSALS).state
    own = max(state.best.log_bayes_factor, 0) if state else 0
    if not (freer.beats_all_by(DECISIVE) and freer.best.log_bayes_factor > own + DECISIVE):
        return piece
    if state and freer.ranking.is_alternative(freer.best, state.best):
        return piece.refused(reasons.TOO_STIFF)
    better = to_rows(to_answer(scene, freer.best.matches, freer.best.matches.weights), *scene.user_sets, scene.pair)
    is_sure = better.confidence > 0.5
    is_wrong = is_sure | (np.isin(piece.answer.indices, better.indices[is_sure]) & settings.one_to_one)
    is_wrong &= piece.answer.indices != better.indices
    answer = piece.answer.copy()
    answer.confidence[is_wrong], answer.is_inlier[is_wrong] = 0, False
    return piece._replace(answer=answer, reason=reasons.TOO_STIFF)


def _mirrored(pair: Pair, swapped: bool) -> Pair:
    """With a mirror image of the set that searches, so that the other keeps its index."""
    side = pair.target if swapped else pair.source
    mirrored = Side(described_as(side.points, side.xy * np.r_[-1, np.ones(side.xy.shape[1] - 1)]), None)
    return replace(pair, guess=None, target=mirrored) if swapped else replace(pair, guess=None, source=mirrored)


def _share_kinds(first: Ints, second: Ints) -> bool:
    """Whether each set has three points with a label that the other has too."""
    ways = (first, second), (second, first)
    return all(ANY in other or np.count_nonzero(np.isin(own, other) | (own == ANY)) >= 3 for own, other in ways)
