"""Ask whether the sets fit far better under terms that the user has ruled out. The leader is then a piece of that."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._candidates.odds import set_scene
from .._candidates.putative_scene import PutativeScene
from .._core.inference.ranking import DECISIVE
from .._core.refine.alignment import TYPICAL_BEND
from .._inference import reasons
from .._inference.null_model import thinness
from .._inputs.pair import Pair, Side
from .._inputs.points import described_as
from .._proposals.seeds import EXACT
from .hypotheses import Contest
from .schedule import proposals
from .search import MOST, Search

THIN = 0.05  # landmarks that fill an area have next to none of this, and outlines from 0.1 to 2
CREDIBLE = -5.0  # below this evidence, no match gets a confidence of one half


def refute(search: Search, wants_reason: bool) -> str | None:
    """The reason, if they do. An answer that is empty anyway is looked into only if it ``wants_reason``."""
    contest, scene = search.contest, search.contest.scene
    is_credible = contest.beats_chance_by(CREDIBLE)
    may_slide = is_credible and _may_slide(contest)
    if not (wants_reason or may_slide or (is_credible and _may_be_forbidden(contest))):
        return None
    own = max(contest.leader.log_bayes_factor, 0) if contest else 0
    for reason, pair in _forbidden(contest):
        if isinstance(scene, PutativeScene):  # its seeds come from tensors that know no hand, and no turn
            other, seeds = Search(scene.under(pair)), [each._replace(later=(), grown=None) for each in search.proposals]
        else:
            other = Search(set_scene(pair))
            seeds = list(proposals(other.contest.scene, max_ideas=1 + may_slide))
        if other.finds(seeds, own + DECISIVE):
            return reason
    return None


def _may_slide(contest: Contest) -> bool:
    """Whether the leader may only have bent one outline onto the other, which it can do to a mirror image too."""
    leader = contest.leader
    is_loose = not contest.herds and leader.nonrigidity > TYPICAL_BEND and leader.relative_noise > EXACT
    return is_loose and leader.log_bayes_factor > 0 and thinness(contest.scene, leader) > THIN


def _may_be_forbidden(contest: Contest) -> bool:
    """Whether the leader may be part of an answer that is ruled out: a band of a mirror image fits unmirrored."""
    if contest.herds and contest.leader in contest.herds.closeness:  # nearly symmetric scans overlap mirrored too
        return False
    is_straight = not (contest.leader.nonrigidity or contest.herds)
    return not (contest.beats_chance_by(DECISIVE) and (contest.share_matched() >= MOST or is_straight))


def _forbidden(contest: Contest) -> Iterator[tuple[str, Pair]]:
    """The pair with its constraints lifted one after another, each with the reason that it would give."""
    scene, pair = contest.scene, contest.scene.pair
    settings, model = pair.settings, pair.settings.model
    if pair.gate and not isinstance(scene, PutativeScene):  # a list has lost what lies beyond
        pair = replace(pair, guess=None, settings=replace(settings, max_shift=None, initial=None))
        if not contest.is_strong:
            yield reasons.SHIFTED, pair
    if settings.max_rotation is not None:
        pair = _with(pair, max_rotation=None)
        if not contest.is_strong:
            yield reasons.TURNED_FURTHER, pair
    if not model.rotates:
        yield reasons.TURNED, _with(pair, deformation="rigid")
    if not model.scales:
        yield reasons.SCALED, _with(pair, deformation="similarity")
    if not settings.allow_reflection:
        yield (
            reasons.MIRRORED,
            _with(pair, allow_reflection=True) if isinstance(scene, PutativeScene) else _flipped(scene.swapped, pair),
        )


def _with(pair: Pair, **changes: Any) -> Pair:
    return replace(pair, settings=replace(pair.settings, **changes))


def _flipped(swapped: bool, pair: Pair) -> Pair:
    """With a mirror image of the side that has no index to lose."""
    side = pair.target if swapped else pair.source
    flipped = Side(described_as(side.points, side.xy * np.r_[-1, np.ones(side.xy.shape[1] - 1)]), None)
    return replace(pair, guess=None, target=flipped) if swapped else replace(pair, guess=None, source=flipped)
