"""Points, with what the user knows about each."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.types import Floats, Ints
from .checks import as_array, check_values, column_names
from .sky import MAX_RADIUS, angles_in_degrees, enclosing_cap, is_sky_coordinate, positions_in_degrees

_PER_POINT = "coordinates", "brightness", "labels", "features"


@dataclass(frozen=True, eq=False, init=False)
class Points:
    """Coordinates with what is known about each point. It is accepted wherever an array of points is.

    It holds read-only copies of its arguments, and ``np.asarray`` of it gives the coordinates. Indexing with a slice, a
    mask or an array of rows gives a `Points` of those rows. Any other index applies to the coordinates.

    Parameters
    ----------
    coordinates : array-like of shape (n, d)
        One row per point. The column names of a data frame are kept as ``columns``, and two sets that have the same
        names in different orders are refused.
    brightness : array-like of shape (n,), optional
        Larger is more likely to be in the other set too. Only the order within a set counts, so pass minus a magnitude.
        It may be given for one set alone. A missing value (NaN, ``None`` or masked) counts as the faintest.
    labels : array-like of shape (n,), optional
        Classes of point, as numbers or text. Only equal labels match, and a missing one (``None``, NaN or masked)
        matches any.
    features : array-like of shape (n, k) or (n,), optional
        Attributes such as colour or size, with the same columns in both sets. Their weight is estimated from the
        matches, and they rule nothing out.

    Examples
    --------
    >>> points = Points([[0, 0], [1, 0], [0, 2]], labels=["a", "b", None])
    >>> points
    Points(3 points in 2-D, with labels)
    >>> np.asarray(points).shape
    (3, 2)
    >>> points[1:].labels.tolist()
    ['b', None]
    """

    __module__ = "hgmatch"  # what is stored must not depend on the package's layout

    coordinates: Floats
    brightness: Floats | None
    labels: NDArray[np.object_] | None
    features: Floats | None
    is_on_sky: bool
    # The column names of data frames. The defaults also serve objects that were stored without them.
    columns: tuple[str, ...] = ()
    _feature_columns: tuple[str, ...] = ()

    def __init__(
        self,
        coordinates: ArrayLike,
        *,
        brightness: ArrayLike | None = None,
        labels: Any = None,
        features: ArrayLike | None = None,
    ) -> None:
        if is_sky_coordinate(coordinates) or (isinstance(coordinates, Points) and coordinates.is_on_sky):
            raise ValueError("coordinates are on the sky, and would be taken for a plane. Use Points.on_sky(ra, dec).")
        xy = check_values(coordinates, "coordinates")
        if xy.ndim != 2:
            raise ValueError(f"coordinates must have one row per point, shape (n, d), not {xy.shape}.")
        feature_columns = column_names(features)
        if features is not None:
            features = check_values(features, "features")
            features = features[:, None] if features.ndim == 1 else features
            if features.ndim != 2 or len(features) != len(xy) or not features.shape[1]:
                raise ValueError(f"features must have shape ({len(xy)}, k), a row per point, not {features.shape}.")
        self.__setstate__(
            {
                "coordinates": xy,
                "brightness": None if brightness is None else _check_brightness(brightness, len(xy)),
                "labels": None if labels is None else _check_labels(labels, len(xy)),
                "features": features,
                "is_on_sky": False,
                "columns": column_names(coordinates),
                "_feature_columns": feature_columns,
            }
        )

    @classmethod
    def on_sky(
        cls,
        ra: ArrayLike,
        dec: ArrayLike | None = None,
        *,
        brightness: ArrayLike | None = None,
        labels: Any = None,
        features: ArrayLike | None = None,
    ) -> Self:
        """Positions on the sky, in one field of up to a hemisphere.

        The other set may be pixels of either handedness, and the tangent point is fitted. With the default
        ``deformation`` the lens may be a pinhole or a fisheye; the other models describe a pinhole camera. The
        transformation then takes or gives degrees on this side, and has no matrix. As a target, its unit is the degree
        of arc.

        Parameters
        ----------
        ra : array-like of shape (n,), or SkyCoord
            Right ascension, in degrees unless it has an Astropy unit. A ``SkyCoord`` gives both angles, in ICRS.
        dec : array-like of shape (n,), optional
            Declination, likewise. It is left out with a ``SkyCoord``.
        brightness, labels, features : array-like, optional
            As for `Points`.
        """
        if is_sky_coordinate(ra) != (dec is None):
            raise ValueError("dec must be given with an array of ra, and left out with a SkyCoord.")
        if dec is None:
            ra, dec = np.moveaxis(positions_in_degrees(ra, "ra (a SkyCoord)"), -1, 0)
        ra, dec = angles_in_degrees(ra, "ra"), angles_in_degrees(dec, "dec")
        if ra.ndim != 1 or ra.shape != dec.shape:
            raise ValueError(f"ra and dec must have one value per point each, not shapes {ra.shape} and {dec.shape}.")
        if (outside := np.abs(dec) > 90).any():
            row = np.argmax(outside)
            raise ValueError(f"dec must be degrees from -90 to 90, but dec[{row}] is {dec[row]:g}. Is it ra?")
        points = cls(np.column_stack([ra, dec]), brightness=brightness, labels=labels, features=features)
        if len(ra) and (radius := enclosing_cap(points.coordinates)[1]) > MAX_RADIUS:
            raise ValueError(
                f"ra and dec cover a field of {2 * radius:.0f} degrees, but the limit is a hemisphere with a margin "
                f"({2 * MAX_RADIUS:g} degrees). Keep the positions that the camera can see."
            )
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

    def __getitem__(self, index: Any) -> Any:
        rows = index
        if isinstance(index, tuple):
            keeps_columns = len(index) == 2 and (index[1] is ... or _is_full_slice(index[1]))
            if not keeps_columns:
                return self.coordinates[index]
            rows = index[0]
        numbers = np.arange(len(self))[rows]
        return take(self, numbers) if np.ndim(numbers) == 1 else self.coordinates[index]

    def __repr__(self) -> str:
        place = "on the sky" if self.is_on_sky else f"in {self.shape[1]}-D"
        given = [name for name in ("brightness", "labels", "features") if getattr(self, name) is not None]
        extras = f", with {', '.join(given)}" if given else ""
        return f"Points({len(self):,} points {place}{extras})"

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the coordinates."""
        return self.coordinates.shape


