"""A progress bar on standard error, for work that turns out to be long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

QUIET_SECONDS = 0.2  # before the first drawing, and between two
WIDTH = 30


@contextmanager
def progress(label: str, total: int, verbose: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that adds to the count of finished units."""
    done, drawn, last = 0, False, monotonic()

    def draw(end: str) -> None:
        bar = "#" * (WIDTH * done // max(total, 1))
        print(f"\rhgmatch [{bar:{WIDTH}}] {done:,}/{total:,} {label}", end=end, file=sys.stderr, flush=True)

    def advance(units: int) -> None:
        nonlocal done, drawn, last
        done += units
        if verbose and monotonic() - last > QUIET_SECONDS:
            draw("")
            drawn, last = True, monotonic()

    try:
        yield advance
    finally:
        if drawn:
            draw("\n")
