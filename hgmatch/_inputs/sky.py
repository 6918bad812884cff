"""Right ascension and declination, in degrees, and the plane on which a camera sees them."""

from typing import Any, NamedTuple

import numpy as np

from .._support.types import Floats
from .checks import check_values

# Tolerance: degrees across a narrow field. Every lens is nearly a pinhole there: the gnomonic projection stretches
# the edge by a sixth.
MAX_FIELD = 45.0
# Tolerance: degrees from the centre of a wide field. It is a hemisphere, with the margin below the horizon that
# all-sky lenses and their catalogues have.
MAX_RADIUS = 95.0
# Tolerance: the cosine from which a direction counts as behind the plane, and is put far outside any field.
HORIZON = 1e-3
# Budget: directions that join the convex hull at a time, in the search for a field's centre.
HULL_BATCH = 500

GNOMONIC, STEREOGRAPHIC = 1.0, 0.5  # values of `Plane.lens`


def to_vectors(degrees: Floats) -> Floats:
    """(n, 3) unit vectors, from the right ascension and declination in the first two columns."""
    ra, dec = np.radians(degrees[:, :2]).T
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def to_degrees(vectors: Floats) -> Floats:
    """(n, 2) right ascension and declination, from vectors of any length."""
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


def enclosing_cap(degrees: Floats) -> tuple[Floats, float]:
    """The centre, as (2,) degrees, and the radius in degrees of a circle on the sky around all positions.

    The centre is their mean direction. In a hemisphere that is crowded on one side, the mean is more than `MAX_RADIUS`
    from the other side. The centre is then put opposite the largest empty circle.
    """
    vectors = to_vectors(degrees)
    centre = to_degrees(vectors.sum(axis=0, keepdims=True))
    if arcs(degrees, centre).max() > MAX_RADIUS:
        centre = to_degrees(-_emptiest_direction(vectors)[None])
    return centre[0], float(arcs(degrees, centre).max())


def _emptiest_direction(vectors: Floats) -> Floats:
    """The centre of the largest empty circle among those that the facets of the vectors' convex hull cut off.

    The hull is built from a sample, which the vectors inside the circle join until there are none.
    """
    from scipy.spatial import ConvexHull, QhullError

    sample = vectors[:: 1 + len(vectors) // HULL_BATCH]
    while True:
        try:
            facets = ConvexHull(sample).equations
            direction = facets[np.argmax(facets[:, 3]), :3]
        except QhullError:  # the sample lies on one circle
            normal = np.linalg.svd(sample - sample[0])[2][-1]
            direction = -normal if normal @ sample[0] > 0 else normal
        heights = vectors @ direction
        inside = np.flatnonzero(heights > (sample @ direction).max() + HORIZON)
        if not len(inside):
            return direction
        sample = np.concatenate([sample, vectors[inside[:: 1 + len(inside) // HULL_BATCH]]])


class Plane(NamedTuple):
    """An azimuthal projection about the tangent point ``ra``, ``dec``, onto degrees to the east and to the north.

    A direction at the angle t from the tangent point lands at the distance tan(lens t) / lens. So ``lens`` is 1 for
    the gnomonic projection of a pinhole camera and 1/2 for the stereographic projection, which keeps the shape of small
    triangles everywhere. Towards 0, it is the equidistant projection of a fisheye lens.
    """

    ra: float
    dec: float
    lens: float = GNOMONIC

    @classmethod
    def amid(cls, degrees: Floats) -> "Plane":
        """About the centre of (n, 2) positions: gnomonic, unless some are over `MAX_FIELD` from there."""
        centre, radius = enclosing_cap(degrees)
        return cls(float(centre[0]), float(centre[1]), GNOMONIC if radius <= MAX_FIELD else STEREOGRAPHIC)

    def project(self, degrees: Floats) -> Floats:
        """From (n, 2) right ascension and declination onto the plane."""
        seen = to_vectors(degrees) @ self._axes().T
        if self.lens == GNOMONIC:
            return np.degrees(seen[:, :2] / np.maximum(seen[:, 2:], HORIZON))
        angle = self.lens * np.arctan2(np.hypot(seen[:, 0], seen[:, 1]), seen[:, 2])
        distance = np.sin(angle) / np.maximum(np.cos(angle), HORIZON) / self.lens
        azimuth = np.arctan2(seen[:, 1], seen[:, 0])
        return np.degrees(distance[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)]))

    def lift(self, xy: Floats) -> Floats:
        """From (n, 2) positions on the plane back to right ascension and declination."""
        if self.lens == GNOMONIC:
            return to_degrees(np.column_stack([np.radians(xy), np.ones(len(xy))]) @ self._axes())
        angle = np.arctan(self.lens * np.radians(np.hypot(xy[:, 0], xy[:, 1]))) / self.lens
        azimuth = np.arctan2(xy[:, 1], xy[:, 0])
        seen = np.column_stack([np.sin(angle) * np.cos(azimuth), np.sin(angle) * np.sin(azimuth), np.cos(angle)])
        return to_degrees(seen @ self._axes())

    def _axes(self) -> Floats:
        """East, north and outwards."""
        return to_vectors(np.array([[self.ra + 90, 0], [self.ra, self.dec + 90], [self.ra, self.dec]]))


def is_sky_coordinate(value: Any) -> bool:
    """Whether it is a ``SkyCoord`` or a coordinate frame of Astropy's, which need not be installed."""
    return hasattr(value, "transform_to") and hasattr(value, "representation_type")


def angles_in_degrees(angles: Any, name: str) -> Floats:
    """Finite degrees of any shape. Plain numbers are degrees; Astropy's quantities and columns bring their unit."""
    if isinstance(angles, list | tuple) and _has_unit(angles):
        parts = [angles_in_degrees(part, name) for part in angles]
        return check_values(parts, name)
    values = check_values(angles, name)
    if not _has_unit(angles):
        return values
    try:
        return np.asarray(angles.unit.to("deg", values))
    except ValueError:
        raise ValueError(
            f"{name} must be an angle, but its unit is {str(angles.unit)!r}. Pass plain degrees."
        ) from None


def positions_in_degrees(positions: Any, name: str) -> Floats:
    """Right ascension and declination, from a ``SkyCoord`` (in ICRS), an Astropy table or an array of angles."""
    if is_sky_coordinate(positions):
        from astropy.coordinates import SkyCoord

        try:
            icrs = SkyCoord(positions).icrs.spherical
        except Exception as error:  # each frame fails in its own way
            raise ValueError(f"{name} cannot be transformed to ICRS: {error}") from None
        columns = [icrs.lon, icrs.lat]
    elif hasattr(positions, "itercols"):
        columns = list(positions.itercols())
    else:
        return angles_in_degrees(positions, name)
    return np.stack([np.atleast_1d(angles_in_degrees(column, name)) for column in columns], axis=-1)


def is_angle(value: Any) -> bool:
    """Whether it has one of Astropy's units of angle."""
    return _has_unit(value) and getattr(getattr(value, "unit", None), "physical_type", None) == "angle"


def _has_unit(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_unit, value))
    unit = getattr(value, "unit", "")
    return hasattr(unit, "to") and bool(str(unit))
