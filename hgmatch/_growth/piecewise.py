"""Growth under local motions: sure matches predict their neighbours, which predict theirs in turn."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._candidates.listed import Candidates
from .._inputs.settings import Settings
from .._support.types import Floats
from .anchors import Anchors, is_upright
from .local_odds import LocalOdds
from .outskirts import rate_lonely
from .patches import credibility, group

MAX_ROUNDS = 8  # twice what growth usually takes
SETTLED = 0.04  # the rounds end when the number of anchors changes by less than this share
# The best of n candidates has an evidence of log n by chance; this covers the choice of its fellows. Seeds are
# sparse, so they get one lenient round in which to gather support.
DOUBT, FIRST_DOUBT = 4.0, 1.0
CREDIBLE = 0.9  # patches from which others are corrected
UNLIKELY = 0.01  # a confidence that need not be lowered any further


class Rating(NamedTuple):
    odds: Floats  # per candidate
    confidence: Floats
    anchors: Anchors  # the sure matches, in doubtful patches too

    @property
    def evidence(self) -> float:
        return float(np.log1p(self.odds).sum())


def grow(candidates: Candidates, seeds: Anchors, settings: Settings) -> Rating:
    """Rate the candidates by the seeds and then, if ``settings.refine``, by the matches that grow from them."""
    local, anchors = LocalOdds(candidates, settings), seeds
    if settings.refine and len(anchors.candidates):
        anchors = local.rate(anchors, FIRST_DOUBT, is_final=False)
    if not len(anchors.candidates):
        return Rating(np.zeros(len(candidates)), np.zeros(len(candidates)), anchors)
    anchors = _settle(local, anchors, MAX_ROUNDS if settings.refine else 1)
    belief = _belief(candidates, anchors, settings)
    doubted = belief < min(CREDIBLE, belief.max(initial=0))
    if settings.refine and doubted.sum() > SETTLED / 2 * len(doubted):
        # Let the credible patches grow into the places of the others, which then return where there is still room.
        grown = _settle(local, anchors.take(~doubted), MAX_ROUNDS)
        anchors = _settle(local, grown.followed_by(anchors.take(doubted)).thinned(candidates), 1)
        belief = _belief(candidates, anchors, settings)

    odds, confidence = local.odds, local.confidence
    if len(belief):
        likely = np.flatnonzero(confidence > UNLIKELY)
        known, asked = (np.hstack([candidates.starts[some], candidates.ends[some]]) for some in (anchors[0], likely))
        share = belief[cKDTree(known).query(asked)[1]]
        confidence[likely] *= share
        odds[likely] *= share / (1 + (1 - share) * odds[likely])
    if settings.refine and (belief > CREDIBLE).any():
        free = candidates.free_of(np.flatnonzero(confidence > 0.5))
        rated, lonely = rate_lonely(candidates, anchors.take(belief > CREDIBLE), free, settings.n_threads)
        confidence[rated] = np.maximum(confidence[rated], lonely)
        odds[rated] = np.maximum(odds[rated], lonely / (1 - lonely))
    return Rating(odds, confidence, anchors)


def _settle(local: LocalOdds, anchors: Anchors, max_rounds: int) -> Anchors:
    for _ in range(max_rounds):
        if not len(before := anchors.candidates):
            break
        anchors = local.rate(anchors, DOUBT)
        if abs(len(anchors.candidates) - len(before)) <= SETTLED * len(before):
            break
    return anchors


def _belief(candidates: Candidates, anchors: Anchors, settings: Settings) -> Floats:
    """The credibility of each anchor's patch."""
    if not len(anchors.candidates):
        return np.empty(0)
    patches = group(candidates, anchors)
    upright = np.bincount(patches, is_upright(anchors.maps, settings.max_rotation)) >= np.bincount(patches) / 2
    return (upright * credibility(candidates, anchors.candidates, patches))[patches]
