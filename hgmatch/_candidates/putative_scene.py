"""Listed candidates as a scene, on which growth and the verdict work as on any other."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.candidates.pair_odds import PairOdds
from .._inputs.pair import Pair
from .._inputs.scene import Scene
from .._support.types import Floats, Ints
from .putative import Candidates


@dataclass(frozen=True, eq=False)
class PutativeScene(Scene):
    """Keypoints at one place are one point here, so several candidates may join the same pair of points."""

    candidates: Candidates
    keys: Ints  # of those pairs, ascending: the source point times the number of targets, plus the target point
    pair_of: Ints  # the place of each candidate among them

    @classmethod
    def of(cls, pair: Pair, candidates: Candidates) -> Self:
        sides = (pair.source, pair.target)[:: -1 if candidates.swapped else 1]
        source, target = (side.framed(pair.settings.n_threads) for side in sides)
        sources = source.point_of_row[candidates.source.rows][candidates.sources]
        targets = target.point_of_row[candidates.target.rows][candidates.targets]
        keys, pair_of = np.unique(sources.astype(np.int64) * len(target) + targets, return_inverse=True)
        owners, partners = np.divmod(keys, len(target))
        prior, choices = np.zeros((2, len(keys)))
        np.maximum.at(prior, pair_of, candidates.prior)
        choices[pair_of] = candidates.choices
        # Weak descriptors are far less sure than their ratios say, so the doubt that they leave is spread more evenly.
        doubt, shares = np.maximum(1 - np.bincount(owners, prior), 0), np.sqrt(prior)
        odds = choices * (prior + shares * (doubt / np.maximum(np.bincount(owners, shares), 1))[owners])
        listed = owners.searchsorted(np.arange(len(source) + 1)), partners.astype(np.int32), odds
        return cls(pair, source, target, candidates.swapped, PairOdds(listed=listed), candidates, keys, pair_of)

    @property
    def gap(self) -> float:
        """The length in the target's frame of the candidates' unit."""
        return float(self.candidates.target.unit / self.target.unit)

    def under(self, pair: Pair) -> Self:
        """With other settings."""
        return replace(self, pair=pair)

    def points_of(self, chosen: Ints) -> tuple[Ints, Ints]:
        """The source and the target point of some candidates."""
        return np.divmod(self.keys[self.pair_of[chosen]], len(self.target))

    def per_pair(self, values: Floats) -> Floats:
        """The largest of the candidates' values."""
        largest = np.zeros(len(self.keys))
        np.maximum.at(largest, self.pair_of, values)
        return largest

    def per_candidate(self, sources: Ints, targets: Ints, values: Floats) -> Floats:
        """From the values of some listed pairs of points. The others get 0."""
        table = np.zeros(len(self.keys))
        table[self.keys.searchsorted(sources.astype(np.int64) * len(self.target) + targets)] = values
        return table[self.pair_of]
