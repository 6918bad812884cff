"""From a path to bytes, and from bytes to numbered lines."""

import codecs
import io
import os
import re
import warnings
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import count
from typing import BinaryIO

# Budget: twenty million points at full precision, or a million rows of a wide catalogue.
MAX_BYTES = 10**9
# Budget: the characters of a line, and those that are quoted from a library's message.
MAX_LINE, MAX_QUOTE = 10**6, 120
# Budget: the start of a file, in which its format shows.
OPENING_BYTES = 2**14

_STRAY_RETURN = re.compile(r"\r(?=[,;\t])")
_BYTE_ORDER_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class FileFault(ValueError):
    """What is wrong with a file, and on which line. `naming` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a file's name to its faults."""
    try:
        yield
    except FileFault as fault:
        place = f", line {fault.line}" if fault.line else ""
        raise ValueError(f"{name}{place}: {fault}") from None
    except ImportError as error:
        raise ImportError(f"{name}: {error}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Around a library's parser, which may raise anything on a damaged file, and warns of what is no concern here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except FileFault:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:MAX_QUOTE].rstrip(".") or type(error).__name__
        raise FileFault(f"this {kind} is damaged or cut short: {cause}.") from None


def check_size(n_bytes: int, what: str = "the file") -> None:
    if n_bytes > MAX_BYTES:
        raise FileFault(f"{what} is larger than the limit of {MAX_BYTES / 1e6:,g} MB.")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        check_size(size := os.fstat(file.fileno()).st_size)
        return read_stream(file, size)


def read_stream(file: BinaryIO, expected: int = 0) -> bytes:
    blocks = [file.read(expected)]
    while block := file.read(2**24):  # a pipe has no size beforehand
        blocks.append(block)
        check_size(sum(map(len, blocks)))
    return b"".join(blocks)


class Text:
    """Bytes with their encoding, which can be gone through line by line more than once.

    Lines are numbered from 1, or by the ascending ``line_numbers``.
    """

    def __init__(self, data: bytes, encoding: str | None, line_numbers: Sequence[int] | None = None) -> None:
        self.data, self._line_numbers = data, line_numbers
        self.encoding = _marked_encoding(data) or encoding or ""
        self.is_guessed = False
        if self.encoding:
            if line := _undecodable_line(data, self.encoding):
                raise FileFault(f"this is not valid {self.encoding} text.", line)
        else:  # numbers are the same in every code page, so only names depend on this guess
            self.encoding = next(e for e in ("utf-8", "cp1252", "latin-1") if not _undecodable_line(data, e))
            self.is_guessed = self.encoding != "utf-8"
        # A cell may end in a carriage return that was read from another file. Among line feeds, it ends no line.
        start = data[:OPENING_BYTES].decode(self.encoding, "ignore")
        if 0 < len(_STRAY_RETURN.findall(start)) <= start.count("\n"):
            self.data = _STRAY_RETURN.sub("", data.decode(self.encoding)).encode(self.encoding)

    @cached_property
    def opening(self) -> str:
        """The first lines, with plain line ends and no leading space."""
        start = self.data[:OPENING_BYTES].decode(self.encoding, "ignore").lstrip("\ufeff").lstrip()
        start = start.replace("\r\n", "\n").replace("\r", "\n")
        return (len(self.data) > OPENING_BYTES and start.rpartition("\n")[0]) or start

    def whole(self) -> str:
        return self.data.decode(self.encoding).strip("\ufeff\x1a")

    def lines_before(self, number: int) -> int:
        """How many there are before the line with this number."""
        return bisect_left(self._line_numbers, number) if self._line_numbers else number - 1

    def lines(self) -> Iterator[tuple[int, str]]:
        stream = io.TextIOWrapper(io.BytesIO(self.data), self.encoding, newline="")
        lines = iter(partial(stream.readline, MAX_LINE), "")
        for number, line in zip(self._line_numbers or count(1), lines, strict=False):
            if "\0" in line:
                raise FileFault("this is binary data, in no format that is known here.", number)
            if len(line) == MAX_LINE:
                raise FileFault(f"the line is longer than the limit of {MAX_LINE:,} characters.", number)
            yield number, line.strip("\ufeff\x1a")  # the marks of a file's start and, under DOS, its end


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16, every other byte of digits and Latin letters is zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    for encoding, high, low in ("utf-16-le", odd, even), ("utf-16-be", even, odd):
        if high.count(0) > len(high) / 2 > low.count(0):
            return encoding
    return None


def _undecodable_line(data: bytes, encoding: str) -> int | None:
    if encoding == "utf-8" and data.isascii():
        return None
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, "replace")
        return 1 + max(before.count("\n"), before.count("\r"))
    return None
