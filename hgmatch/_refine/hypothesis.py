"""What growth starts from, and what it gives: the same for every model of motion."""

from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from .._core.inference.hypothesis import Hypothesis, Links
from .._core.refine.propagation import Queue
from .._support.types import Floats, Ints

__all__ = ["Growth", "Hypothesis", "Links", "Seed", "Seeds", "Start"]


class Start(NamedTuple):
    """How far a seed may be from the truth: lengths are in spacings, and the two amplitudes in radii."""

    noise: float
    affine: float
    bend: float
    horizon: float = 0.6  # a point whose prediction is vaguer waits for the matches to come nearer
    caution: float = 0.05  # the least share of its weight that a point torn between candidates keeps
    closed: bool = False  # whether every point is expected to have a partner
    most_noise: float = inf  # that it may learn. With such a limit, the errors have no long tail either
    max_misfit: float = inf  # it is only for seeds that a similarity fits so well
    per_misfit: float = 0.0  # unless this is 0, the noise is at most so many times that misfit


class Seed(NamedTuple):
    """Source points, and where they are thought to go."""

    points: Ints
    goals: Floats
    start: Start


class Seeds(NamedTuple):
    """Groups of matches that may be right together, one in each row. A target of -1 is no match."""

    sources: Ints
    targets: Ints
    goals: Floats | None = None  # if given, the targets are rows of these

    @classmethod
    def at(cls, points: Ints, goals: Floats) -> "Seeds":
        """The same points with other goals in each seed: (n_seeds, n_points, d)."""
        targets = np.arange(goals.shape[0] * goals.shape[1]).reshape(goals.shape[:2])
        return cls(points[None].repeat(len(goals), 0), targets, np.ascontiguousarray(goals).reshape(-1, goals.shape[2]))

    def queue(self, *starts: Start, count: int | None = None, like: Hypothesis | None = None) -> Queue:
        return Queue(*self, starts, count, like)


class Growth(Protocol):
    """A model of motion at work on one scene, whatever its candidates."""

    def grow(self, seed: Seed) -> Hypothesis | None:
        """The hypothesis that a seed leads to, if any that the user allows."""