def described_as(model: Any, coordinates: Floats) -> Points:
    """Valid coordinates, not copied, with what ``model`` knows of the same points if it is a `Points`."""
    if isinstance(model, Points):
        state = vars(model)
    else:
        state = dict.fromkeys(_PER_POINT) | {"is_on_sky": False, "columns": column_names(model)}
    return _restore(state | {"coordinates": coordinates.view()})


def take(points: Points, rows: Ints) -> Points:
    """These rows, with all that is known of them."""
    state = vars(points)
    return _restore(state | {name: state[name][rows] for name in _PER_POINT if state[name] is not None})


def faintest_where_missing(brightness: Floats) -> Floats | None:
    """With a value just below all others for each that is not finite. None if there are only such."""
    is_known = np.isfinite(brightness)
    if is_known.all():
        return brightness
    if not is_known.any():
        return None
    return np.where(is_known, brightness, np.nextafter(brightness[is_known].min(), -np.finfo(float).max))


def _restore(state: dict[str, Any]) -> Points:
    points = Points.__new__(Points)
    points.__setstate__(state)
    return points


def _is_full_slice(index: Any) -> bool:
    return isinstance(index, slice) and index == slice(None)


def _one_each(values: NDArray[Any], name: str, count: int) -> NDArray[Any]:
    if values.shape != (count,):
        raise ValueError(f"{name} must have length {count}, one per point, not shape {values.shape}.")
    return values


def _is_missing(value: Any) -> bool:
    """None, NaN, NumPy's masked constant, or pandas' NA or NaT."""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, Real) and value != value


def _check_brightness(brightness: Any, count: int) -> Floats | None:
    values = _one_each(as_array(brightness, "brightness"), "brightness", count)
    is_missing = np.zeros(count, bool) | np.ma.getmask(brightness)
    if values.dtype.kind == "O":
        is_missing |= np.array([_is_missing(value) for value in values], bool)
    elif values.dtype.kind == "f":
        is_missing |= np.isnan(values) | np.isneginf(values)  # minus the magnitude of a source without flux
    known = values.copy()
    known[is_missing] = 0
    return faintest_where_missing(np.where(is_missing, np.nan, check_values(known, "brightness")))


def _check_labels(labels: Any, count: int) -> NDArray[np.object_]:
    as_array(labels, "labels")
    classes = _one_each(np.array(labels, dtype=object), "labels", count)
    classes[np.zeros(count, bool) | np.ma.getmask(labels)] = None
    for row, label in enumerate(classes):
        if isinstance(label, bytes):  # as FITS and HDF5 files give text; it must equal the other set's
            classes[row] = label.decode(errors="surrogateescape")
        elif _is_missing(label):
            classes[row] = None
        elif not isinstance(label, str | Real | np.bool_):
            raise ValueError(
                f"labels must be numbers or text, or None for a point of any class, but labels[{row}] is {label!r}."
            )
    return classes
