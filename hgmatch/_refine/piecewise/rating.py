"""Match propagation under local motions: sure matches predict their neighbours, which predict theirs in turn."""

from typing import NamedTuple, Self

import numpy as np

from ..._candidates.putative import Candidates
from ..._inputs.layout import nearest
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from .anchors import Anchors, is_upright
from .local_odds import LocalOdds, Scatter
from .patches import credibility, group

MAX_ROUNDS = 8  # Budget: twice what propagation usually takes
SETTLED = 0.04  # Tolerance: the rounds end when the number of anchors changes by less than this share
# Prior: kappa of (D8). The best of n candidates scores log n by chance; this covers the choice of the others.
DOUBT = 4.0
FIRST_DOUBT = 1.0  # Prior: seeds are sparse, so they get one lenient round in which to gather support
CREDIBLE = 0.9  # Prior: the probability from which a patch may correct others
UNLIKELY = 0.01  # Tolerance: a confidence that need not be lowered any further


class Rating(NamedTuple):
    """What local motions say of n candidates."""

    odds: Floats  # (n,), posterior odds (D11)
    confidence: Floats  # (n,), (D12) times the probability of the candidate's patch
    anchors: Anchors  # the k sure matches, in doubtful patches too
    belief: Floats  # (k,), the probability (D14) of each anchor's patch
    patches: Ints  # (n,), each candidate's patch, or -1
    noise: float  # in spacings
    seeds: Anchors  # that propagation started from
    is_mirrored: bool = False  # whether nothing is believed, since a mirror image fits better

    @classmethod
    def of_nothing(cls, candidates: Candidates) -> Self:
        n, d = candidates.starts.shape
        none = Anchors(np.empty(0, np.intp), np.empty((0, d, d)))
        return cls(np.zeros(n), np.zeros(n), none, np.empty(0), np.full(n, -1), Scatter().noise, none)

    @property
    def credible(self) -> Anchors:
        return self.anchors.take(self.belief > CREDIBLE)

    @property
    def log_bayes_factor(self) -> float:
        return float(np.log1p(self.odds).sum())

    def joined(self, other: "Rating", candidates: Candidates) -> "Rating":
        """The better of two ratings of each candidate."""
        anchors = other.anchors.followed_by(self.anchors)
        belief = np.r_[other.belief, self.belief]
        kept = candidates.one_per_feature(anchors.candidates)
        is_better = other.confidence > self.confidence
        return Rating(
            np.maximum(self.odds, other.odds),
            np.maximum(self.confidence, other.confidence),
            anchors.take(kept),
            belief[kept],
            np.where(other.patches >= 0, other.patches + self.patches.max() + 1, np.where(is_better, -1, self.patches)),
            max(self, other, key=lambda rating: len(rating.belief)).noise,
            self.seeds,
        )


def grow(candidates: Candidates, seeds: Anchors, settings: Settings) -> Rating:
    """Rate the candidates by the seeds and then, if ``settings.refine``, by the matches that grow from them."""
    local = LocalOdds(candidates, settings)
    anchors = seeds
    if settings.refine and len(anchors.candidates):
        anchors = local.update(anchors, FIRST_DOUBT, is_final=False)
    if not len(anchors.candidates):
        return Rating.of_nothing(candidates)._replace(seeds=seeds)
    anchors = _settle(local, anchors, MAX_ROUNDS if settings.refine else 1)
    patches, belief = _patches(candidates, anchors, settings)
    doubted = belief < min(CREDIBLE, belief.max(initial=0))
    if settings.refine and doubted.sum() > SETTLED / 2 * len(doubted):
        # Let the credible patches grow into the places of the others, which then return where there is still room.
        grown = _settle(local, anchors.take(~doubted), MAX_ROUNDS)
        anchors = _settle(local, grown.followed_by(anchors.take(doubted)).thinned(candidates), 1)
        patches, belief = _patches(candidates, anchors, settings)

    # Each likely candidate shares the probability of the patch of its nearest anchor.
    odds, confidence = local.odds, local.final_confidence()
    numbers = np.full(len(candidates), -1)
    if len(belief):
        likely = np.flatnonzero(confidence > UNLIKELY)
        known, asked = (np.hstack([candidates.starts[some], candidates.ends[some]]) for some in (anchors[0], likely))
        closest = nearest(known, asked, 1, settings.n_threads)[:, 0]
        numbers[likely] = patches[closest]
        share = belief[closest]
        confidence[likely] *= share
        odds[likely] *= share / (1 + (1 - share) * odds[likely])
    return Rating(odds, confidence, anchors, belief, numbers, local.scatter.noise, seeds)


def _settle(local: LocalOdds, anchors: Anchors, max_rounds: int) -> Anchors:
    """Update the odds until the number of anchors stops changing, and return the last anchors."""
    for _ in range(max_rounds):
        before = anchors.candidates
        if not len(before):
            break
        anchors = local.update(anchors, DOUBT)
        if abs(len(anchors.candidates) - len(before)) <= SETTLED * len(before):
            break
    return anchors


def _patches(candidates: Candidates, anchors: Anchors, settings: Settings) -> tuple[Ints, Floats]:
    """Each anchor's patch, and that patch's probability. One that rotates beyond ``max_rotation`` has none."""
    if not len(anchors.candidates):
        return np.empty(0, np.intp), np.empty(0)
    patches = group(candidates, anchors)
    upright = np.bincount(patches, is_upright(anchors.maps, settings.max_rotation)) >= np.bincount(patches) / 2
    return patches, (upright * credibility(candidates, anchors.candidates, patches))[patches]
