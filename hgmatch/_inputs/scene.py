"""Two point sets, and what the user allows between them, in the sets' own frames."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import gamma

import numpy as np

from .._support.procrustes import FLAT, fit_similarity
from .._support.types import Floats, Ints
from .point_set import PointSet, point_set
from .settings import Settings

THIN = 0.05  # of the spacing: a set narrower than this along an axis has no extent there
MAX_DIMS = 20  # a density in more dimensions could overflow
MIRRORED = 3.0  # standard errors of a correlation across the thinnest axis, which noise on a flat set does not reach
CLOUD_THICKNESS = 0.25  # of its radius: a neighbourhood in a cloud is seldom thinner
# Where one is clearly thinner still, targets lie on a curve or surface, and so are denser again by up to this factor.
CLEARLY_THIN, ON_OUTLINE = 2.0, 2.7
UNEVEN = 0.1  # of their size: sets that differ by more have too many points left over to match them all
SCALE_SLACK = 0.04  # a change of size that noise or a poor calibration explains
ROTATION_SLACK = 5.0  # degrees: the fitted rotation of a bent shape is no more exact


@dataclass(frozen=True, eq=False)
class Scene:
    """``source`` is the set that searches. If ``swapped``, that is the user's target."""

    source: PointSet
    target: PointSet
    settings: Settings
    swapped: bool = False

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
        return self.source.unit / self.target.unit if self.settings.deformation == "rigid" else None

    @property
    def upright(self) -> Floats:
        """The turn of row vectors between our frames that is no turn in the user's."""
        return self.source.axes.T @ self.target.axes

    def forbidden(self) -> Iterator["Scene"]:
        """The same sets under terms that the user has ruled out: with a change of scale, and in a mirror."""
        if self.rigid_scale:
            yield replace(self, settings=replace(self.settings, deformation="similarity"))
        if not self.settings.allow_reflection:
            source = point_set(self.source.xy * np.r_[-1, np.ones(len(self.upright) - 1)], self.settings.n_threads)
            source = replace(source, unit=source.unit * self.source.unit)
            yield replace(self, source=source, settings=replace(self.settings, max_rotation=None))

    def density(self, targets: Ints) -> Floats:
        """Targets per unit volume around each of these."""
        reach = np.maximum(self.target.distances[targets, -1], 1e-12)
        ball = np.pi ** (self.dims / 2) / gamma(self.dims / 2 + 1)
        return (self.target.distances.shape[1] - 0.5) / (ball * reach**self.dims)

    def outline_credit(self, targets: Ints, noise: float) -> float:
        """The evidence that matches earn just by lying on the target's curves or surfaces, as unrelated ones can."""
        if self.dims < self.target.xy.shape[1] or self.dims > 3:
            return 0.0
        around = self.target.xy[np.column_stack([targets, self.target.neighbours[targets]])]
        around -= around.mean(axis=1, keepdims=True)
        thickness = np.linalg.svd(around, compute_uv=False)[:, 1:] / np.sqrt(around.shape[1])
        thinness = CLOUD_THICKNESS * self.target.distances[targets, -1:] / np.maximum(thickness, noise)
        return float(np.log(np.maximum(thinness * np.clip(thinness / CLEARLY_THIN, 1, ON_OUTLINE), 1)).sum())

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
