"""What a refinement starts from, and the protocol that all refinements follow."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple, Protocol, Self

import numpy as np

from .._core.inference.association import LEAST_SITE_SHARE
from .._core.inference.hypothesis import Hypothesis
from .._core.inference.ranking import Ranking
from .._support.types import Floats, Ints

NEARLY_RIGID = 0.05  # Tolerance, in radii: a smaller deformation cannot have carried points onto their neighbours


class Start(NamedTuple):
    """How far a seed may be from the truth. Refinement begins with these standard deviations, and then learns them.

    noise : of a match, in spacings
    affine, deformation : amplitudes in radii of the source points. 0 leaves that part out of the transformation
    gate : in spacings. A point whose prediction is less certain waits for the matches to come nearer
    least_share : of its weight, that a point between several candidates keeps
    is_complete : whether every point is expected to have a partner
    max_noise : the most that may be learned. With such a limit, the errors have no heavy tail either
    max_misfit : seeds that a similarity fits less well, in spacings, are skipped
    per_misfit : unless this is 0, the noise begins at no more than so many times that misfit
    """

    noise: float
    affine: float
    deformation: float
    gate: float = 0.6
    least_share: float = LEAST_SITE_SHARE
    is_complete: bool = False
    max_noise: float = inf
    max_misfit: float = inf
    per_misfit: float = 0.0

    @classmethod
    def like(cls, found: Hypothesis) -> Self:
        """With the noise of a hypothesis, and non-rigid if that is."""
        amplitude = max(found.nonrigidity, NEARLY_RIGID) if found.nonrigidity else 0.0
        return cls(found.relative_noise, amplitude, amplitude)


class Seeds(NamedTuple):
    """Groups of matches that may be right together. Each group, a *seed*, is refined from each of the ``starts``.

    sources, targets : (n_seeds, size) point numbers. A target of -1 pads a smaller seed
    goals : (any, d). If given, ``targets`` number these positions in the target's frame, and not the target's points
    count : if given, only so many seeds are refined, and none that is mostly contained in a known hypothesis
    like : if given, only known hypotheses that are as precise and as rigid as this one count as containing a seed
    """

    sources: Ints
    targets: Ints
    starts: tuple[Start, ...]
    goals: Floats | None = None
    count: int | None = None  # type: ignore[assignment]
    like: Hypothesis | None = None

    @classmethod
    def one(cls, sources: Ints, targets: Ints, *starts: Start) -> Self:
        """A single seed of (size,) matches."""
        return cls(np.ascontiguousarray(sources[None], np.intp), np.ascontiguousarray(targets[None], np.intp), starts)

    @classmethod
    def at(cls, points: Ints, goals: Floats, *starts: Start) -> Self:
        """The same (size,) source points in each seed, with the positions ``goals``: (n_seeds, size, d)."""
        n_seeds, size, d = goals.shape
        targets = np.arange(n_seeds * size).reshape(n_seeds, size)
        return cls(points[None].repeat(n_seeds, 0), targets, starts, np.ascontiguousarray(goals).reshape(-1, d))

    @classmethod
    def of(cls, found: Hypothesis, *starts: Start) -> Self:
        """The matches of a hypothesis, as a single seed."""
        return cls.one(found.matches.sources, found.matches.targets, *starts)


class Refinement(Protocol):
    """A way to fit a transformation to a seed and to the matches that follow from it."""

    def refine(self, seeds: Seeds, ranking: Ranking | None = None) -> Iterator[Hypothesis]:
        """Yield the hypotheses that the seeds lead to, leaving out those that break a constraint.

        ``ranking`` has the hypotheses so far. It is read anew for each seed, so the caller may add to it meanwhile.
        """
