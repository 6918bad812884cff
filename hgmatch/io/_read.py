"""`read_points`: check the arguments, and put the file's name to every fault and note."""

import os
import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import overload

from .._support.types import Floats
from ._content import extract
from ._file import naming, read_bytes
from ._formats import open_tables
from ._formats._gzip import unpacked
from ._formats.refused import naming_format
from ._request import Column, Content, Request


@overload
def read_points(
    path: str | os.PathLike[str],
    columns: Iterable[Column] | None = None,
    *,
    id_column: None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: Column | None = None,
) -> Floats: ...


@overload
def read_points(
    path: str | os.PathLike[str],
    columns: Iterable[Column] | None = None,
    *,
    id_column: Column,
    decimal: str | None = None,
    encoding: str | None = None,
    table: Column | None = None,
) -> tuple[Floats, list[str]]: ...


def read_points(
    path: str | os.PathLike[str],
    columns: Iterable[Column] | None = None,
    *,
    id_column: Column | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: Column | None = None,
) -> Floats | tuple[Floats, list[str]]:
    r"""Read points from delimited text, an array, a workbook, a catalogue, a mesh or a file of landmarks.

    The format, delimiter, decimal mark, encoding and header are detected, and the coordinates are found by their names,
    such as ``x``, ``X_IMAGE``, ``xcentroid``, ``axis-0`` or, failing those, ``ra`` and ``dec``. A file that could
    be read in two ways is refused. The coordinates keep the file's own axes, origin and unit.

    Parameters
    ----------
    path : str or path-like
        A file of at most 1 GB, which may be compressed with gzip. Its content decides the format, not its name.
    columns : sequence of str or int, optional
        The coordinates, by name or counted from 0.
    id_column : str or int, optional
        A column of identifiers to return as well.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as ``1,234`` that do not show it.
    encoding : str, optional
        The encoding of text without a byte-order mark. By default UTF-8, or failing that Windows-1252.
    table : str or int, optional
        Which sheet, array, table or specimen to read of a file that has several, by name or counted from 0.

    Returns
    -------
    points : ndarray of shape (n_points, n_coordinates)
        Finite floats, in the order of the file's rows. A row that the file marks as unplaced, excluded or invalid
        is left out.
    ids : list of str
        Only with `id_column`: the identifiers as they are written, without padding.

    Raises
    ------
    ValueError
        If the content is faulty or ambiguous. The message names the file, the line and the cause.
    OSError
        If the file cannot be opened.
    ImportError
        If the format needs an extra that is not installed.

    Warns
    -----
    UserWarning
        For each row that was left out, for a choice among several arrays, and for a scale or a unit of angle that the
        file states and that was not applied.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stars.csv")
    ...     _ = path.write_text("Name;Flux;Y [px];X [px]\nVega;90;2,5;1,5\nDeneb;30;4;3\n")
    ...     points, names = read_points(path, id_column="name")
    >>> points
    array([[1.5, 2.5],
           [3. , 4. ]])
    >>> names
    ['Vega', 'Deneb']
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, not {type(path).__name__}.")
    request = Request(
        columns=_check_columns(columns), id_column=id_column, table=table, decimal=decimal, encoding=encoding
    )
    check_request(request)
    name = os.fspath(path)
    with naming(name):
        data = read_bytes(path)
    content = read_content(name, data, request)
    return content.points if content.ids is None else (content.points, content.ids)


def read_content(name: str, data: bytes, request: Request) -> Content:
    """What is asked for, from the bytes of the file that messages call `name`."""
    with naming(name):
        data = unpacked(data)
        with naming_format(data):
            content = extract(open_tables(data, request), request)
    for note in dict.fromkeys(content.notes):
        warnings.warn(f"{name}: {note}", stacklevel=3)
    return content


def _is_column(value: object) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def _check_columns(columns: Iterable[Column] | None) -> list[Column] | None:
    if columns is None:
        return None
    wanted = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str | bytes) else []
    if len(wanted) < 2 or not all(map(_is_column, wanted)):
        raise ValueError(f"columns must be a list of two or more names or numbers, not {columns!r}.")
    return wanted


def check_request(request: Request) -> None:
    for name, value in ("id_column", request.id_column), ("table", request.table):
        if value is not None and not _is_column(value):
            raise ValueError(f"{name} must be a name or a number, not {value!r}.")
    decimal, encoding = request.decimal, request.encoding
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if encoding is not None:
        try:
            "0".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"encoding must name a text encoding, such as 'cp1251', not {encoding!r}.") from None
