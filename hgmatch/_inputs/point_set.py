"""A point set in a frame and an order of its own, so that no later stage can depend on the user's."""

from dataclasses import dataclass, field
from functools import cached_property
from math import gamma, pi
from typing import Any

import numpy as np

from .._core.spatial import frame
from .._core.spatial.frame import standardise
from .._core.spatial.geometry import Cloud
from .._core.spatial.point_grid import PointGrid
from .._core.spatial.point_tree import PointTree
from .._support.resources import require_memory
from .._support.types import Floats, Ints, Mask

RESOLUTION = 2.0**-44  # Tolerance, of the radius: points closer than this differ by rounding alone
DENSITY_NEIGHBOURS = 8  # Budget: enough for a density within a third, few enough to follow a cluster
FAR = 1e12  # Tolerance, in radii: no square of it overflows


@dataclass(eq=False)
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
    cloud: Cloud  # all this, for the kernels
    spacing: float  # the mean of `spacings`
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
    def radii(self) -> Floats:
        """Each point's distance from the centre."""
        return np.linalg.norm(self.xy, axis=1)

    def covers(self, positions: Floats, n_threads: int = 1) -> Mask:
        """Which of some (k, d) positions lie among the points, and not beyond their border."""
        distances, nearest = self.tree.query(positions, 1, n_threads)
        return distances[:, 0] < self.distances[nearest[:, 0], -1]

    def relative_spacing(self, points: Ints) -> float:
        """That of some points, in their own root mean square radius."""
        return float(self.spacings[points].mean() / np.sqrt(self.xy[points].var(axis=0).sum()))

    def to_frame(self, positions: Floats) -> Floats:
        """From the user's coordinates. Absurdly far positions are brought nearer, so that no square overflows."""
        with np.errstate(over="ignore"):
            return np.clip((positions - self.centre) / self.unit, -FAR, FAR) @ self.axes

    def to_user(self, xy: Floats) -> Floats:
        return xy @ self.axes.T * self.unit + self.centre

    def density(self, dims: int) -> Floats:
        """Points per unit volume of so many dimensions, around each."""
        if (key := ("density", dims)) not in self.derived:
            self.derived[key] = self.cloud.density(dims, unit_ball(dims))
        return self.derived[key]

    def around(self, centre: Floats, count: int) -> Ints:
        """The ``count`` points nearest to a position, ascending."""
        if count >= len(self):
            return np.arange(len(self))
        return np.sort(self.tree.query(centre[None], count)[1][0].astype(np.intp))

    def nearest(self, k: int, n_threads: int = 1) -> Ints:
        """The k nearest other points of each point."""
        if k <= self.neighbours.shape[1]:
            return self.neighbours[:, :k]
        return self.tree.neighbours(k + 1, n_threads)[1][:, 1:]


def unit_ball(dims: int) -> float:
    return pi ** (dims / 2) / gamma(dims / 2 + 1)


def point_set(points: Floats, n_threads: int = 1) -> PointSet:
    n, d = points.shape
    require_memory(n * (32 * d + 24 * DENSITY_NEIGHBOURS), f"A set of {n:,} points", "Use fewer points.")
    xy, centre, unit = standardise(points)
    xy, axes = frame.on_principal_axes(xy, RESOLUTION)
    # The first coordinate alone is much quicker to sort by, and nearly always enough.
    xy, rows, point_of_row = frame.distinct(xy, xy[:, 0].argsort()) or frame.distinct(xy, np.lexsort(xy.T[::-1]))
    tree = PointTree(xy, n_threads)
    distances, neighbours = tree.neighbours(min(DENSITY_NEIGHBOURS + 1, len(xy)), n_threads)
    others = neighbours[:, 1:], distances[:, 1:]
    cloud = Cloud(xy, axes, tree, *others)
    return PointSet(xy, rows, point_of_row, centre, unit, axes, tree, *others, cloud, *cloud.measure())
