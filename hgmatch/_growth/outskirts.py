"""Matches too lonely for any local motion: clear descriptors, roughly where the nearest matches put them.

They lie at other depths and towards the edges of the overlap, and so fix a camera's pose best.
"""

import numpy as np

from .._candidates.listed import Candidates
from .._inputs.layout import nearest
from .._support.types import Floats, Ints, Mask
from .anchors import Anchors

GUIDES = 6  # nearest anchors, each of which predicts on its own
PARALLAX = 0.25  # the error of that prediction, as a share of the distance from the anchor
RATE_STEPS, PRIOR_WEIGHT = 3, 2.0  # the weight is in matches
LONELY = 4.0  # spacings from every anchor. Any nearer, the local motion has had its say
LEAST_PRIOR, MOST_PRIOR = 0.03, 0.95  # so rough a prediction rescues no less, and no descriptor proves more
MOST_CONFIDENCE = 0.85  # it cannot tell a feature from its neighbours either


def rate_lonely(candidates: Candidates, anchors: Anchors, free: Mask, n_threads: int) -> tuple[Ints, Floats]:
    """Those of the ``free`` candidates that are far from all anchors, and their confidence."""
    rated, known = np.flatnonzero(free & (candidates.prior > LEAST_PRIOR)), candidates.starts[anchors.candidates]
    sources, numbers = np.unique(candidates.sources[rated], return_inverse=True)
    points, d = candidates.source.xy[sources], known.shape[1]
    if not len(points):
        return rated, np.empty(0)
    near = nearest(known, points, GUIDES, n_threads)
    steps = np.einsum("nkij,nkj->nki", anchors.maps[near], points[:, None] - known[near])
    lengths = np.einsum("nki,nki->nk", steps, steps)
    is_lonely = (lengths.min(axis=1) > LONELY**2)[numbers]
    rated, numbers = rated[is_lonely], numbers[is_lonely]
    errors = (candidates.ends[anchors.candidates][near] + steps)[numbers] - candidates.ends[rated, None]
    variances = PARALLAX**2 * lengths[numbers]
    densities = np.exp(-np.einsum("nki,nki->nk", errors, errors) / (2 * variances)) / (2 * np.pi * variances) ** (d / 2)
    prior = np.minimum(candidates.prior[rated], MOST_PRIOR)
    gains = densities.mean(axis=1) / candidates.chance[rated]
    gains *= candidates.frame_odds(rated, anchors.maps[near[numbers, 0]])
    # Out here most keypoints have no partner, so learn how often each kind of candidate keeps its descriptors' promise.
    kinds, learned = np.log2(prior / LEAST_PRIOR).astype(np.intp), prior
    for _ in range(RATE_STEPS):
        odds = learned / (1 - learned) * gains
        shares = odds / (1 + np.bincount(numbers, odds)[numbers])
        rates = (np.bincount(kinds, shares) + PRIOR_WEIGHT) / (np.bincount(kinds, prior) + PRIOR_WEIGHT)
        learned = prior * np.minimum(rates, 1)[kinds]
    return rated, MOST_CONFIDENCE * shares
