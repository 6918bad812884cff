"""Checks of single arguments, shared by every public entry."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.spatial.geometry import MAX_COORDINATES
from .._support.types import Floats, Ints

# Prior: three points in more dimensions than this are far more likely a 3 x n array than what was meant.
MAX_DIMENSIONS_OF_THREE_POINTS = 10


def check_number(value: Any, name: str, low: float, high: float = np.inf, *, open_low: bool = False) -> None:
    number: Any = value.item() if isinstance(value, np.floating | np.integer) else value  # no float32 holds a bound
    finite = isinstance(value, Real) and not isinstance(value, bool) and abs(number) < 1e300
    if not (finite and low <= number <= high) or (open_low and number == low):
        bounds = f"{'above' if open_low else 'at least'} {low:g}" + (f" and at most {high:g}" if high < np.inf else "")
        raise ValueError(f"{name} must be a finite number {bounds}, not {value!r}.")


def check_integer(value: Any, name: str, low: int, high: float = np.inf) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < low:
        raise ValueError(f"{name} must be an integer of at least {low}, not {value!r}.")
    if int(value) > high:
        raise ValueError(f"{name} must be at most {high:,}, not {value!r}.")


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_n_jobs(value: Any) -> None:
    if value is not None and (not isinstance(value, Integral) or isinstance(value, bool) or value == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, not {value!r}.")


def as_array(value: Any, name: str) -> np.ndarray:
    """``np.asarray``, with an error that names the argument."""
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array, but its rows differ in length.") from None


def check_values(values: Any, name: str) -> Floats:
    """A finite float64 copy, of any shape."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values. Remove those rows first.")
    array = as_array(values, name)
    try:
        if array.dtype.kind not in "biufO":
            raise TypeError
        with np.errstate(over="ignore"):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}.") from None
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise ValueError(f"{name} contains NaN or infinity, first in row {row}.")
    return array


def check_matrix(array: Any, name: str) -> Floats:
    """A finite float64 matrix with a row for each of at least three points."""
    matrix = _as_matrix(array, name)
    n, d = matrix.shape
    if n < 3:
        hint = f" Is it transposed? Points are rows: pass shape ({d}, {n})." if n == 2 and d > 2 else ""
        raise ValueError(f"{name} has {n} sample(s), but a triangle needs at least 3 points.{hint}")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} contains NaN or infinity, first in row {np.argmin(np.isfinite(matrix).all(axis=1))}.")
    return matrix


def _as_matrix(array: Any, name: str) -> Floats:
    with suppress(ValueError, TypeError):
        is_plain = type(array) in (np.ndarray, list, tuple) or hasattr(array, "is_on_sky")
        plain = np.asarray(array if is_plain else ())
        if plain.dtype.kind in "iuf" and plain.dtype.itemsize <= 8 and plain.ndim == 2 and plain.size:
            return plain.astype(float, copy=False)
    from sklearn.utils import check_array  # for its errors, and data frames; it takes a second to import

    if np.ma.is_masked(array):
        raise ValueError(f"{name} has masked values. Remove those rows first.")
    try:
        with np.errstate(over="ignore"):  # the infinity that it leaves is reported with its row
            return check_array(array, dtype=np.float64, input_name=name, ensure_min_samples=0, ensure_all_finite=False)
    except (ValueError, OverflowError, TypeError) as error:
        is_pair = isinstance(array, tuple) and len(array) == 2
        hint = " A single pair goes in a list of pairs: [(source, target)]." if is_pair else ""
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be an array with one row of numbers per point.{hint} {error}") from None


def check_points(array: Any, name: str) -> Floats:
    """A matrix whose columns are all coordinates."""
    points = check_matrix(array, name)
    n, d = points.shape
    if d < 2:
        raise ValueError(f"{name} has 1 feature(s), but points need at least 2 coordinates.")
    if d > (MAX_DIMENSIONS_OF_THREE_POINTS if n == 3 else MAX_COORDINATES):
        raise ValueError(
            f"{name} has {n} points with {d} coordinates each; the limit is {MAX_COORDINATES}, "
            f"or {MAX_DIMENSIONS_OF_THREE_POINTS} for three points. Is it transposed? Points are rows."
        )
    return points


def check_same_width(source: Floats, target: Floats) -> None:
    if source.shape[1] != target.shape[1]:
        raise ValueError(
            f"source and target have different dimensions: {source.shape[1]} and {target.shape[1]} columns."
        )


def column_names(frame: Any) -> tuple[str, ...]:
    """Those of a data frame, or of a `Points` that was made from one. Empty for an array."""
    return tuple(map(str, getattr(frame, "columns", ())))


def check_same_order(source: Any, target: Any) -> None:
    """Refuse two data frames that have the same columns in another order: the sets would be mirror images."""
    check_same_name_order(column_names(source), column_names(target), "columns")


def check_same_name_order(first: Sequence[str], second: Sequence[str], what: str) -> None:
    if list(first) != list(second) and sorted(first) == sorted(second):
        raise ValueError(f"source and target have the same {what} in another order: {list(first)} and {list(second)}.")


def check_known(known: Any, n_source: int, n_target: int, one_to_one: bool) -> Ints:
    """Different (k, 2) pairs of rows."""
    pairs = check_values(() if known is None else known, "known")
    if not pairs.size:
        return np.empty((0, 2), np.intp)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or np.asarray(known).dtype == bool:
        raise ValueError(f"known must be pairs of a source row and a target row, shape (k, 2), not {pairs.shape}.")
    if (bad := ((pairs < 0) | (pairs >= [n_source, n_target]) | (pairs % 1 != 0)).any(axis=1)).any():
        raise ValueError(
            f"known[{np.argmax(bad)}] is ({', '.join(f'{row:g}' for row in pairs[np.argmax(bad)])}), but must be a "
            f"source row below {n_source} and a target row below {n_target}."
        )
    rows = np.unique(pairs.astype(np.intp), axis=0)
    for side, name in enumerate(["source", "target"] if one_to_one else ["source"]):
        if (counts := np.bincount(rows[:, side])).max() > 1:
            raise ValueError(f"known gives {name} row {np.argmax(counts)} more than one partner.")
    return rows


def check_truth(truth: Any, n_source: int, n_target: int) -> Ints:
    """One target row, or -1, for each source row."""
    if np.ma.is_masked(truth):
        raise ValueError("y (the truth) has masked values. Write -1 for a row without a partner.")
    array = as_array(truth, "y (the truth)")
    if array.shape != (n_source,):
        raise ValueError(f"y (the truth) must have length {n_source}, one per source row, not shape {array.shape}.")
    try:
        if array.dtype.kind not in "iufO":
            raise TypeError
        numbers = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"y (the truth) must hold integers, not {array.dtype}.") from None
    valid = (numbers >= -1) & (numbers < n_target) & (numbers == np.round(numbers))
    if not valid.all():
        row = np.argmin(valid)
        raise ValueError(f"y (the truth) must hold -1 or a target row below {n_target}, but y[{row}] is {array[row]}.")
    return numbers.astype(np.intp)


def check_bits(descriptors: np.ndarray, name: str) -> None:
    if not is_bytes(descriptors):
        raise ValueError(f'metric="hamming" needs bits or bytes, but {name} has values other than integers 0 to 255.')


def is_bytes(descriptors: np.ndarray) -> bool:
    if descriptors.dtype in (bool, np.uint8):
        return True
    return (
        descriptors.min() >= 0
        and descriptors.max() <= 255
        and np.array_equal(descriptors, descriptors.astype(np.uint8))
    )
