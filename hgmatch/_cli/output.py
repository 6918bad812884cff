"""Matches as CSV or JSON, and files that appear whole or not at all."""

import csv
import errno
import io
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .arguments import STREAM
from .terminal import discard

Table = dict[str, list[Any]]  # columns by name

STANDARD_OUTPUT = 1
MAX_LINKS = 40  # as Linux follows

_DESCRIPTOR = re.compile(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d{1,9})")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")  # with the full-width forms, which Excel also takes
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")


def as_csv(table: Table) -> str:
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    plain.writerow(table)
    for row in zip(*table.values(), strict=True):
        cells = [inert(cell) if isinstance(cell, str) else cell for cell in row]
        may_split = any(isinstance(cell, str) and re.search("[\r;\t]", cell) for cell in cells)
        (quoting if may_split else plain).writerow(cells)
    return text.getvalue()


def inert(identifier: str) -> str:
    """An apostrophe keeps a spreadsheet from running an identifier as a formula."""
    return f"'{identifier}" if _FORMULA.match(identifier) and not _SIGNED_NUMBER.fullmatch(identifier) else identifier


def as_json(table: Table, facts: dict[str, Any]) -> str:
    matches = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    return json.dumps(facts | {"matches": matches}, ensure_ascii=False) + "\n"


def check_destination(path: str, taken: Iterable[str] = ()) -> None:
    """Refuse, before the work is done, a file that cannot be written or that the command already uses."""
    if (number := descriptor(path)) is not None:
        if not _is_open(number):
            raise OSError(errno.EBADF, os.strerror(errno.EBADF), _name(path))
        return
    place = Path(os.path.realpath(path))
    if _is_stream(path):
        return
    if any(place == Path(os.path.realpath(other)) for other in taken if other != STREAM):
        raise ValueError(f"{path}: this command already uses that file, and will not write over it.")
    for code, applies in {
        errno.EISDIR: place.is_dir() or path.endswith(os.sep),
        errno.ENOENT: not place.parent.is_dir(),
        errno.EACCES: not all(os.access(part, os.W_OK) for part in (place.parent, place) if part.exists()),
    }.items():
        if applies:
            raise OSError(code, os.strerror(code), path)


def descriptor(path: str) -> int | None:
    """The number of the open file of this process that a path such as ``/dev/stdout`` stands for."""
    if path == STREAM:
        return STANDARD_OUTPUT
    found = _open_file(path)
    return int(found[2]) if found and found[1] in (None, str(os.getpid())) else None


def _open_file(path: str) -> re.Match[str] | None:
    """Follow links one at a time: the last would lead to the file that the shell has opened, perhaps to append."""
    for _ in range(MAX_LINKS):
        folder, name = os.path.split(path)
        path = os.path.join(os.path.realpath(folder), name)
        if (found := _DESCRIPTOR.fullmatch(path)) or not os.path.islink(path):
            return found
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def _is_open(number: int) -> bool:
    if number == STANDARD_OUTPUT:
        return sys.stdout is not None
    try:
        os.fstat(number)
    except OSError:
        return False
    return True


def _is_stream(path: str) -> bool:
    """Whether this is a pipe, a device or an open file, which must be written to and not replaced."""
    return bool(_open_file(path)) or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path))


def _name(path: str) -> str:
    return "standard output" if path == STREAM else path


def write(path: str, content: bytes) -> None:
    """Add to a stream, or replace a file whole or not at all."""
    try:
        if (number := descriptor(path)) == STANDARD_OUTPUT:
            _print(content)
        elif number is not None:
            with open(os.dup(number), "wb") as file:  # not opened anew, so that it goes on where the shell is
                file.write(content)
        elif _is_stream(path):
            with open(path, "ab") as file:
                file.write(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, _name(path)) from None  # the user's name for it, not the draft's


def _print(content: bytes) -> None:
    try:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            # In pieces: one large write to a pipe whose reader has left ends short, without an error.
            sys.stdout.buffer.writelines(content.splitlines(keepends=True))
        else:
            sys.stdout.write(content.decode())
        sys.stdout.flush()
    except OSError:
        discard(sys.stdout)
        raise


def _replace(place: Path, content: bytes) -> None:
    draft = place.with_name(f".hgmatch-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if place.exists():
                shutil.copymode(place, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, place)
    finally:
        draft.unlink(missing_ok=True)


def picture_format(path: str) -> str:
    from matplotlib.backend_bases import FigureCanvasBase

    suffix = Path(path).suffix[1:].lower() or "png"
    known = sorted(set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"})  # that one needs LaTeX
    if suffix not in known:
        raise ValueError(f"{path}: the name of a plot must end in one of {', '.join(known)}.")
    return suffix


def save_picture(figure: Any, path: str, **style: Any) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=picture_format(path), **style)
    write(path, content.getvalue())
