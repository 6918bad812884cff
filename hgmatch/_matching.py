"""The result of matching two point sets."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ._support.types import Floats, Ints
from ._warp import Warp, errors


@dataclass(frozen=True, eq=False)
class Matching:
    """The correspondences between two point sets, and their transformation. Its arrays are read-only.

    Attributes
    ----------
    indices : ndarray of shape (n_source,)
        The target row of each source row, or -1 for an outlier.
    confidence : ndarray of shape (n_source,)
        The probability that each row's best partner is correct, whether or not it passed ``min_confidence``.
        Below 0.5, it is that probability assuming that the sets are related, up to 0.49.
    score : float
        The geometric consistency of the matches, from 0 to 1, as ``HypergraphMatcher.score(source)``.
    objective : float
        The paper's matching score of `indices` on the first tensor that was solved.
    n_iter : int
        The solver's outer steps, summed over all solves.
    warp : Warp or None
        The transformation of the first part, from the source's frame into the target's. None with too few matches to
        determine it, with ``refine=False``, and with descriptors unless ``deformation`` holds for the whole set.
    parts : ndarray of shape (n_source,)
        The part that each row's match belongs to, from 0 for the largest, or -1. A part is a group of matches that
        one transformation explains.
    warps : tuple of Warp
        The transformation of each part. Empty where `warp` is None.
    reason : str or None
        Why there are no matches, and which parameter may help. None if there are some.
    """

    indices: Ints
    confidence: Floats
    score: float
    objective: float
    n_iter: int
    warp: Warp | None
    parts: Ints = None  # type: ignore[assignment]  # by default all matches are one part
    warps: tuple[Warp, ...] = ()
    reason: str | None = None
    _ends: tuple[Floats, Floats] | None = None  # the coordinates of `pairs`, from which `residuals` follow

    def __post_init__(self) -> None:
        if self.parts is None:
            object.__setattr__(self, "parts", np.minimum(self.indices, 0))
        if self.warp is not None and not self.warps:
            object.__setattr__(self, "warps", (self.warp,))
        self.indices.flags.writeable = self.confidence.flags.writeable = self.parts.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return f"Matching({len(self.pairs)} of {len(self.indices)} source points, score={self.score:.3f})"

    @property
    def pairs(self) -> Ints:
        """The matches as (k, 2) rows of source and target."""
        rows = np.flatnonzero(self.indices >= 0)
        return np.column_stack([rows, self.indices[rows]])

    @cached_property
    def residuals(self) -> Floats:
        """Per source row, the distance from its partner to its transformed position, in the target's units.

        NaN without a match or a transformation. A match outside every part is measured by that of the first part.
        """
        residuals, rows = np.full(len(self.indices), np.nan), np.flatnonzero(self.indices >= 0)
        if self._ends is not None:
            for part, warp in enumerate(self.warps):
                own = np.maximum(self.parts[rows], 0) == part
                residuals[rows[own]] = errors(warp, self._ends[0][own], self._ends[1][own])
        residuals.flags.writeable = False
        return residuals
