"""The user's sets, validated, each with its rows in an order of its own and all in one unit."""

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._core.spatial.point_tree import PointTree
from .._inputs.checks import as_array, check_values
from .._inputs.pair import ANY, Side, read_side
from .._inputs.point_set import DENSITY_NEIGHBOURS, standardise, unit_ball
from .._inputs.points import Points, described_as, take
from .._inputs.settings import Settings
from .._inputs.sky import MAX_FIELD, Plane, arcs
from .._support.types import Floats, Ints

FINEST = 1e-4  # Tolerance: of the gap between points: less noise than this makes no difference
COARSEST = 0.05  # Prior: of that gap; whole numbers that would be noisier than this are a lattice, and not rounded
DENSEST = 1e-3  # Tolerance: of the median distance to a point's neighbours; nearer ones are copies of one point


@dataclass(frozen=True, eq=False)
class Cloud:
    """One set. With fewer than three different points it has no rows here, and so takes no part.

    The pairwise engine's `PointSet` merges equal points, and gives each set its own centre, unit and axes. Here every
    row needs a label, and ``max_shift`` needs the user's frame, so all rows stay, in one unit for the collection.
    """

    size: int  # the user's number of rows
    rows: Ints  # the user's row of each point
    points: Points  # for the pairwise engine: in the user's unit, and flat if they were on the sky
    xy: Floats  # in the collection's unit
    kinds: Ints
    traits: Floats  # features, descriptors and brightness, as the normal scores of their ranks
    plane: Plane | None

    def __len__(self) -> int:
        return len(self.xy)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def side(self) -> Side:
        return Side.of(self.points)

    @cached_property
    def tree(self) -> PointTree:
        return PointTree(self.xy)

    @cached_property
    def gaps(self) -> Floats:
        """Around each point, the side of the square or cube that holds one point."""
        k = min(DENSITY_NEIGHBOURS, len(self) - 1)
        return gap_of(np.nan_to_num(neighbour_radii(self.tree, k), posinf=self.radius), k, self.xy.shape[1])

    @cached_property
    def spacing(self) -> float:
        """The median of `gaps`."""
        return float(np.median(self.gaps))

    @cached_property
    def radius(self) -> float:
        """The root mean square distance of the points from their centre."""
        return float(standardise(self.xy)[2])

    @cached_property
    def least_noise(self) -> float:
        """A floor under the noise's standard deviation. Whole pixels often agree exactly, and yet are rounded."""
        given, gap = self.points.coordinates[:, : self.xy.shape[1]], self.spacing
        pixel = 0 if (given % 1).any() else np.abs(self.xy).max() / np.abs(given).max()
        return float(np.clip(pixel / np.sqrt(12), FINEST * gap, COARSEST * gap))

    def by_row(self, values: Any, missing: float) -> Any:
        """Values per point, put in the user's order."""
        result = np.full(self.size, missing, np.asarray(values).dtype)
        result[self.rows] = values
        return result


