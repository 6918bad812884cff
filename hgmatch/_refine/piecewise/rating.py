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

    odds: Floats  # (n,), posterior odds
    confidence: Floats  # (n,)
    given_patch: Floats  # (2, n), those two, (D11) and (D12), if the candidate's patch is in the right place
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
        return cls(np.zeros(n), np.zeros(n), np.zeros((2, n)), none, np.empty(0), np.full(n, -1), Scatter().noise, none)

    @property
    def credible(self) -> Anchors:
        return self.anchors.take(self.belief > CREDIBLE)

    @property
    def log_bayes_factor(self) -> float:
        return float(np.log1p(self.odds).sum())

    def judged(self, candidates: Candidates, settings: Settings) -> "Rating":
        """Group the anchors into patches, and give each likely candidate the probability of its nearest anchor's."""
        odds, confidence = self.given_patch.copy()
        patches, belief = _patches(candidates, self.anchors, settings)
        numbers = np.full(len(candidates), -1)
        if len(belief):
            likely, both = np.flatnonzero(confidence > UNLIKELY), np.hstack([candidates.starts, candidates.ends])
            closest = nearest(both[self.anchors.candidates], both[likely], 1, settings.n_threads)[:, 0]
            numbers[likely], share = patches[closest], belief[closest]
            confidence[likely] *= share
            odds[likely] *= share / (1 + (1 - share) * odds[likely])
        return self._replace(odds=odds, confidence=confidence, belief=belief, patches=numbers)

    def joined(self, other: "Rating", candidates: Candidates, settings: Settings) -> "Rating":
        """The better of two ratings of each candidate. The patches of both are judged again, against each other."""
        anchors = other.anchors.followed_by(self.anchors)
        ends = (side.cells[own[anchors.candidates]] for side, own in candidates.sides)
        return self._replace(
            given_patch=np.maximum(self.given_patch, other.given_patch),
            anchors=anchors.take(np.sort(np.unique(np.c_[*ends], axis=0, return_index=True)[1])),
            noise=max(self, other, key=lambda rating: len(rating.anchors.maps)).noise,
        ).judged(candidates, settings)


def grow(candidates: Candidates, seeds: Anchors, settings: Settings) -> Rating:
    """Rate the candidates by the seeds and then, if ``settings.refine``, by the matches that grow from them."""
    local = LocalOdds(candidates, settings)
    anchors = seeds
    if settings.refine and len(anchors.candidates):
        anchors = local.update(anchors, FIRST_DOUBT, is_final=False)
    nothing = Rating.of_nothing(candidates)._replace(seeds=seeds)
    if not len(anchors.candidates):
        return nothing

    def rated(anchors: Anchors) -> Rating:
        own = np.stack([local.odds, local.final_confidence()])
        return nothing._replace(given_patch=own, anchors=anchors, noise=local.scatter.noise).judged(
            candidates, settings
        )

    rating = rated(_settle(local, anchors, MAX_ROUNDS if settings.refine else 1))
    doubted = rating.belief < min(CREDIBLE, rating.belief.max(initial=0))
    if settings.refine and doubted.sum() > SETTLED / 2 * len(doubted):
        # Let the credible patches grow into the places of the others, which then return where there is still room.
        grown = _settle(local, rating.anchors.take(~doubted), MAX_ROUNDS)
        rating = rated(_settle(local, grown.followed_by(rating.anchors.take(doubted)).thinned(candidates), 1))
    return rating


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
