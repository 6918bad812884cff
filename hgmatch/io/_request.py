"""What is asked of a file, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from .._support.types import Floats

Column = int | str


@dataclass(frozen=True, kw_only=True)
class Request:
    """`read_points` documents the first five fields."""

    columns: Sequence[Column] | None = None
    id_column: Column | None = None
    table: Column | None = None
    decimal: str | None = None
    encoding: str | None = None
    sky: Literal["never", "last", "only"] = "never"  # whether right ascension and declination are found by name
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


@dataclass(kw_only=True)
class Content:
    points: Floats
    names: list[str]  # of the coordinates; a column without a name has its number
    places: list[int] | None  # which of x, y and z each coordinate is, where its name tells
    title: str  # of the table, if the file has several
    system: str | None  # "RAS" or "LPS", for medical images
    ids: list[str] | None
    texts: list[list[str]]
    numbers: Floats
    brightness: Floats | None = None
    brightness_name: str | None = None
    asked_sign: int = 0  # 1 if the brightness is the request's flux, and -1 if it is its magnitude
    is_sky: bool = False  # whether the coordinates are named as right ascension and declination
    notes: list[str] = field(default_factory=list)
