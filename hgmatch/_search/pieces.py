"""One search and its verdict give a *piece*: matches that grew together under one map."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._candidates.odds import set_scene
from .._core.ranking import DECISIVE
from .._growth.hypothesis import Hypothesis
from .._inputs.pair import ANY, Pair, Side
from .._inputs.points import described_as
from .._inputs.scene import Scene
from .._support.types import Floats, Ints, Mask
from .._verdict import reasons
from .._verdict.answer import Answer, conclude, side_by_side
from .._verdict.knowledge import contradicts
from .._verdict.rows import to_rows
from .._verdict.score import agreement
from .plan import first_comparison
from .proposals import Proposal, propose
from .search import MOST, Search

CREDIBLE = -5.0  # below this evidence, no match gets a confidence of one half


class Piece(NamedTuple):
    scene: Scene
    answer: Answer  # per row of the source
    leader: Hypothesis | None  # None if the sets are believed unrelated
    is_solid: bool  # whether it is beyond doubt, so that the points that it leaves are worth a search
    holds_known: Mask
    reason: str  # to give if no match is kept
    proposals: list[Proposal]

    def side_by_side(self) -> tuple[Floats, Floats]:
        return side_by_side(self.scene, self.leader)


def find_piece(pair: Pair, max_ideas: int | None = None, hint: Ints | None = None) -> Piece:
    """``hint`` has pairs of rows to start from."""
    scene = set_scene(pair)
    source, target = (scene.target, scene.source) if scene.swapped else (scene.source, scene.target)
    answer, leader, reason, proposals = Answer.empty(len(source)), None, reasons.NO_FIT, []
    is_solid, holds_known = False, np.zeros(len(pair.known), bool)
    if min(len(source), len(target)) < 3:
        reason = reasons.TOO_FEW
    elif pair.kinds and not _share_kinds(*pair.kinds):
        reason = reasons.NO_KIND
    elif not pair.settings.refine:
        proposals, holds_known, reason = [propose(scene, first_comparison(scene))], ~holds_known, reasons.DOUBTFUL
        answer = answer._replace(indices=proposals[0].indices)
        rows = np.flatnonzero(answer.indices >= 0)
        answer.confidence[rows] = agreement(source.xy, target.xy, answer.indices, rows)
    else:
        group = None
        if hint is not None:
            own, other = source.point_of_row[hint[:, 0]], target.point_of_row[hint[:, 1]]
            group = (other, own) if scene.swapped else (own, other)
        search = Search(scene).run(max_ideas, group)
        proposals, verdict = search.proposals, search.contest.verdict()
        if verdict:
            leader, holds_known = verdict.leader, ~contradicts(scene, verdict.leader) & (verdict.share > 0.5)
            is_solid = search.contest.beats_all_by(DECISIVE / 2)
            answer = conclude(search.scene, verdict)
            if verdict.related > 0.5 and leader.is_precise and leader.evidence > DECISIVE / 3 and verdict.share < 0.5:
                reason = reasons.TIED
            elif verdict.share > 0.5:
                reason = reasons.DOUBTFUL
            elif pair.gate and not verdict.related > 0.5:  # the guess is then the best that is known
                answer, leader = Answer.empty(len(source)), None
        is_empty = answer.confidence.max() < pair.settings.min_confidence and reason == reasons.NO_FIT
        if ((max_ideas is None and is_empty) or _may_be_forbidden(search)) and (refutation := _refute(search)):
            answer.confidence[:], reason, is_solid = 0, refutation, False
    return Piece(scene, to_rows(answer, source, target, pair), leader, is_solid, holds_known, reason, proposals)


def _share_kinds(first: Ints, second: Ints) -> bool:
    ways = (first, second), (second, first)
    return all(ANY in other or np.count_nonzero(np.isin(own, other) | (own == ANY)) >= 3 for own, other in ways)


def _may_be_forbidden(search: Search) -> bool:
    """Whether the leader may be part of an answer that is ruled out: a band of a mirror image fits unmirrored."""
    contest = search.contest
    if not contest.beats_chance_by(CREDIBLE):
        return False
    return not (contest.beats_chance_by(DECISIVE) and (contest.share_matched() >= MOST or not contest.leader.flex))


def _refute(search: Search) -> str | None:
    """The reason, if the sets fit far better under terms that the user has ruled out."""
    own = max(search.contest.leader.evidence, 0) if search.contest else 0
    for reason, pair in _forbidden(search):
        other = Search(set_scene(pair)).run(max_ideas=1)
        if other.is_strong and other.contest.leader.evidence > own + DECISIVE and other.contest.beats_all_by(DECISIVE):
            return reason
    return None


def _forbidden(search: Search) -> Iterator[tuple[str, Pair]]:
    """The pair with its constraints lifted one after another, each with the reason that it would give."""
    pair = search.scene.pair
    settings, model = pair.settings, pair.settings.model
    if pair.gate:
        pair = replace(pair, guess=None, settings=replace(settings, max_shift=None, initial=None))
        if not search.is_strong:
            yield reasons.SHIFTED, pair
    if settings.max_rotation is not None:
        pair = replace(pair, settings=replace(pair.settings, max_rotation=None))
        if not search.is_strong:
            yield reasons.TURNED_FURTHER, pair
    if not model.turns:
        yield reasons.TURNED, replace(pair, settings=replace(pair.settings, deformation="rigid"))
    if not model.scales:
        yield reasons.SCALED, replace(pair, settings=replace(pair.settings, deformation="similarity"))
    if not settings.allow_reflection:
        name = "target" if search.scene.swapped else "source"  # the side that has no index to lose
        side: Side = getattr(pair, name)
        flipped = Side(described_as(side.points, side.xy * np.r_[-1, np.ones(side.xy.shape[1] - 1)]), None)
        changes: dict[str, Side] = {name: flipped}
        yield reasons.MIRRORED, replace(pair, guess=None, **changes)  # type: ignore[arg-type]
