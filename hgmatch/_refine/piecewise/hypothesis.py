"""From the odds of each candidate to a hypothesis, which can compete with those of other models."""

from math import log

import numpy as np

from ..._candidates.putative_scene import PutativeScene
from ..._core.refine.alignment import TYPICAL_BEND
from ..hypothesis import Hypothesis, Links
from .rating import Rating

NEGLIGIBLE = 1e-3  # odds
IN_TURN = 0.7  # per match and axis: what a prediction from all others gains over one from those before it


def as_hypothesis(scene: PutativeScene, rating: Rating) -> Hypothesis | None:
    """It covers the points with any odds."""
    own, (n, d), m = scene.per_pair(rating.odds), scene.source.xy.shape, len(scene.target)
    if not len(kept := np.flatnonzero(own > NEGLIGIBLE)):
        return None
    links, own = Links(*np.divmod(scene.keys[kept], m), scene.per_pair(rating.confidence)[kept]), own[kept]
    points, owners = np.unique(links.sources, return_inverse=True)
    likeliest = np.lexsort((own, owners))[np.cumsum(np.bincount(owners)) - 1]
    # The same evidence as under one map: with the scene's odds for the priors, and a share of points with partners.
    ratios = own / scene.per_pair(scene.candidates.prior)[kept] * scene.odds(*links[:2]) / m
    share = (count := min(links.weights.sum(), len(points))) / (n + 1)
    evidence = np.log1p(share / (1 - share) * np.bincount(owners, ratios)).sum() + n * log(1 - share)
    evidence -= IN_TURN * d * count + 2 * log(n * m)
    expected, noise = scene.target.xy[links.targets[likeliest]], rating.noise * scene.gap
    found = Hypothesis(evidence, points, expected, 0, links, own, scene.upright, noise, noise / scene.target.spacing)
    found.nonrigidity, found.is_local, found.is_piecewise = TYPICAL_BEND, True, True
    return found
