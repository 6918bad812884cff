"""The loop over parts: search again among what earlier parts have left, until nothing more is found."""

from collections.abc import Callable
from typing import TypeVar

Part = TypeVar("Part")

BELIEVED = 0.5  # Tolerance: the confidence from which a match belongs to a part
MAX_PARTS = 100  # Budget


def one_after_another(first: Part, search_rest: Callable[[list[Part]], Part | None]) -> list[Part]:
    """The first part and those that follow. ``search_rest`` gets the parts so far, and returns the next or None."""
    parts = [first]
    while len(parts) < MAX_PARTS and (part := search_rest(parts)) is not None:
        parts.append(part)
    return parts
