"""What is asked of a file, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from .._support.types import Floats, Ints

Column = int | str


@dataclass(frozen=True, kw_only=True)
class Request:
    """`read_points` documents the first five fields."""

    columns: Sequence[Column] | None = None
    id_column: Column | None = None
    table: Column | None = None
    decimal: str | None = None
    encoding: str | None = None
    sky: Literal["last", "only"] = "last"  # whether right ascension and declination are the last choice, or the only
    takes_sets: bool = False  # whether several specimens are wanted, if the file has them
    texts: Sequence[Column] = ()  # further columns, as they are written
    numbers: Sequence[Column] = ()  # further columns of finite numbers
    flux: Column | None = None  # the column of brightness, if the file has it
    magnitude: Column | None = None  # likewise, with the brightest least
    finds_brightness: bool = False  # by its name, if the file has neither

    @property
    def names(self) -> list[str]:
        """Those of the coordinates, by which a header can be known."""
        return [column for column in self.columns or () if isinstance(column, str)]

    @property
    def all_names(self) -> list[str]:
        further = self.id_column, *self.texts, *self.numbers, self.flux, self.magnitude
        return self.names + [column for column in further if isinstance(column, str)]


class Sets(NamedTuple):
    """Several point sets, such as specimens, that follow each other in one table."""

    titles: list[str]
    starts: Ints  # the first row of each, and lastly the number of rows


@dataclass(kw_only=True)
class Content:
    points: Floats
    rows: Ints | None  # the table's row of each point, if some rows were left out
    sets: Sets | None  # by the table's rows, if it holds several
    names: list[str]  # of the coordinates; a column without a name has its number
    places: list[int] | None  # which of x, y and z each coordinate is, where its name tells
    title: str  # of the table, if the file has several
    system: str | None  # as `Table` has these two
    origin: int | None
    unit: str | None  # of the coordinates, in its usual spelling
    ids: list[Any] | None  # text; the command puts row numbers here where they are not the points' positions
    texts: list[list[str]]
    numbers: Floats
    brightness: Floats | None = None
    brightness_name: str | None = None
    asked_sign: int = 0  # 1 if the brightness is the request's flux, and -1 if it is its magnitude
    is_sky: bool = False  # whether the coordinates are named as right ascension and declination
    notes: list[str] = field(default_factory=list)

    def split(self) -> list[Self]:
        """Each of its sets, with rows that count from the set's first. Itself, if it is one set."""
        if self.sets is None:
            return [self]
        titles, starts = self.sets
        bounds = starts if self.rows is None else np.searchsorted(self.rows, starts)
        parts = []
        for number, title in enumerate(titles):
            own = slice(bounds[number], bounds[number + 1])
            part = replace(
                self,
                title=title,
                sets=None,
                points=self.points[own],
                rows=None if self.rows is None else self.rows[own] - starts[number],
                ids=None if self.ids is None else self.ids[own],
                texts=[column[own] for column in self.texts],
                numbers=self.numbers[own],
                brightness=None if self.brightness is None else self.brightness[own],
            )
            parts.append(part)
        return parts
