"""Two point sets, and what the user allows between them, in the sets' own frames."""

from dataclasses import dataclass
from functools import cached_property
from math import radians
from typing import Any

from .._core.candidates.pair_odds import PairOdds
from .._core.refine.rules import allows
from .._core.spatial.geometry import Geometry
from .._support.types import Floats, Ints
from .pair import Pair
from .point_set import PointSet
from .points import Points
from .settings import Settings

NO_EXTENT = 0.05  # Tolerance, of the spacing: a set narrower than this along an axis has no extent there
MAX_DIMS = 20  # Tolerance: a density in more dimensions could overflow
SAME_SIZE = 0.1  # Tolerance: sets whose sizes differ by a larger share have too many points left to match them all
ROTATION_SLACK = 5.0  # Tolerance, in degrees: the fitted rotation of a deformed shape is no more exact


@dataclass(frozen=True, eq=False)
class Scene:
    """``source`` is the set that searches. If ``swapped``, that is the user's target."""

    pair: Pair
    source: PointSet
    target: PointSet
    swapped: bool
    odds: PairOdds  # that a source point is a target point, before geometry is asked

    @property
    def settings(self) -> Settings:
        return self.pair.settings

    @property
    def given(self) -> tuple[Points, Points]:
        """The user's points behind our source and our target."""
        if self.swapped:
            return self.pair.target.points, self.pair.source.points
        return self.pair.source.points, self.pair.target.points

    @property
    def user_sets(self) -> tuple[PointSet, PointSet]:
        """Our sets, with the one that is the user's source first."""
        return (self.target, self.source) if self.swapped else (self.source, self.target)

    @cached_property
    def derived(self) -> dict[object, Any]:
        """What later stages have built from this scene, and want to build only once."""
        return {}

    @cached_property
    def dims(self) -> int:
        """The dimensions that the points fill: 2 for a plane in space."""
        filled = (
            sum(width > NO_EXTENT * points.spacing for width in points.widths.tolist())
            for points in (self.source, self.target)
        )
        return min(max(*filled, 1), MAX_DIMS)

    @property
    def has_similar_sizes(self) -> bool:
        """Whether the sets are so alike in size that every point of both may have a partner."""
        return abs(len(self.source) - len(self.target)) <= SAME_SIZE * len(self.target)

    @property
    def rigid_scale(self) -> float | None:
        """The scale between our frames at which the user's lengths are kept, if they must be."""
        return self.source.unit / self.target.unit if not self.settings.model.scales else None

    @cached_property
    def upright(self) -> Floats:
        """The rotation of row vectors between our frames that is no rotation in the user's."""
        return self.source.axes.T @ self.target.axes

    @cached_property
    def density(self) -> Floats:
        """Of the targets, around each."""
        return self.target.density(self.dims)

    @cached_property
    def guess(self) -> Floats | None:
        """Where the user expects each source point. Sets with a guess are never swapped."""
        if self.pair.guess is None:
            return None
        return self.target.to_frame(self.pair.target.flat(self.pair.guess[self.source.rows]))

    @cached_property
    def known(self) -> tuple[Ints, Ints]:
        """The source and target points of the known pairs."""
        sources, targets = self.pair.known.T
        if self.swapped:
            sources, targets = targets, sources
        return self.source.point_of_row[sources], self.target.point_of_row[targets]

    @cached_property
    def geometry(self) -> Geometry:
        """All this, for the kernels."""
        settings, target = self.settings, self.target
        limit = 180.0 if settings.max_rotation is None else settings.max_rotation + ROTATION_SLACK
        motion = {
            "rotates": settings.model.rotates,
            "stretches": settings.model.stretches,
            "may_mirror": settings.allow_reflection,
            "scale": self.rigid_scale or 0,
            "max_angle": radians(limit),
        }
        return Geometry(self.source.cloud, target.cloud, target.grid, self.density, self.dims, self.odds, motion)

    def allows(self, rotation: Floats) -> bool:
        """Whether a rotation of row vectors between our frames is within ``max_rotation``."""
        return allows(self.geometry, rotation)
