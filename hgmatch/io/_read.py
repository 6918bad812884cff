"""`read_points`: check the arguments, pick the format, and put the file's name to every fault."""

import os
import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import overload

from .._support.types import Floats
from ._columns import Column
from ._file import FileFault, Text, read_bytes
from ._npy import MAGIC, read_npy
from ._table import read_table


@overload
def read_points(
    path: str | os.PathLike[str],
    columns: Iterable[Column] | None = None,
    *,
    id_column: None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Floats: ...


@overload
def read_points(
    path: str | os.PathLike[str],
    columns: Iterable[Column] | None = None,
    *,
    id_column: Column,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Floats, list[str]]: ...


def read_points(
    path: str | os.PathLike[str],
    columns: Iterable[Column] | None = None,
    *,
    id_column: Column | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Floats | tuple[Floats, list[str]]:
    r"""Read points from delimited text or a ``.npy`` file.

    The delimiter, decimal mark, encoding and header are detected, and the coordinates are found by their names, such
    as ``x``, ``X_IMAGE``, ``xcentroid`` or ``axis-0``. A file that could be read in two ways is refused.

    Parameters
    ----------
    path : str or path-like
        A file of at most 1 GB. Its content decides the format, not its name.
    columns : sequence of str or int, optional
        The coordinates, by name or counted from 0.
    id_column : str or int, optional
        A column of identifiers to return as well.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as ``1,234`` that do not show it.
    encoding : str, optional
        The encoding of text without a byte-order mark. By default UTF-8, or failing that Windows-1252.

    Returns
    -------
    points : ndarray of shape (n_points, n_coordinates)
        Finite floats, in the order of the file's rows.
    ids : list of str
        Only with `id_column`: the identifiers as they are written, without padding.

    Raises
    ------
    ValueError
        If the content is faulty or ambiguous. The message names the file, the line and the cause.
    OSError
        If the file cannot be opened.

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
    wanted = _check_columns(columns)
    _check_options(id_column, decimal, encoding)
    notes: list[str] = []
    try:
        data = read_bytes(path)
        if data.startswith(MAGIC):
            points, ids = read_npy(data, wanted, id_column)
        else:
            points, ids = read_table(Text(data, encoding), wanted, id_column, decimal, notes)
    except FileFault as fault:
        place = f", line {fault.line}" if fault.line else ""
        raise ValueError(f"{os.fspath(path)}{place}: {fault}") from None
    for note in notes:
        warnings.warn(f"{os.fspath(path)}: {note}", stacklevel=2)
    return points if id_column is None else (points, ids)


def _is_column(value: object) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def _check_columns(columns: Iterable[Column] | None) -> list[Column] | None:
    if columns is None:
        return None
    wanted = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str | bytes) else []
    if len(wanted) < 2 or not all(map(_is_column, wanted)):
        raise ValueError(f"columns must be a list of two or more names or numbers, not {columns!r}.")
    return wanted


def _check_options(id_column: Column | None, decimal: str | None, encoding: str | None) -> None:
    if id_column is not None and not _is_column(id_column):
        raise ValueError(f"id_column must be a name or a number, not {id_column!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if encoding is not None:
        try:
            "0".encode(encoding)
        except (LookupError, TypeError, ValueError):
            raise ValueError(f"encoding must name a text encoding, such as 'cp1251', not {encoding!r}.") from None
