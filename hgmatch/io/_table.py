"""What every format is turned into: columns, which may have names."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np

from .._support.types import Floats, Mask
from . import _units
from ._columns import label
from ._file import FileFault
from ._names import name_coordinates
from ._numbers import is_missing, is_no_value, is_number, shown, to_floats
from ._request import Sets

# Budget: the rows that show the layout of text, and the values that show whether a column holds numbers. It is far
# more than a title and a header take.
SAMPLE_ROWS = 200


class Cells(NamedTuple):
    numbers: Floats  # NaN where a cell says that it has no value
    loose: Floats  # NaN where a cell is no number
    texts: list[list[str]]


class Table(ABC):
    """Columns, and all that the file states about them."""

    def __init__(self, names: Sequence[str], width: int, numeric: Sequence[int], min_rows: int) -> None:
        self.names = list(names)  # empty without a header
        self.width = width
        self.numeric = list(numeric)  # the columns that hold numbers
        self.min_rows = min_rows  # it has at least so many
        self.line: int | None = None  # of the header
        self.notes: list[str] = []
        self.remarks: list[str] = []  # what the file says beside the table, as `_remarks` reads it
        self.nested: list[int] = []  # the columns that hold a position, or a list of them, in each cell

        # Among the tables of one file
        self.title = ""
        self.is_likely = True  # False for one that may as well be something else than points
        self.may_be_points = True  # False for one that is plainly something else, such as a mesh's faces
        self.is_secondary = False  # taken only for want of a plain table, as one in JSON's inner objects is

        # Its coordinates
        self.coordinates: list[int] = []  # where the format says which they are
        self.is_matrix = False  # whether they are merely the columns of a bare array
        self.units: dict[int, str] = {}
        self.general_unit = ""  # stated once, for no column in particular
        self.system: str | None = None  # "RAS" or "LPS" in medical images; "J2000", "B1950" and so on on the sky
        self.origin: int | None = None  # the number of the first pixel

        # Its rows
        self.sets: Sets | None = None
        self.set_column: int | None = None  # numbers the sets
        self.left_out: dict[str, Mask] = {}  # the rows that the format marks as no points, by the cause
        self.no_data: float | None = None  # stands for a missing coordinate
        self.is_point_cloud = False  # then any coordinate that is not finite marks its point as invalid

    @abstractmethod
    def fetch(self, numbers: Sequence[int], loose: Sequence[int], texts: Sequence[int]) -> Cells:
        """Columns in which other text than numbers is a fault, columns in which it is not, and columns as text."""

    @abstractmethod
    def fault(self, row: int, column: int) -> FileFault:
        """The error for a cell that should be a finite number."""

    @abstractmethod
    def is_blank(self, column: int) -> bool:
        """Whether no row has a value in the column."""

    def check_guess(self) -> None:
        """Refuse if coordinates may lie outside the columns of numbers."""
        if self.nested:
            raise FileFault(
                f"{label(self.nested[0], self.names)} holds several numbers in each row, which may be the coordinates. "
                "Save them as columns of their own, or choose others with --columns (columns= in Python)."
            )

    def unit(self, column: int) -> str:
        """As the file or else the column's name gives it. Empty if neither does."""
        if _units.is_stated(self.units.get(column, "")):
            return self.units[column]
        return _units.in_name(self.names[column]) if self.names else ""


