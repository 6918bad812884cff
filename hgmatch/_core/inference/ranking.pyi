from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray

from .hypothesis import Hypothesis

KNOWN: float
SAME_ANSWER: float
DECISIVE: float

class Ranking:
    hypotheses: list[Hypothesis]
    def __init__(self, n_targets: int, hypotheses: Iterable[Hypothesis] = ()) -> None: ...
    def add(self, found: Hypothesis) -> None: ...
    def best_alternative(self) -> Hypothesis | None: ...
    def is_alternative(self, best: Hypothesis, other: Hypothesis) -> bool: ...
    def count_exclusive(self, best: Hypothesis, other: Hypothesis) -> int: ...

def tabulate(hypotheses: list[Hypothesis]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
