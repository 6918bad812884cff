"""One search and its verdict give a *piece*: matches that grew together under one map."""

from typing import NamedTuple

import numpy as np

from .._candidates.odds import set_scene
from .._core.inference.ranking import DECISIVE
from .._inference import reasons
from .._inference.assignment import Answer, conclude, side_by_side
from .._inference.priors import contradicts
from .._inference.rows import to_rows
from .._inference.score import agreement
from .._inputs.pair import ANY, Pair
from .._inputs.scene import Scene
from .._proposals.proposal import Solved
from .._refine.hypothesis import Hypothesis
from .._support.types import Floats, Ints, Mask
from .constraints import refute
from .schedule import proposals
from .search import Search


class Piece(NamedTuple):
    scene: Scene
    answer: Answer  # per row of the source
    leader: Hypothesis | None  # None if the sets are believed unrelated
    is_solid: bool  # whether it is beyond doubt, so that the points that it leaves are worth a search
    holds_known: Mask
    reason: str  # to give if no match is kept
    solves: list[Solved]

    def side_by_side(self) -> tuple[Floats, Floats]:
        return side_by_side(self.scene, self.leader)


def find_piece(pair: Pair, max_ideas: int | None = None, hint: Ints | None = None) -> Piece:
    """``hint`` has pairs of rows to start from."""
    scene = set_scene(pair)
    source, target = (scene.target, scene.source) if scene.swapped else (scene.source, scene.target)
    answer, leader, reason, solves = Answer.empty(len(source)), None, reasons.NO_FIT, []
    is_solid, holds_known = False, np.zeros(len(pair.known), bool)
    if min(len(source), len(target)) < 3:
        reason = reasons.TOO_FEW
    elif pair.kinds and not _share_kinds(*pair.kinds):
        reason = reasons.NO_KIND
    elif not pair.settings.refine:
        solves = [proposal.solved for proposal in proposals(scene) if proposal.solved]
        holds_known, reason = ~holds_known, reasons.DOUBTFUL
        answer = answer._replace(indices=solves[0].indices)
        rows = np.flatnonzero(answer.indices >= 0)
        answer.confidence[rows] = agreement(source.xy, target.xy, answer.indices, rows)
    else:
        group = None
        if hint is not None:
            own, other = source.point_of_row[hint[:, 0]], target.point_of_row[hint[:, 1]]
            group = (other, own) if scene.swapped else (own, other)
        search = Search(scene)
        search.run(proposals(scene, max_ideas), group, glance=max_ideas is not None)
        contest, solves = search.contest, [proposal.solved for proposal in search.proposals if proposal.solved]
        if verdict := contest.verdict():
            leader, answer, reason = verdict.leader, conclude(contest.scene, verdict), reasons.of(verdict)
            is_solid = contest.beats_all_by(DECISIVE / 2)
            if len(holds_known) and verdict.share > 0.5:
                holds_known = ~contradicts(scene, leader)
            if pair.gate and not verdict.related > 0.5:  # the guess is then the best that is known
                answer, leader = Answer.empty(len(source)), None
        is_empty = reason == reasons.NO_FIT and answer.confidence.max() < pair.settings.min_confidence
        if refutation := refute(search, is_empty and max_ideas is None):
            answer.confidence[:], reason, is_solid = 0, refutation, False
    return Piece(scene, to_rows(answer, source, target, pair), leader, is_solid, holds_known, reason, solves)


def _share_kinds(first: Ints, second: Ints) -> bool:
    ways = (first, second), (second, first)
    return all(ANY in other or np.count_nonzero(np.isin(own, other) | (own == ANY)) >= 3 for own, other in ways)
