"""Two point sets, and what the user allows between them, in the sets' own frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.pair_odds import PairOdds
from .._support.procrustes import FLAT, fit_similarity
from .._support.types import Floats, Ints
from .pair import Pair
from .point_set import PointSet
from .settings import Settings

THIN = 0.05  # of the spacing: a set narrower than this along an axis has no extent there
MAX_DIMS = 20  # a density in more dimensions could overflow
MIRRORED = 3.0  # standard errors of a correlation across the thinnest axis, which noise on a flat set does not reach
UNEVEN = 0.1  # of their size: sets that differ by more have too many points left over to match them all
SCALE_SLACK = 0.04  # a change of size that noise or a poor calibration explains
ROTATION_SLACK = 5.0  # degrees: the fitted rotation of a bent shape is no more exact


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

    @cached_property
    def dims(self) -> int:
        """The dimensions that the points fill: 2 for a plane in space."""
        filled = (np.count_nonzero(points.widths > THIN * points.spacing) for points in (self.source, self.target))
        return int(np.clip(max(filled), 1, MAX_DIMS))

    @property
    def is_even(self) -> bool:
        """Whether the sets are so alike in size that every point of both may have a partner."""
        return abs(len(self.source) - len(self.target)) <= UNEVEN * len(self.target)

    @property
    def rigid_scale(self) -> float | None:
        """The scale between our frames at which the user's lengths are kept, if they must be."""
        return self.source.unit / self.target.unit if not self.settings.model.scales else None

    @property
    def upright(self) -> Floats:
        """The turn of row vectors between our frames that is no turn in the user's."""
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
        sources, targets = self.pair.known.T[:: -1 if self.swapped else 1]
        return self.source.point_of_row[sources], self.target.point_of_row[targets]

    def keeps_size(self, sources: Ints, targets: Ints) -> bool:
        """False if the map must be rigid, and these matches show a change of scale."""
        if self.rigid_scale is None or len(sources) < 2:
            return True
        points, partners = self.source.xy[sources], self.target.xy[targets]
        scale = fit_similarity(points, partners, may_mirror=self.settings.allow_reflection).scale
        return abs(scale.item() / self.rigid_scale - 1) < SCALE_SLACK

    def keeps_handedness(self, sources: Ints, targets: Ints) -> bool:
        """False if no mirror is allowed, and these matches show one: a stretch can pass through zero."""
        if self.settings.allow_reflection or len(sources) <= self.source.xy.shape[1]:
            return True
        points, partners = (xy - xy.mean(axis=0) for xy in (self.source.xy[sources], self.target.xy[targets]))
        left, strengths, right = np.linalg.svd(points.T @ partners)
        thinnest = np.linalg.norm(points @ left[:, -1]) * np.linalg.norm(partners @ right[-1])
        by_chance = min(MIRRORED / np.sqrt(len(sources)), 0.9)
        return bool(np.linalg.det(left @ right) > 0 or strengths[-1] < max(by_chance * thinnest, FLAT * strengths[0]))

    def allows(self, turn: Floats) -> bool:
        """Whether a turn of row vectors between our frames is within ``max_rotation``."""
        if self.settings.max_rotation is None:
            return True
        as_given = self.source.axes @ turn @ self.target.axes.T
        flips = 1 - 2 * np.eye(len(turn)) if np.linalg.det(turn) < 0 else np.ones((1, len(turn)))
        angle = min(np.abs(np.angle(np.linalg.eigvals(as_given * flip))).max() for flip in flips)
        return bool(np.degrees(angle) <= self.settings.max_rotation + ROTATION_SLACK)
