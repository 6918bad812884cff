"""A point set in a frame and an order of its own, so that no later stage can depend on the user's."""

from dataclasses import dataclass, field
from functools import cached_property
from math import gamma
from typing import Any

import numpy as np

from .._core.point_grid import PointGrid
from .._core.point_tree import PointTree
from .._support.resources import require_memory
from .._support.types import Floats, Ints

GRAIN = 2.0**-44  # of the radius: points closer than this differ by rounding alone
DENSITY_NEIGHBOURS = 8  # enough for a density within a third, few enough to follow a cluster
DENSITY_DOUBT = 0.3  # so this share of its departure from the mean, up to a factor of e, is taken for chance
FAR = 1e12  # radii


@dataclass(frozen=True, eq=False)
class PointSet:
    """The distinct points, centred, of mean square radius 1, on their principal axes, and sorted along the first."""

    xy: Floats
    rows: Ints  # the user's first row at each point
    point_of_row: Ints
    centre: Floats  # the user's position of our 0
    unit: float  # the user's length of our 1
    axes: Floats  # a rotation: our coordinates are the user's @ axes
    tree: PointTree
    neighbours: Ints  # the nearest others of each point, nearest first
    distances: Floats  # to them
    widths: Floats  # the standard deviation along each axis
    derived: dict[object, Any] = field(default_factory=dict)  # what later stages have built from this set alone

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def grid(self) -> PointGrid:
        return PointGrid(self.tree, self.xy)

    @cached_property
    def spacings(self) -> Floats:
        """Each point's mean distance to its two nearest neighbours."""
        return (self.distances[:, 0] + self.distances[:, min(len(self) - 2, 1)]) / 2

    @cached_property
    def spacing(self) -> float:
        return float(self.spacings.mean())

    def to_frame(self, positions: Floats) -> Floats:
        """From the user's coordinates. Positions absurdly far outside are brought nearer, so that no square overflows."""
        with np.errstate(over="ignore"):
            return np.clip((positions - self.centre) / self.unit, -FAR, FAR) @ self.axes

    def density(self, dims: int) -> Floats:
        """Points per unit volume of so many dimensions, around each."""
        if (key := ("density", dims)) not in self.derived:
            reach = np.maximum(self.distances[:, -1], 1e-12)
            logs = np.log((self.distances.shape[1] - 0.5) / unit_ball(dims)) - dims * np.log(reach)
            self.derived[key] = np.exp(logs - DENSITY_DOUBT * np.clip(logs - logs.mean(), -1, 1))
        return self.derived[key]

    def around(self, centre: Floats, count: int) -> Ints:
        """The ``count`` points nearest to a position, ascending."""
        return (
            np.arange(len(self))
            if count >= len(self)
            else np.sort(self.tree.query(centre[None], count)[1][0].astype(np.intp))
        )

    def nearest(self, k: int, n_threads: int = 1) -> Ints:
        """The k nearest other points of each point."""
        if k <= self.neighbours.shape[1]:
            return self.neighbours[:, :k]
        return self.tree.query(self.xy, k + 1, n_threads)[1][:, 1:]


def unit_ball(dims: int) -> float:
    return float(np.pi ** (dims / 2) / gamma(dims / 2 + 1))


def standardise(points: Floats) -> tuple[Floats, Floats, float]:
    """Points centred and of mean square radius 1, with their centre and unit. No square under- or overflows."""
    middle = points.min(axis=0) / 2 + points.max(axis=0) / 2
    moved = points - middle
    extent = float(np.abs(moved).max()) or 1.0
    moved /= extent
    mean = moved.mean(axis=0)
    moved -= mean
    radius = float(np.sqrt(np.square(moved).sum() / len(moved))) or 1.0
    return moved / radius, middle + extent * mean, extent * radius


def point_set(points: Floats, n_threads: int = 1) -> PointSet:
    n, d = points.shape
    require_memory(n * (32 * d + 24 * DENSITY_NEIGHBOURS), f"A set of {n:,} points", "Use fewer points.")
    xy, centre, unit = standardise(np.asfortranarray(points))  # NumPy is slow at summing narrow rows
    axes = _principal_axes(xy)
    # Column by column, so that equal rows stay exactly equal; a matrix product does not promise that.
    xy = np.round(sum(axes[axis, :, None] * xy[:, axis] for axis in range(d)) / GRAIN).T * GRAIN
    order = np.argsort(xy[:, 0])
    if not np.diff(xy[order, 0]).all():
        order = np.lexsort(xy.T[::-1])
    xy = xy.T.take(order, axis=1).T
    is_new = np.r_[True, np.diff(xy, axis=0).any(axis=1)]
    point_of_row = np.empty(len(points), np.intp)
    point_of_row[order] = np.cumsum(is_new) - 1
    xy = np.ascontiguousarray(xy).compress(is_new, axis=0)
    tree = PointTree(xy, n_threads)
    distances, neighbours = tree.query(xy, min(DENSITY_NEIGHBOURS + 1, len(xy)), n_threads)
    widths = np.sqrt(np.einsum("ij,ij->j", xy, xy) / len(xy))
    return PointSet(
        xy, order[is_new], point_of_row, centre, unit, axes, tree, neighbours[:, 1:], distances[:, 1:], widths
    )


def _principal_axes(xy: Floats) -> Floats:
    """Widest first, each pointing to its longer tail, but for the last, which keeps the handedness."""
    # Not by BLAS, whose idle threads would then spin beside ours.
    axes = np.linalg.eigh(np.einsum("ni,nj->ij", xy, xy))[1][:, ::-1]
    turned = np.einsum("ni,ij->nj", xy, axes, order="F")
    axes = axes * np.where((turned * turned * turned).sum(axis=0) < 0, -1, 1)
    axes[:, -1] *= np.sign(np.linalg.det(axes))
    return axes
