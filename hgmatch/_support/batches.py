"""Work on rows in batches, which bounds memory, lets Ctrl-C through and feeds threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def map_batches(work: Callable[[slice], Result], n_rows: int, size: int, n_threads: int) -> list[Result]:
    """The results in order. ``work`` gains from threads only if it releases the GIL."""
    batches = [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
    if min(n_threads, len(batches)) == 1:
        return [work(batch) for batch in batches]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(work, batches))  # an interrupt cancels the batches that have not begun
