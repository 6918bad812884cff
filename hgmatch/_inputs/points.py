"""Points, with what the user knows about each."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.types import Floats, Ints
from .checks import as_array, check_values
from .sky import MAX_FIELD, field_width


@dataclass(frozen=True, eq=False, init=False)
class Points:
    """Coordinates with what is known about each point. It is accepted wherever an array of points is.

    It holds read-only copies of its arguments, and ``np.asarray`` of it gives the coordinates.

    Parameters
    ----------
    coordinates : array-like of shape (n, d)
        One row per point.
    brightness : array-like of shape (n,), optional
        Larger is likelier to be in the other set too. Only the order within a set counts, so pass minus a magnitude.
        It may be given for one set alone.
    labels : array-like of shape (n,), optional
        Kinds of point, as numbers or text. Only equal labels match, and ``None`` matches any.
    features : array-like of shape (n, k) or (n,), optional
        Weak evidence, such as colour or size, with the same columns in both sets. Its weight is learned from the
        matches, and it rules nothing out.

    Examples
    --------
    >>> points = Points([[0, 0], [1, 0], [0, 2]], labels=["a", "b", None])
    >>> points
    Points(3 points in 2-D, with labels)
    >>> np.asarray(points).shape
    (3, 2)
    """

    __module__ = "hgmatch"  # what is stored must not depend on the package's layout

    coordinates: Floats
    brightness: Floats | None
    labels: NDArray[np.object_] | None
    features: Floats | None
    is_on_sky: bool

    def __init__(
        self,
        coordinates: ArrayLike,
        *,
        brightness: ArrayLike | None = None,
        labels: Any = None,
        features: ArrayLike | None = None,
    ) -> None:
        if isinstance(coordinates, Points) and coordinates.is_on_sky:
            raise ValueError("coordinates are on the sky, and would be taken for a plane. Use Points.on_sky(ra, dec).")
        xy = check_values(coordinates, "coordinates")
        if xy.ndim != 2:
            raise ValueError(f"coordinates must have one row per point, shape (n, d), not {xy.shape}.")
        if features is not None:
            features = check_values(features, "features")
            features = features[:, None] if features.ndim == 1 else features
            if features.ndim != 2 or len(features) != len(xy) or not features.shape[1]:
                raise ValueError(f"features must have shape ({len(xy)}, k), a row per point, not {features.shape}.")
        if brightness is not None:
            brightness = _one_each(check_values(brightness, "brightness"), "brightness", len(xy))
        self.__setstate__(
            {
                "coordinates": xy,
                "brightness": brightness,
                "labels": None if labels is None else _check_labels(labels, len(xy)),
                "features": features,
                "is_on_sky": False,
            }
        )

    @classmethod
    def on_sky(
        cls,
        ra: ArrayLike,
        dec: ArrayLike,
        *,
        brightness: ArrayLike | None = None,
        labels: Any = None,
        features: ArrayLike | None = None,
    ) -> Self:
        """Positions on the sky, in one field up to 45 degrees across.

        The other set may be pixels of either handedness, and the tangent point is fitted. The warp then takes or gives
        degrees on this side, and has no matrix. As a target, its unit is the degree of arc.

        Parameters
        ----------
        ra, dec : array-like of shape (n,)
            Right ascension and declination, in degrees.
        brightness, labels, features : array-like, optional
            As for `Points`.
        """
        ra, dec = _in_degrees(ra, "ra"), _in_degrees(dec, "dec")
        if ra.ndim != 1 or ra.shape != dec.shape:
            raise ValueError(f"ra and dec must have one value per point each, not shapes {ra.shape} and {dec.shape}.")
        if (outside := np.abs(dec) > 90).any():
            row = np.argmax(outside)
            raise ValueError(f"dec must be degrees from -90 to 90, but dec[{row}] is {dec[row]:g}. Is it ra?")
        points = cls(np.column_stack([ra, dec]), brightness=brightness, labels=labels, features=features)
        if len(ra) and (width := field_width(points.coordinates)) > MAX_FIELD:
            raise ValueError(f"ra and dec span {width:.1f} degrees, but one field may span at most {MAX_FIELD:g}.")
        points.__setstate__({"is_on_sky": True})
        return points

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.coordinates, dtype) if copy else np.asarray(self.coordinates, dtype)

    def __len__(self) -> int:
        return len(self.coordinates)

    def __repr__(self) -> str:
        place = "on the sky" if self.is_on_sky else f"in {self.shape[1]}-D"
        given = [name for name in ("brightness", "labels", "features") if getattr(self, name) is not None]
        return f"Points({len(self):,} points {place}{', with ' * bool(given)}{', '.join(given)})"

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the coordinates."""
        return self.coordinates.shape


def described_as(model: Any, coordinates: Floats) -> Points:
    """Valid coordinates, not copied, with what ``model`` knows of the same points if it is a `Points`."""
    blank = {"brightness": None, "labels": None, "features": None, "is_on_sky": False}
    return _restore((vars(model) if isinstance(model, Points) else blank) | {"coordinates": coordinates.view()})


def take(points: Points, rows: Ints) -> Points:
    return _restore({name: value[rows] if np.ndim(value) else value for name, value in vars(points).items()})


def _restore(state: dict[str, Any]) -> Points:
    points = Points.__new__(Points)
    points.__setstate__(state)
    return points


def _in_degrees(angles: Any, name: str) -> Floats:
    """Astropy's angles, and its table columns, know their unit."""
    values, unit = check_values(angles, name), getattr(angles, "unit", "")
    if not (hasattr(unit, "to") and str(unit)):
        return values
    try:
        return unit.to("deg", values)
    except ValueError:
        raise ValueError(f"{name} must be an angle, but its unit is {str(unit)!r}. Pass plain degrees.") from None


def _one_each(values: NDArray[Any], name: str, count: int) -> NDArray[Any]:
    if values.shape != (count,):
        raise ValueError(f"{name} must have length {count}, one per point, not shape {values.shape}.")
    return values


def _check_labels(labels: Any, count: int) -> NDArray[np.object_]:
    if np.ma.is_masked(labels):
        raise ValueError("labels has masked values. Write None for a point of any kind.")
    as_array(labels, "labels")
    kinds = _one_each(np.array(labels, dtype=object), "labels", count)
    for row, kind in enumerate(kinds):
        if not (kind is None or (isinstance(kind, str | bytes | Real | np.bool_) and kind == kind)):
            raise ValueError(
                f"labels must be numbers or text, or None for a point of any kind, but labels[{row}] is {kind!r}."
            )
        if isinstance(kind, bytes):  # as FITS and HDF5 files give text; it must equal the other set's
            kinds[row] = kind.decode(errors="surrogateescape")
    return kinds
