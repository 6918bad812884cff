"""Matches too lonely for any local motion: clear descriptors, roughly where the nearest matches put them.

They lie at other depths and towards the edges of the overlap, and so fix a camera's pose best.
"""

from typing import NamedTuple

import numpy as np

from ..._candidates.putative import Candidates
from ..._inputs.layout import nearest
from ..._support.types import Floats, Ints, Mask
from ..epipolar import Lines
from .anchors import Anchors
from .rating import Rating

GUIDES = 6  # nearest anchors, each of which predicts on its own
PARALLAX = 0.25  # the error of that prediction, as a share of the distance from the anchor
RATE_STEPS, PRIOR_WEIGHT = 3, 2.0  # the weight is in matches
LONELY = 3.0  # spacings from every anchor. Any nearer, the local motion has had its say
LEAST_PRIOR, MOST_PRIOR = 0.03, 0.95  # so rough a prediction rescues no less, and no descriptor proves more
MOST_CONFIDENCE, MOST_ON_A_LINE = 0.85, 0.97  # it cannot tell a feature from its neighbours either
ANYWHERE = 0.5  # the share of matches on their lines that no neighbour predicts, before the pair says
CONTRARY = 2.0  # spacings beyond its distance from a guide, by which a known pair misses the motion around it


class _Guides(NamedTuple):
    """Per candidate and guide, in the target."""

    anchors: Ints
    lengths: Floats  # squared, from the guide to where it puts the candidate's source
    errors: Floats  # squared, from there to the candidate's target

    def density(self, d: int) -> Floats:
        variances = PARALLAX**2 * (self.lengths + 1)
        return (np.exp(-self.errors / (2 * variances)) / (2 * np.pi * variances) ** (d / 2)).mean(axis=1)


def with_lonely(candidates: Candidates, rating: Rating) -> Rating:
    """Add the free candidates that are far from all credible anchors."""
    anchors, free = rating.credible, candidates.free_of(np.flatnonzero(rating.confidence > 0.5))
    if not len(anchors.maps) or not len(rated := np.flatnonzero(free & (candidates.prior > LEAST_PRIOR))):
        return rating
    guides = _guides(candidates, anchors, rated)
    is_lonely = guides.lengths.min(axis=1) > LONELY**2
    rated, guides = rated[is_lonely], _Guides(*(table[is_lonely] for table in guides))
    gains = guides.density(candidates.starts.shape[1]) / candidates.chance[rated]
    lonely = MOST_CONFIDENCE * _shares(
        candidates, rated, gains * candidates.frame_odds(rated, anchors.maps[guides.anchors[:, 0]])
    )
    odds, confidence, patches = rating.odds.copy(), rating.confidence.copy(), rating.patches.copy()
    confidence[rated], odds[rated] = (
        np.maximum(confidence[rated], lonely),
        np.maximum(odds[rated], lonely / (1 - lonely)),
    )
    patches[rated] = patches[anchors.candidates[guides.anchors[:, 0]]]
    return rating._replace(odds=odds, confidence=confidence, patches=patches)


def rate_along_lines(candidates: Candidates, anchors: Anchors, free: Mask, lines: Lines) -> tuple[Ints, Floats]:
    """Some of the ``free`` candidates, and their confidence by their epipolar lines."""
    rated = np.flatnonzero(free & (candidates.prior > LEAST_PRIOR))
    gains = lines.odds[rated] * candidates.choices[rated] / (candidates.target.places[-1] + 1)
    if len(anchors.maps) and len(close := np.flatnonzero(gains > 0.1)):
        guides, anywhere = _guides(candidates, anchors, rated[close]), ANYWHERE
        guided = guides.density(1) * lines.width
        across = gains[close] * candidates.frame_odds(rated[close], anchors.maps[guides.anchors[:, 0]])
        for _ in range(RATE_STEPS):
            gains[close] = across * (along := anywhere + (1 - anywhere) * guided)
            shares = _shares(candidates, rated, gains)[close]
            anywhere = (shares @ (anywhere / along) + ANYWHERE) / (shares.sum() + 1)
    return rated, MOST_ON_A_LINE * _shares(candidates, rated, gains)


def contradicts(candidates: Candidates, rating: Rating) -> bool:
    """Whether a known pair lies amid matches that all put it far elsewhere."""
    anchors = rating.credible.take(~np.isin(rating.credible.candidates, candidates.known))
    if not len(anchors.maps) or not len(candidates.known):
        return False
    _, lengths, errors = _guides(candidates, anchors, candidates.known)
    is_far = (errors > CONTRARY**2 + lengths).all(axis=1)
    return bool((is_far & (lengths.min(axis=1) < LONELY**2)).any())


def _guides(candidates: Candidates, anchors: Anchors, rated: Ints) -> _Guides:
    sources, numbers = np.unique(candidates.sources[rated], return_inverse=True)
    points, known = candidates.source.xy[sources], candidates.starts[anchors.candidates]
    near = nearest(known, points, GUIDES, candidates.source.n_threads)
    steps = np.einsum("nkij,nkj->nki", anchors.maps.take(near, axis=0), points[:, None] - known.take(near, axis=0))
    places = candidates.ends[anchors.candidates].take(near, axis=0) + steps
    errors = places.take(numbers, axis=0) - candidates.ends[rated, None]
    return _Guides(
        near[numbers], np.einsum("nki,nki->nk", steps, steps)[numbers], np.einsum("nki,nki->nk", errors, errors)
    )


def _shares(candidates: Candidates, rated: Ints, gains: Floats) -> Floats:
    """Probabilities. Most free keypoints have no partner, so learn how often each kind of candidate is right here."""
    prior, sources = np.minimum(candidates.prior[rated], MOST_PRIOR), candidates.sources[rated]
    kinds, learned = np.log2(prior / LEAST_PRIOR).astype(np.intp), prior
    for _ in range(RATE_STEPS):
        odds = learned / (1 - learned) * gains
        shares = odds / (1 + np.bincount(sources, odds)[sources])
        rates = (np.bincount(kinds, shares) + PRIOR_WEIGHT) / (np.bincount(kinds, prior) + PRIOR_WEIGHT)
        learned = prior * np.minimum(rates, 1)[kinds]
    return shares
