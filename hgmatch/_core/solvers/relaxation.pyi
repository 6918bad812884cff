from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from .terms import Effort, Term, Variables

class Relaxation:
    random_state: int
    def __init__(
        self,
        variables: Variables,
        effort: Effort,
        terms: list[Term],
        x: NDArray[Any],
        scratch: NDArray[Any],
        noise: NDArray[Any],
        n_in_use: tuple[int, int],
    ) -> None: ...
    def run(
        self, schedule: dict[str, Any], report: Callable[[int, float], None] | None = None
    ) -> tuple[int, float, bool]: ...
    def gradient(self) -> None: ...
