"""The result of matching two point sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._support.types import Floats, Ints
from ._warp import Warp


@dataclass(frozen=True, eq=False)
class Matching:
    """Which source point is which target point. Its arrays are read-only.

    Attributes
    ----------
    indices : ndarray of shape (n_source,)
        The target row of each source row, or -1.
    confidence : ndarray of shape (n_source,)
        The probability that each row's best partner is right, whether or not it passed ``min_confidence``.
    score : float
        The geometric consistency of the matches, from 0 to 1, as ``HypergraphMatcher.score(source)``.
    objective : float
        The paper's matching score of `indices` on the first tensor.
    n_iter : int
        The solver's outer steps, summed over all solves.
    warp : Warp or None
        The map from the source's frame into the target's. None with too few matches to fix it, with
        ``refine=False`` and with descriptors.
    """

    indices: Ints
    confidence: Floats
    score: float
    objective: float
    n_iter: int
    warp: Warp | None

    def __post_init__(self) -> None:
        self.indices.flags.writeable = self.confidence.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.indices, self.confidence, self.score, self.objective, self.n_iter, self.warp)

    def __repr__(self) -> str:
        return f"Matching({len(self.pairs)} of {len(self.indices)} source points, score={self.score:.3f})"

    @property
    def pairs(self) -> Ints:
        """The matches as (k, 2) rows of source and target."""
        rows = np.flatnonzero(self.indices >= 0)
        return np.column_stack([rows, self.indices[rows]])
