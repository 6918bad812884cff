"""The frames of a sequence: reading them, and the density of their points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..._inputs.checks import MAX_DIMENSIONS_OF_THREE_POINTS, check_values
from ..._inputs.pair import read_side
from ..._inputs.point_set import DENSITY_NEIGHBOURS, standardise, unit_ball
from ..._inputs.points import described_as, take
from ..._inputs.settings import Settings
from ..._inputs.sky import Plane
from ..._support.types import Floats, Ints
from ..clouds import COARSEST, FINEST, Cloud, Reader, gap_of, neighbour_radii
from .flow import Flow

FARTHEST = 1e50  # Tolerance: in spacings; squares and volumes of larger coordinates overflow


@dataclass(eq=False)
class Frame:
    """The points of one frame, in an order that does not depend on the user's, and what is known of their motion."""

    time: int  # its place in the sequence
    size: int  # the user's number of rows
    rows: Ints  # the user's row of each point
    xy: Floats  # in the user's unit when it is read, and then in the tracker's
    kinds: Ints  # the user's labels, numbered
    traits: Floats  # features and brightness, as normal scores
    cloud: Cloud | None  # for the pair engine, which needs three different points
    jump: Callable[[Floats], Floats] | None = None  # the motion of the whole scene since the frame before, if any
    flow: Flow | None = None  # the steps into this frame, once it has been linked
    is_cut: bool = False  # whether it shows another scene than the frame before

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def radii(self) -> Floats:
        """The distance within which each point has `DENSITY_NEIGHBOURS` others, or infinity."""
        if len(self) <= DENSITY_NEIGHBOURS:
            return np.full(len(self), np.inf)
        return neighbour_radii(PointTree(self.xy), DENSITY_NEIGHBOURS)


def read_frame(X: Any, time: int, reader: Reader, settings: Settings) -> Frame:
    """Validate one of the user's frames. Unlike a set without an order, it may have only one or two points."""
    name = f"frame {time}"
    cloud = reader.read(X, name, settings)
    if len(cloud):
        xy = cloud.points.coordinates[:, : cloud.xy.shape[1]]
        return Frame(time, cloud.size, cloud.rows, xy, cloud.kinds, cloud.traits, cloud)
    if not cloud.size:
        return Frame(time, 0, cloud.rows, cloud.xy, cloud.kinds, cloud.traits, None)
    points = described_as(X, check_values(X, name))
    xy = points.coordinates[:, : settings.n_coords]
    if xy.shape[1] > MAX_DIMENSIONS_OF_THREE_POINTS and not reader.unit:  # no larger frame has shown that width
        raise ValueError(
            f"{name} has {len(xy)} point(s) of {xy.shape[1]} coordinates. Is it transposed? Points are rows."
        )
    read_side(take(points, np.resize(np.arange(cloud.size), 4)), name, settings)  # its checks are for larger sets
    if points.is_on_sky:
        reader.plane = reader.plane or Plane.amid(xy)
        xy = reader.plane.project(xy)
    rows = np.lexsort(xy.T[::-1])
    return Frame(time, len(xy), rows, xy[rows], reader.kinds_of(points)[rows], np.empty((len(xy), 0)), None)


def unit_of(frames: Sequence[Frame]) -> float:
    """A power of two near the spacing of the points, so that no density overflows."""
    xy = np.concatenate([frame.xy for frame in frames])
    radius = standardise(xy)[2] / np.sqrt(xy.shape[1]) if np.ptp(xy, axis=0).any() else np.abs(xy).max()
    return float(2.0 ** np.frexp(radius * (len(frames) / len(xy)) ** (1 / xy.shape[1]))[1])


def in_unit(xy: Floats, unit: float, name: str) -> Floats:
    """The user's coordinates in the tracker's ``unit``."""
    if (largest := float(np.abs(xy).max(initial=0))) > FARTHEST * unit:
        raise ValueError(
            f"{name} has a coordinate of size {largest:.3g}, but the points of the first frames are about {unit:.3g} "
            "apart. Give all frames one unit, and leave out rows that stand for missing points."
        )
    return xy / unit


class FieldOfView(NamedTuple):
    """The box of all points so far, and the precision of their coordinates."""

    low: Floats
    high: Floats
    most_points: int  # in one frame
    least_noise: Floats  # per axis. Whole pixels often agree exactly, and yet the next point may be one off

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> "FieldOfView":
        xy = np.concatenate([frame.xy for frame in frames])
        low, high = xy.min(axis=0), xy.max(axis=0)
        spacing = _spacing(frames, float(np.linalg.norm(high - low)) or 1.0)
        differences = np.diff(np.sort(xy, axis=0), axis=0)
        rounding = np.min(differences, axis=0, where=differences > 0, initial=np.inf) / np.sqrt(12)
        least_noise = np.clip(rounding, FINEST * spacing, COARSEST * spacing)
        return cls(low, high, max(map(len, frames)), least_noise)

    @property
    def corners(self) -> tuple[Floats, Floats]:
        """Of the field of view. The outermost of n objects is typically an n-th of their range from its edge."""
        margin = (self.high - self.low) / self.most_points + self.least_noise
        return self.low - margin, self.high + margin

    def including(self, frames: Sequence[Frame]) -> "FieldOfView":
        """With further frames."""
        axes = np.concatenate([self.low[None], self.high[None], *(frame.xy for frame in frames)]).T.copy()
        return FieldOfView(
            axes.min(axis=1), axes.max(axis=1), max(self.most_points, *map(len, frames)), self.least_noise
        )

    def spacing(self, frames: Sequence[Frame]) -> float:
        """The side of the square or cube that typically holds one point of these frames."""
        return _spacing(frames, float(np.linalg.norm(self.high - self.low)) or 1.0)

    def density(self, frames: Sequence[Frame]) -> Floats:
        """Points per unit volume around each point of these frames. Only the part of a ball within the field counts."""
        radii, sizes = np.concatenate([frame.radii for frame in frames]), [len(frame) for frame in frames]
        low, high = self.corners
        volumes = np.full(len(radii), unit_ball(len(low)))
        for x, least, most in zip(np.concatenate([frame.xy for frame in frames]).T, low, high, strict=True):
            volumes *= (np.minimum(radii, x - least) + np.minimum(radii, most - x)) / 2
        return np.repeat(np.minimum(sizes, DENSITY_NEIGHBOURS), sizes) / volumes


def _spacing(frames: Sequence[Frame], diameter: float) -> float:
    radii, d = np.concatenate([frame.radii for frame in frames]), frames[0].xy.shape[1]
    radius = np.partition(radii, len(radii) // 2)[len(radii) // 2]
    if np.isfinite(radius):
        return float(gap_of(radius, DENSITY_NEIGHBOURS, d))
    return float(diameter * (len(frames) / len(radii)) ** (1 / d))
