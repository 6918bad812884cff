"""Local motions as a refinement, whose hypothesis can compete with those of one transformation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np

from ..._candidates.putative import Candidates
from ..._candidates.putative_scene import PutativeScene
from ..._core.inference.hypothesis import Hypothesis, Links
from ..._core.inference.ranking import Ranking
from ..._core.refine.alignment import TYPICAL_DEFORMATION
from ..._inputs.pair import Pair
from ..seeds import Seeds
from .isolated import with_isolated
from .local_odds import NEGLIGIBLE
from .rating import Rating

# Fitted: per match and axis, the log density that a leave-one-out prediction gains over a sequential one.
LEAVE_ONE_OUT_GAIN = 0.7


@dataclass
class Piecewise:
    """The refinement that allows discontinuities.

    It propagates from all anchors at once, so the search's seeds do not matter to it: they come from its own `rating`.
    ``motions`` are the local motions of all ``candidates``, and ``rate_motions`` finds them anew among fewer.
    """

    pair: Pair
    candidates: Candidates
    motions: Rating
    rate_motions: Callable[[Candidates], Rating]

    @cached_property
    def scene(self) -> PutativeScene:
        return PutativeScene.of(self.pair, self.candidates)

    @cached_property
    def rating(self) -> Rating:
        """What the model says of each candidate."""
        return with_isolated(self.candidates, self.motions) if self.pair.settings.refine else self.motions

    @property
    def precise(self) -> Rating:
        """The same without rough predictions, which are worthless where one transformation serves."""
        return self.motions

    def refine(self, seeds: Seeds, ranking: Ranking | None = None) -> Iterator[Hypothesis]:
        if found := as_hypothesis(self.scene, self.rating):
            yield found


def as_hypothesis(scene: PutativeScene, rating: Rating) -> Hypothesis | None:
    """The local motions as a hypothesis on the points with any odds, if any, with the log Bayes factor (D21)."""
    n, d = scene.source.xy.shape
    m = len(scene.target)
    odds = scene.per_pair(rating.odds)
    kept = np.flatnonzero(odds > NEGLIGIBLE)
    if not len(kept):
        return None
    odds = odds[kept]
    links = Links(*np.divmod(scene.keys[kept], m), scene.per_pair(rating.confidence)[kept])
    points, owners = np.unique(links.sources, return_inverse=True)
    likeliest = np.lexsort((odds, owners))[np.cumsum(np.bincount(owners)) - 1]

    # As under one transformation: the scene's odds stand for the priors, and a share of the points has partners.
    ratios = odds / scene.per_pair(scene.candidates.prior)[kept] * scene.odds(*links[:2]) / m
    count = min(links.weights.sum(), len(points))
    share = count / (n + 1)
    log_bayes_factor = np.log1p(share / (1 - share) * np.bincount(owners, ratios)).sum() + n * log(1 - share)
    log_bayes_factor -= LEAVE_ONE_OUT_GAIN * d * count + 2 * log(n * m)

    expected = scene.target.xy[links.targets[likeliest]]
    noise = rating.noise * scene.gap
    found = Hypothesis(
        log_bayes_factor, points, expected, 0, links, odds, scene.upright, noise, noise / scene.target.spacing
    )
    found.nonrigidity = TYPICAL_DEFORMATION
    found.is_local = found.is_piecewise = True
    return found
