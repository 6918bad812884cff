"""What growth starts from, and what it gives: the same for every model of motion."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._support.types import Floats, Ints, Mask

CRISP = 0.15  # noise in spacings, below which a hypothesis cannot have slipped by a point


class Start(NamedTuple):
    """How far a seed may be from the truth: ``noise`` in spacings, the amplitudes in radii."""

    noise: float
    affine: float
    bend: float
    horizon: float = 0.6  # in spacings: a point whose prediction is vaguer waits for the matches to come nearer
    caution: float = 0.05  # the least share of its weight that a point torn between candidates keeps
    closed: bool = False  # whether every point is expected to have a partner


class Seed(NamedTuple):
    """Source points, and where they are thought to go."""

    points: Ints
    goals: Floats
    start: Start


class Links(NamedTuple):
    """Pairs of source and target points with a weight each."""

    sources: Ints
    targets: Ints
    weights: Floats

    def take(self, which: Mask | Ints | slice) -> "Links":
        return Links(self.sources[which], self.targets[which], self.weights[which])


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One explanation of the target as a moved source."""

    evidence: float  # the log of the odds against targets that lie at random
    points: Ints  # the source points that it covers, ascending
    expected: Floats  # where each of them goes, judged by the others
    spread: Floats  # the variance of that
    links: Links  # the probability of each plausible pair
    likelihoods: Floats  # of those pairs against no partner, before they compete
    turn: Floats
    noise: float  # in the target's frame
    relative_noise: float  # in spacings
    flex: float  # the amplitude of the stretch and the bend, in radii
    is_local: bool = False  # whether it has no one map for all its points
    prior: float = 0.0  # log odds from what the user has said

    @cached_property
    def sure(self) -> Links:
        """The pairs that are more likely than not, by ascending source."""
        return self.links.take(self.links.weights > 0.5)

    @cached_property
    def sure_pairs(self) -> frozenset[int]:
        return pair_numbers(*self.sure[:2])

    @property
    def is_crisp(self) -> bool:
        return self.relative_noise < CRISP

    def expected_of(self, sources: Ints) -> Floats:
        return self.expected[np.searchsorted(self.points, sources)]

    def holds(self, sources: Ints, targets: Ints) -> Mask:
        """Which of these pairs are among the sure ones."""
        if not len(self.sure.sources):
            return np.zeros(len(sources), bool)
        place = np.minimum(np.searchsorted(self.sure.sources, sources), len(self.sure.sources) - 1)
        return (self.sure.sources[place] == sources) & (self.sure.targets[place] == targets)


def pair_numbers(sources: Ints, targets: Ints) -> frozenset[int]:
    return frozenset((sources.astype(np.int64) << 32 | targets).tolist())


class Growth(Protocol):
    """A model of motion at work on one scene."""

    def grow(self, seed: Seed) -> Hypothesis | None:
        """The hypothesis that a seed leads to, if any."""