@dataclass(eq=False)
class Reader:
    """What all sets of one collection must share. The first set that has a thing fixes it."""

    width: int | None = None
    columns: list[str] = field(default_factory=list)
    n_features: int | None = None
    unit: float = 0.0  # a power of two
    plane: Plane | None = None
    kinds: dict[Any, int] = field(default_factory=lambda: {None: ANY})

    def read(self, X: Any, name: str, settings: Settings) -> Cloud:
        shape = X.shape if hasattr(X, "shape") else as_array(X, name).shape
        if shape == (0,) or (len(shape) == 2 and shape[0] < 3):
            if len(check_values(X, name)):
                self._check_width(X, shape[1], name)
            return _blank(shape[0])
        points = read_side(X, name, settings).points
        self._check_width(X, points.shape[1], name)
        d = settings.n_coords or points.shape[1]
        xy, plane = points.coordinates[:, :d], None
        if points.is_on_sky:
            plane = self.plane = self.plane or Plane.amid(xy)
            if (far := arcs(xy, np.array([plane])).max()) > MAX_FIELD:
                raise ValueError(
                    f"{name} reaches {far:.1f} degrees from the other sets' centre; the limit is {MAX_FIELD:g}."
                )
            xy = plane.project(xy)
        traits = self._traits(points, d, name)
        rows = np.lexsort([*traits.T, *xy.T[::-1]])
        if np.diff(xy[rows], axis=0).any(axis=1).sum() < 2:
            return _blank(len(xy))
        self.unit = self.unit or _unit(xy)
        if plane:
            points = Points(xy, brightness=points.brightness, labels=points.labels, features=points.features)
        kinds = self.kinds_of(points)
        return Cloud(len(xy), rows, take(points, rows), xy[rows] / self.unit, kinds[rows], traits[rows], plane)

    def kinds_of(self, points: Points) -> Ints:
        """The user's labels, numbered alike in all sets."""
        if points.labels is None:
            return np.full(len(points), ANY)
        return np.array([self.kinds.setdefault(label, len(self.kinds) - 1) for label in points.labels])

    def _check_width(self, X: Any, width: int, name: str) -> None:
        self.width = self.width or width
        if width != self.width:
            raise ValueError(f"{name} has {width} columns, but the other sets have {self.width}.")
        columns = list(map(str, getattr(X, "columns", ())))
        self.columns = self.columns or columns
        if columns != self.columns and sorted(columns) == sorted(self.columns):
            raise ValueError(f"{name} has the other sets' columns in another order: {columns}, not {self.columns}.")

    def _traits(self, points: Points, d: int, name: str) -> Floats:
        """Brightness comes first, so that sets without features are merely narrower. What is not given is NaN."""
        features = points.coordinates[:, d:] if points.features is None else points.features
        if features.shape[1]:
            self.n_features = self.n_features or features.shape[1]
            if features.shape[1] != self.n_features:
                raise ValueError(
                    f"{name} has {features.shape[1]} column(s) of features, but other sets have {self.n_features}."
                )
        elif points.brightness is None:
            return features
        brightness = np.full(len(points), np.nan) if points.brightness is None else _scores(points.brightness)
        return np.column_stack([brightness, *map(_scores, features.T)])


def each_set(sets: Any) -> Iterator[Any]:
    """An iterator over the user's ``X``, which must not be one set."""
    is_one = isinstance(sets, Points) or (getattr(sets, "ndim", 3) != 3 and getattr(sets, "dtype", "") != np.dtype("O"))
    if is_one or not isinstance(sets, Iterable) or isinstance(sets, str | bytes | Mapping | Set):
        raise ValueError(f"X must be a list of point sets, each of shape (n, d), not one {type(sets).__name__}.")
    return iter(sets)


def read_all(sets: Iterable[Any], reader: Reader, settings: Settings) -> list[Cloud]:
    """The unit and the plane for the sky are chosen from all sets, so that their order does not matter."""
    sets = list(sets)
    if on_sky := [each.coordinates for each in sets if isinstance(each, Points) and each.is_on_sky and len(each)]:
        reader.plane = Plane(*np.round(Plane.amid(np.concatenate(on_sky)), 6).tolist())
    clouds = [reader.read(each, f"set {number}", settings) for number, each in enumerate(sets)]
    used = [cloud for cloud in clouds if len(cloud)]
    if len({cloud.plane for cloud in used}) > 1 and settings.max_shift is not None:
        raise ValueError("max_shift needs one frame, but only some of the sets are on the sky.")
    first, reader.unit = reader.unit, max((_unit(cloud.xy) * reader.unit for cloud in used), default=0.0)
    return [replace(cloud, xy=cloud.xy * (first / reader.unit)) if len(cloud) else cloud for cloud in clouds]


def neighbour_radii(tree: PointTree, k: int) -> Floats:
    """The distance within which each point has k others. A pile of copies gets the median, or else infinity."""
    radii = tree.neighbours(k + 1)[0][:, -1]
    if radii.min() > DENSEST * radii.max():
        return radii
    if not radii.any():
        return np.full(len(radii), np.inf)
    usual = np.median(radii[radii > 0])
    return np.where(radii > 0, np.maximum(radii, DENSEST * usual), usual)


def gap_of(radius: Any, k: int, d: int) -> Any:
    """The side of the square or cube that holds one point, if k lie within this radius."""
    return radius * (unit_ball(d) / k) ** (1 / d)


def _unit(xy: Floats) -> float:
    """A power of two, by which dividing is exact."""
    return float(2.0 ** np.frexp(standardise(xy)[2])[1])


def _scores(column: Floats) -> Floats:
    values, value_of, counts = np.unique(column, return_inverse=True, return_counts=True)
    return ndtri((np.cumsum(counts) - counts / 2) / len(column))[value_of] if len(values) > 1 else column * np.nan


def _blank(size: int) -> Cloud:
    nothing, none = np.empty((0, 0)), np.empty(0, np.intp)
    return Cloud(size, none, described_as(None, nothing), nothing, none, nothing, None)
