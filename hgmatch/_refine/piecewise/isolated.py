"""Isolated matches, beyond the reach of local motions: clear descriptors, roughly where the nearest anchors put them.

They lie at other depths and towards the edges of the overlap, and so fix a camera's pose best.
"""

from typing import NamedTuple

import numpy as np

from ..._candidates.putative import MOST_PRIOR, Candidates
from ..._inputs.layout import nearest
from ..._support.types import Floats, Ints, Mask
from ..fundamental import Lines
from .anchors import Anchors
from .local_odds import NEGLIGIBLE
from .rating import CREDIBLE, Rating

GUIDES = 6  # Budget: nearest anchors, each of which predicts on its own
PARALLAX = 0.25  # Prior: the error of that prediction, as a share of the distance from the anchor
RATE_STEPS = 3  # Budget: EM steps for the share of right candidates
RATE_WEIGHT = 2.0  # Prior: in matches, how firmly the priors are held in those steps
ISOLATED = 3.0  # Prior: spacings from every anchor, in both sets. Any nearer, the local motion has decided
WORTH_RATING = 0.03  # Budget: so rough a prediction rescues no candidate with a lower prior
MOST_CONFIDENCE, MOST_ON_A_LINE = 0.85, 0.97  # Prior: a rough prediction cannot tell a feature from its neighbours
SMALLEST_PATCH = 12  # Prior: anchors, about the fewest that make a motion
ANYWHERE = 0.5  # Prior: the share of matches on their epipolar lines that no neighbour predicts


class _Guides(NamedTuple):
    """The predictions for k candidates by their g nearest anchors. All are (k, g), with lengths in the target."""

    anchors: Ints
    lengths: Floats  # squared, from the guide to where it puts the candidate's source
    errors: Floats  # squared, from there to the candidate's target

    def density(self, d: int) -> Floats:
        """The predicted density (D15) at each candidate's end, in d dimensions."""
        variances = PARALLAX**2 * (self.lengths + 1)
        return (np.exp(-self.errors / (2 * variances)) / (2 * np.pi * variances) ** (d / 2)).mean(axis=1)


def with_isolated(candidates: Candidates, rating: Rating) -> Rating:
    """The rating, raised by (D15) for the unmatched candidates that are far from all credible anchors."""
    anchors = rating.credible
    free = candidates.free_of(np.flatnonzero(rating.confidence > 0.5))
    rated = np.flatnonzero(free & (candidates.prior > WORTH_RATING))
    if not len(anchors.maps) or not len(rated):
        return rating
    guides = _guides(candidates, anchors, rated)
    offsets = candidates.starts[rated] - candidates.starts[anchors.candidates[guides.anchors[:, 0]]]
    is_isolated = np.minimum(guides.lengths.min(axis=1), np.square(offsets).sum(axis=1)) > ISOLATED**2
    rated = rated[is_isolated]
    guides = _Guides(*(table[is_isolated] for table in guides))
    closest = guides.anchors[:, 0]
    ratios = guides.density(candidates.starts.shape[1]) / (candidates.chance * candidates.clustering)[rated]
    ratios = ratios * candidates.frame_odds(rated, anchors.maps[closest])
    probability = MOST_CONFIDENCE * _posterior(candidates, rated, ratios)
    odds, confidence, patches = rating.odds.copy(), rating.confidence.copy(), rating.patches.copy()
    confidence[rated] = np.maximum(confidence[rated], probability)
    odds[rated] = np.maximum(odds[rated], probability / (1 - probability))
    patches[rated] = patches[anchors.candidates[closest]]
    return rating._replace(odds=odds, confidence=confidence, patches=patches)


def rate_along_lines(candidates: Candidates, rating: Rating, free: Mask, lines: Lines) -> tuple[Ints, Floats]:
    """Those of the ``free`` candidates that are worth rating, and their confidence by their epipolar lines (D19).

    Repeated structure often runs along the lines. So a match that the anchors do not predict is no surer than an
    isolated one, and is doubted as far as patches on these same lines have proved to be repetitions.
    """
    anchors, n_repeated = rating.credible, np.sum(1 - rating.belief, where=rating.belief < CREDIBLE)
    rated = np.flatnonzero(free & (candidates.prior > WORTH_RATING))
    ratios = lines.odds[rated] * candidates.choices[rated] / candidates.target.n_places
    close = np.flatnonzero(ratios > 0.1)
    most = np.full(len(rated), MOST_ON_A_LINE)
    if len(anchors.maps) and len(close):
        guides = _guides(candidates, anchors, rated[close])
        guided = guides.density(1) * lines.width
        across = ratios[close] * candidates.frame_odds(rated[close], anchors.maps[guides.anchors[:, 0]])
        anywhere = ANYWHERE
        for _ in range(RATE_STEPS):
            along = anywhere + (1 - anywhere) * guided
            ratios[close] = across * along
            shares = _posterior(candidates, rated, ratios)[close]
            anywhere = (shares @ (anywhere / along) + ANYWHERE) / (shares.sum() + 1)
        unpredicted = anywhere / (anywhere + (1 - anywhere) * guided)
        most[close] -= unpredicted * (MOST_ON_A_LINE - MOST_CONFIDENCE / (1 + n_repeated / SMALLEST_PATCH))
    return rated, np.minimum(MOST_ON_A_LINE * _posterior(candidates, rated, ratios), most)


def contradicts(candidates: Candidates, rating: Rating) -> bool:
    """Whether a known pair lies amid matches that, by (D15), leave it next to no chance."""
    anchors = rating.credible.take(~np.isin(rating.credible.candidates, candidates.known))
    if not len(anchors.maps) or not len(candidates.known):
        return False
    guides = _guides(candidates, anchors, candidates.known)
    is_far = guides.density(candidates.starts.shape[1]) < NEGLIGIBLE * candidates.chance[candidates.known]
    return bool((is_far & (guides.lengths.min(axis=1) < ISOLATED**2)).any())


def _guides(candidates: Candidates, anchors: Anchors, rated: Ints) -> _Guides:
    """Extrapolate the linear maps of the nearest anchors to the ``rated`` candidates."""
    sources, numbers = np.unique(candidates.sources[rated], return_inverse=True)
    points, known = candidates.source.xy[sources], candidates.starts[anchors.candidates]
    near = nearest(known, points, GUIDES, candidates.source.n_threads)
    steps = np.einsum("nkij,nkj->nki", anchors.maps.take(near, axis=0), points[:, None] - known.take(near, axis=0))
    places = candidates.ends[anchors.candidates].take(near, axis=0) + steps
    errors = places.take(numbers, axis=0) - candidates.ends[rated, None]
    return _Guides(
        near[numbers], np.einsum("nki,nki->nk", steps, steps)[numbers], np.einsum("nki,nki->nk", errors, errors)
    )


def _posterior(candidates: Candidates, rated: Ints, ratios: Floats) -> Floats:
    """The probabilities of the ``rated`` candidates, from their likelihood ``ratios``.

    Most unmatched keypoints have no partner, so EM lowers the priors to this pair's own rates, as in (D13).
    """
    prior, sources = np.minimum(candidates.prior[rated], MOST_PRIOR), candidates.sources[rated]
    kinds, learned = np.log2(prior / WORTH_RATING).astype(np.intp), prior
    for _ in range(RATE_STEPS):
        odds = learned / (1 - learned) * ratios
        shares = odds / (1 + np.bincount(sources, odds)[sources])
        rates = (np.bincount(kinds, shares) + RATE_WEIGHT) / (np.bincount(kinds, prior) + RATE_WEIGHT)
        learned = prior * np.minimum(rates, 1)[kinds]
    return shares
