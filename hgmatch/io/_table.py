"""What every format is turned into: columns, which may have names."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .._support.types import Floats
from ._columns import label
from ._file import FileFault
from ._numbers import is_missing, is_number, shown, to_floats

SAMPLE_ROWS = 200  # that tell whether a column of text holds numbers


class Cells(NamedTuple):
    finite: Floats
    loose: Floats  # NaN where a cell is no number
    texts: list[list[str]]


class Table(ABC):
    def __init__(self, names: Sequence[str], width: int, numeric: Sequence[int]) -> None:
        self.names = list(names)  # empty without a header
        self.width = width
        self.numeric = list(numeric)  # the columns that hold numbers
        self.title = ""  # among the tables of one file
        self.line: int | None = None  # of the header
        self.coordinates: list[int] = []  # where the format says which they are
        self.is_matrix = False  # a bare array, all of whose columns are coordinates
        self.is_likely = True  # False for an array that may as well be something else than points
        self.units: dict[int, str] = {}
        self.system: str | None = None  # "RAS" or "LPS"
        self.set_column: int | None = None  # tells apart sets that must not be pooled, such as specimens
        self.notes: list[str] = []

    @abstractmethod
    def fetch(self, finite: Sequence[int], loose: Sequence[int], texts: Sequence[int]) -> Cells:
        """Columns as numbers that must be there, as numbers that may be missing, and as text."""

    @abstractmethod
    def is_blank(self, column: int) -> bool:
        """Whether the column has no values."""

    def check_guess(self) -> None:  # noqa: B027
        """Refuse if coordinates may lie outside the columns of numbers."""


class ArrayTable(Table):
    """Columns that are in memory. They may be masked."""

    def __init__(self, names: Sequence[str], columns: Sequence[Any], title: str = "") -> None:
        self._columns = columns
        super().__init__(names, len(columns), [c for c, values in enumerate(columns) if _holds_numbers(values)])
        self.title = title

    @classmethod
    def of_points(cls, points: Floats, **others: Sequence[Any]) -> Self:
        """From a format that has x, y and perhaps z."""
        return cls.with_attributes(points, others)

    @classmethod
    def with_attributes(cls, points: Floats, attributes: dict[str, Any]) -> Self:
        axes = list("xyz"[: points.shape[1]])
        names = [f"attribute {name}" if name.lower() in axes else name for name in attributes]
        table = cls([*axes, *names], [*points.T, *map(as_column, attributes.values())])
        table.coordinates = list(range(len(axes)))
        return table

    def is_blank(self, column: int) -> bool:
        values = self._columns[column]
        return not any(_texts(values[:SAMPLE_ROWS]))

    def fetch(self, finite: Sequence[int], loose: Sequence[int], texts: Sequence[int]) -> Cells:
        if not self._columns or not len(self._columns[0]):
            raise FileFault("there are no points in it.")
        cells = Cells(self._numbers(finite), self._numbers(loose), [_texts(self._columns[c]) for c in texts])
        if not np.isfinite(cells.finite).all():
            row, place = np.argwhere(~np.isfinite(cells.finite))[0]
            (cell,) = _texts(self._columns[finite[place]][row : row + 1])
            what = "NaN, infinity or no value" if is_missing(cell) else f"{shown(cell)}, which is no number,"
            raise FileFault(f"row {row} has {what} in {label(finite[place], self.names)}.")
        return cells

    def _numbers(self, columns: Sequence[int]) -> Floats:
        numbers = np.empty((len(self._columns[0]), len(columns)))
        for place, column in enumerate(columns):
            values = self._columns[column]
            if values.ndim != 1 or values.dtype.kind not in "iufSUO":
                held = values.dtype if values.ndim == 1 else f"arrays of shape {values.shape[1:]}"
                raise FileFault(f"{label(column, self.names)} must hold one real number a row, not {held}.")
            if values.dtype.kind in "iuf":
                with np.errstate(over="ignore", invalid="ignore"):
                    numbers[:, place] = np.ma.filled(values.astype(float), np.nan)
            else:
                numbers[:, place] = to_floats(_texts(values), ".")
        return numbers


def as_column(values: Sequence[Any]) -> np.ndarray:
    """One row for each value, whatever it is."""
    return values if isinstance(values, np.ndarray) else np.fromiter(values, object, len(values))


def _holds_numbers(values: np.ndarray) -> bool:
    if values.ndim != 1 or values.dtype.kind not in "SUO":
        return values.ndim == 1 and values.dtype.kind in "iuf"
    cells = [cell for cell in _texts(values[:SAMPLE_ROWS]) if not is_missing(cell)]
    return bool(cells) and all(map(is_number, cells))


def _texts(values: np.ndarray) -> list[str]:
    try:
        return [_text(value) for value in values.tolist()]
    except (ValueError, SystemError):  # code points beyond Unicode
        raise FileFault("a column of text is damaged.") from None


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    return (
        "" if value is None else str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    )
