"""What goes to standard error."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from typing import Any, TextIO

# Tolerance: shorter steps are not worth a mention.
QUIET_SECONDS = 0.5


def discard(stream: TextIO) -> None:
    """Lead a failed stream nowhere, or Python would fail on it again as it exits, and change the status."""
    with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Forgiving:
    """A stream that nobody need be reading."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def isatty(self) -> bool:
        return not self._stream.closed and self._stream.isatty()

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except (OSError, ValueError):
            discard(self._stream)
        return len(text)

    def flush(self) -> None:
        self.write("")


@contextmanager
def forgiving_stderr() -> Iterator[None]:
    """Messages are lost if standard error is closed, full or a broken pipe, and nothing else changes."""
    # If it was closed from the start, this file also takes its number, which an output file must not get.
    with open(os.devnull, "w") as nowhere, redirect_stderr(_Forgiving(sys.stderr or nowhere)):
        yield


def say(message: str) -> None:
    """Print exactly one line, whatever a file's name or cells have put into the message."""
    line = "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in message.strip())
    print(f"hgmatch: {line}", file=sys.stderr)


@contextmanager
def status(activity: str) -> Iterator[None]:
    """On a terminal, name a step for as long as it takes. The matcher's own progress bar may draw over it."""
    line, shown = f"hgmatch: {activity}...", threading.Event()

    def show() -> None:
        print(line, end="\r", file=sys.stderr, flush=True)
        shown.set()

    timer = threading.Timer(QUIET_SECONDS, show)
    if sys.stderr.isatty():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        if shown.is_set():
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)
