"""The stiff part of the map between two frames, and the ground that a set covers."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._inputs.point_set import standardise
from .._inputs.settings import Settings
from .._models import MODELS
from .._models.model import Map, Matches, Model
from .._support.types import Floats, Mask
from .field import squared


class Pose(NamedTuple):
    inner: Map
    origin: Floats
    unit: float
    image: Floats
    image_unit: float

    def __call__(self, points: Floats) -> Floats:
        return self.inner((points - self.origin) / self.unit) * self.image_unit + self.image

    def undo(self, images: Floats) -> Floats:
        return self.inner.undo((images - self.image) / self.image_unit) * self.unit + self.origin

    def leverage(self, points: Floats, n_matches: int) -> Floats:
        """Roughly the variance that fitting leaves in the images of these points, in units of one match's."""
        return (1 + squared((points - self.origin) / self.unit)) / n_matches


def stiff_model(settings: Settings) -> Model:
    """A smooth map is a similarity and a field of displacements."""
    return MODELS["similarity"] if settings.model.deforms_freely else settings.model


def fit_pose(points: Floats, partners: Floats, settings: Settings) -> Pose:
    source, target = standardise(points), standardise(partners)
    matches = Matches(source[0], target[0], settings.allow_reflection, source[2] / target[2])
    return Pose(stiff_model(settings).fit(matches), *source[1:], *target[1:])


class Footprint(NamedTuple):
    """Nearly the convex hull of some points: their extent along fixed directions."""

    centre: Floats
    radius: float
    extents: Floats

    @classmethod
    def of(cls, xy: Floats, margin: float) -> "Footprint":
        centre = xy.mean(axis=0)
        extents = ((xy - centre) @ _directions(xy.shape[1])).max(axis=0)
        return cls(centre, float(np.sqrt(squared(xy - centre).max())) + margin, extents + margin)

    def covers(self, xy: Floats) -> Mask:
        return ((xy - self.centre) @ _directions(xy.shape[1]) - self.extents).max(axis=1) <= 0


@cache
def _directions(d: int) -> Floats:
    """As columns: sixteen in the plane of each two axes, or with many axes just those."""
    axes, angles = np.eye(d), np.arange(16) * np.pi / 8
    if d > 3:
        return np.hstack([axes, -axes])
    return np.hstack([np.outer(a, np.cos(angles)) + np.outer(b, np.sin(angles)) for a, b in combinations(axes, 2)])
