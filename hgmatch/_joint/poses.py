"""The pose of a set, which is the parametric part of its transformation, and the region that the set covers."""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._inputs.point_set import standardise
from .._inputs.settings import Settings
from .._models import MODELS
from .._models.model import Map, Matches, Model
from .._support.types import Floats, Mask

N_DIRECTIONS = 16  # Tolerance: in a plane; the polygon then exceeds a disc's radius by 2% at most


class Pose(NamedTuple):
    """A transformation between two standardised frames, with each frame's origin and unit."""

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
        return (1 + np.square((points - self.origin) / self.unit).sum(axis=1)) / n_matches


def pose_model(settings: Settings) -> Model:
    """The model of the pose. A smooth transformation is a similarity and a field of displacements."""
    return MODELS["similarity"] if settings.model.deforms_freely else settings.model


def fit_pose(points: Floats, partners: Floats, settings: Settings) -> Pose:
    """The pose that takes (n, d) points nearest to their partners, by least squares."""
    source, target = standardise(points), standardise(partners)
    matches = Matches(source[0], target[0], settings.allow_reflection, source[2] / target[2])
    return Pose(pose_model(settings).fit(matches), *source[1:], *target[1:])


@cache
def generators(model: Model, d: int) -> Floats:
    """A basis (p, d + 1, d + 1) of the model's small motions, as matrices on homogeneous coordinates."""

    def unit(row: int, column: int) -> Floats:
        matrix = np.zeros((d + 1, d + 1))
        matrix[row, column] = 1
        return matrix

    basis = [unit(axis, d) for axis in range(d)]
    if model.stretches:
        basis += [unit(row, column) for row in range(d) for column in range(d)]
        if model.own_parameters:  # perspective
            basis += [unit(d, column) for column in range(d)]
        return np.array(basis)
    if model.rotates:
        basis += [unit(a, b) - unit(b, a) for a, b in combinations(range(d), 2)]
    if model.scales:
        basis.append(np.diag(np.r_[np.ones(d), 0]))
    return np.array(basis)


def pose_jacobian(model: Model, places: Floats) -> Floats:
    """How each of the model's `generators` moves each of the (n, d) places: (n, d, p)."""
    n, d = places.shape
    basis = generators(model, d).transpose(2, 1, 0).reshape(d + 1, -1)
    lifted = (places @ basis[:d] + basis[d]).reshape(n, d + 1, -1)
    return lifted[:, :d] - places[:, :, None] * lifted[:, d:]


class Footprint(NamedTuple):
    """Nearly the convex hull of some points: their extent along fixed directions, and a ball that holds them."""

    centre: Floats
    radius: float
    extents: Floats

    @classmethod
    def of(cls, xy: Floats, margin: float) -> "Footprint":
        centre = xy.mean(axis=0)
        offsets = xy - centre
        radius = float(np.sqrt(np.square(offsets).sum(axis=1).max()))
        return cls(centre, radius + margin, (offsets @ _directions(xy.shape[1])).max(axis=0) + margin)

    def covers(self, xy: Floats) -> Mask:
        return np.asarray(((xy - self.centre) @ _directions(xy.shape[1]) <= self.extents).all(axis=1))


@cache
def _directions(d: int) -> Floats:
    """As columns: evenly spread in the plane of each two axes, or beyond three dimensions just the axes."""
    axes, angles = np.eye(d), np.arange(N_DIRECTIONS) * 2 * np.pi / N_DIRECTIONS
    if d > 3:
        return np.hstack([axes, -axes])
    return np.hstack([np.outer(a, np.cos(angles)) + np.outer(b, np.sin(angles)) for a, b in combinations(axes, 2)])
