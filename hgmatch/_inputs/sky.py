"""Right ascension and declination, in degrees, and the plane on which a camera sees them."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats

MAX_FIELD = 45.0  # degrees across; at its edge the plane is stretched by a sixth
HORIZON = 1e-3  # the cosine from which a direction counts as behind the plane, and is put far outside any field


def to_vectors(degrees: Floats) -> Floats:
    ra, dec = np.radians(degrees).T
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def to_degrees(vectors: Floats) -> Floats:
    x, y, z = vectors.T
    return np.column_stack([np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))])


def chord(arc: float) -> float:
    """The distance between unit vectors that are so many degrees apart."""
    return float(2 * np.sin(np.radians(min(arc, 180)) / 2))


def arcs(first: Floats, second: Floats) -> Floats:
    """The degrees between each position and the same row of the other array."""
    return np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(to_vectors(first) - to_vectors(second), axis=1) / 2, 1)))


def field_width(degrees: Floats) -> float:
    """The widest arc between two positions, or slightly less: from the outermost to the one farthest from it."""
    vectors = to_vectors(degrees)
    outermost = np.argmin(vectors @ vectors.mean(axis=0))
    return float(arcs(degrees[[outermost]], degrees[[np.argmin(vectors @ vectors[outermost])]])[0])


class Plane(NamedTuple):
    """The gnomonic projection about a tangent point: degrees to the east and to the north."""

    ra: float
    dec: float

    @classmethod
    def amid(cls, degrees: Floats) -> "Plane":
        return cls(*to_degrees(to_vectors(degrees).sum(axis=0, keepdims=True))[0].tolist())

    def project(self, degrees: Floats) -> Floats:
        seen = to_vectors(degrees) @ self._axes().T
        return np.degrees(seen[:, :2] / np.maximum(seen[:, 2:], HORIZON))

    def lift(self, xy: Floats) -> Floats:
        return to_degrees(np.column_stack([np.radians(xy), np.ones(len(xy))]) @ self._axes())

    def _axes(self) -> Floats:
        """East, north and outwards."""
        return to_vectors(np.array([[self.ra + 90, 0], [self.ra, self.dec + 90], self]))
