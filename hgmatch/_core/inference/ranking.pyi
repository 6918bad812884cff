from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from .hypothesis import Hypothesis

KNOWN: float
KINDRED: float
DECISIVE: float

class Ranking:
    hypotheses: list[Hypothesis]
    def __init__(self, n_targets: int, hypotheses: Iterable[Hypothesis] = ()) -> None: ...
    def add(self, found: Hypothesis) -> None: ...
    def is_rival(self, best: Hypothesis, other: Hypothesis) -> bool: ...
    def count_lost(self, best: Hypothesis, other: Hypothesis) -> int: ...

def tabulate(hypotheses: list[Hypothesis]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