class ArrayTable(Table):
    """Columns that are in memory. They may be masked, or be built on demand if ``numeric`` is given."""

    def __init__(
        self, names: Sequence[str], columns: Sequence[Any], title: str = "", numeric: Sequence[int] | None = None
    ) -> None:
        self._columns = columns
        nested = []
        if numeric is None:
            numeric = [column for column, values in enumerate(columns) if holds_numbers(values)]
            nested = [column for column, values in enumerate(columns) if len(values) and is_position(values[0])]
        super().__init__(names, len(columns), numeric, len(columns[0]) if len(columns) else 0)
        self.title, self.nested = title, nested

    @classmethod
    def of_points(cls, points: Floats, attributes: Mapping[str, Any] | None = None) -> Self:
        """From a format that has x, y and perhaps z, and further columns by name."""
        attributes = attributes or {}
        table = cls(point_names(points, list(attributes)), [*points.T, *map(as_column, attributes.values())])
        table.coordinates = list(range(points.shape[1]))
        return table

    def one_set(self, number: int) -> Self:
        """The rows of one of its `sets`."""
        assert self.sets is not None
        rows = slice(*self.sets.starts[number : number + 2])
        table = copy(self)
        table._columns = [values[rows] for values in self._columns]
        table.left_out = {cause: mask[rows] for cause, mask in self.left_out.items()}
        table.title, table.sets = self.sets.titles[number], None
        return table

    def is_blank(self, column: int) -> bool:
        values = self._columns[column]
        if values.dtype.kind in "iuf":
            return bool(np.ma.filled(np.isnan(values), True).all())
        return all(map(is_no_value, _texts(values)))

    def fetch(self, numbers: Sequence[int], loose: Sequence[int], texts: Sequence[int]) -> Cells:
        if not self.min_rows:
            raise FileFault("there are no points in it.")
        return Cells(
            self._numbers(numbers, True), self._numbers(loose, False), [_texts(self._columns[c]) for c in texts]
        )

    def fault(self, row: int, column: int) -> FileFault:
        (cell,) = _texts(self._columns[column][row : row + 1])
        what = "NaN, infinity or no value" if is_missing(cell) else f"{shown(cell)}, which is no number,"
        return FileFault(f"row {row} has {what} in {label(column, self.names)}.")

    def _numbers(self, columns: Sequence[int], refuses_text: bool) -> Floats:
        numbers = np.empty((len(self._columns[0]), len(columns)))
        for place, column in enumerate(columns):
            values = self._columns[column]
            if values.ndim != 1 or values.dtype.kind not in "iufSUO":
                held = values.dtype if values.ndim == 1 else f"arrays of shape {values.shape[1:]}"
                raise FileFault(f"{label(column, self.names)} must hold one real number a row, not {held}.")
            if values.dtype.kind in "iuf":
                with np.errstate(over="ignore", invalid="ignore"):
                    numbers[:, place] = np.ma.filled(values.astype(float), np.nan)
                continue
            cells = _texts(values)
            numbers[:, place] = to_floats(cells, ".")
            if refuses_text:
                for row in np.flatnonzero(np.isnan(numbers[:, place])).tolist():
                    if not is_no_value(cells[row]):
                        raise self.fault(row, column)
        return numbers


def point_names(points: Floats, attributes: Sequence[str]) -> list[str]:
    """The axes' names, and then those of further columns, none of which may pass for an axis."""
    axes = list("xyz"[: points.shape[1]])
    return axes + [f"attribute {name}" if name.lower() in axes else name for name in attributes]


def as_column(values: Sequence[Any]) -> np.ndarray:
    """One row for each value, whatever it is."""
    return values if isinstance(values, np.ndarray) else np.fromiter(values, object, len(values))


def holds_numbers(values: np.ndarray) -> bool:
    """Judged by the first values that are there, however many missing ones come before."""
    if values.ndim != 1 or values.dtype.kind not in "SUO":
        return values.ndim == 1 and values.dtype.kind in "iuf"
    batches = (_texts(values[start : start + SAMPLE_ROWS]) for start in range(0, len(values), SAMPLE_ROWS))
    cells = list(islice((cell for batch in batches for cell in batch if not is_missing(cell)), SAMPLE_ROWS))
    return bool(cells) and all(map(is_number, cells))


def is_position(cell: Any) -> bool:
    """Whether it is two or three numbers, an object with coordinates, or a list that begins with either."""
    if isinstance(cell, np.ndarray):
        return cell.dtype.kind in "iuf" and cell.shape[-1:] in ((2,), (3,))
    if isinstance(cell, list) and cell and isinstance(cell[0], list | dict):
        cell = cell[0]
    if isinstance(cell, dict):
        return name_coordinates(list(cell))
    return isinstance(cell, list) and len(cell) in (2, 3) and all(type(value) in (int, float) for value in cell)


def _texts(values: np.ndarray) -> list[str]:
    try:
        return [_text(value) for value in values.tolist()]
    except (ValueError, SystemError):  # code points beyond Unicode
        raise FileFault("a column of text is damaged.") from None


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace").strip()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()
