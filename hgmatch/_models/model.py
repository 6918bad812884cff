"""The interface of a transformation model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._support.types import Floats


class Map(Protocol):
    """A fitted transformation, on (n, d) points."""

    @property
    def matrix(self) -> Floats | None:
        """In homogeneous coordinates, acting on columns. None if no matrix can express it."""

    def __call__(self, points: Floats) -> Floats: ...

    def undo(self, images: Floats) -> Floats:
        """The points that it takes to these."""


class Matches(NamedTuple):
    """What a transformation is fitted to. Each side is centred and of mean square radius 1, on the user's axes."""

    points: Floats
    partners: Floats
    may_mirror: bool
    true_scale: float  # the scale between these frames that keeps the user's lengths


@dataclass(frozen=True, kw_only=True)
class Model:
    """`fit` serves the final `Warp`, and the flags tell the search which transformations to try."""

    fit: Callable[[Matches], Map]
    min_matches: Callable[[int], int]  # that determine a transformation in this many dimensions
    rotates: bool = True
    scales: bool = True
    stretches: bool = False
    deforms: bool = False
    # Match propagation fits only what the flags name. Any other model gives its number of parameters beyond a
    # similarity's: it is propagated as a non-rigid deformation, and then constrained to its own `fit`.
    own_parameters: int = 0
    has_parallax: bool = False  # partners may lie anywhere on a line through where `fit` puts them, so there is no warp
    dimensions: int | None = None  # the only number that it serves

    @property
    def deforms_freely(self) -> bool:
        return self.deforms and not self.own_parameters


@dataclass(frozen=True, eq=False)
class MatrixMap:
    matrix: Floats

    @classmethod
    def linear(cls, linear: Floats) -> "MatrixMap":
        """From a matrix that acts on row vectors."""
        matrix = np.eye(len(linear) + 1)
        matrix[:-1, :-1] = linear.T
        return cls(matrix)

    def __call__(self, points: Floats) -> Floats:
        mapped = points @ self.matrix[:-1, :-1].T + self.matrix[:-1, -1]
        depth = points @ self.matrix[-1, :-1] + self.matrix[-1, -1]
        with np.errstate(divide="ignore", invalid="ignore"):  # a point on the horizon has no image
            return mapped / depth[:, None]

    def undo(self, images: Floats) -> Floats:
        return MatrixMap(np.linalg.pinv(self.matrix))(images)
