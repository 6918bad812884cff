from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import NDArray

from ..tensor.products import Entries

class PenaltyProblem:
    x: NDArray[Any]
    pull: NDArray[Any]
    n_steps: int
    def __init__(
        self,
        entries: Entries,
        column: NDArray[Any],
        unary: NDArray[Any],
        row_floor: NDArray[Any],
        column_floor: NDArray[Any] | None,
        scale: float,
        upper: float,
        reach: float,
        n_threads: int,
    ) -> None: ...
    def run(
        self,
        sigma: float,
        tol: float,
        max_steps: int,
        inner_steps: int,
        n_matches: int,
        report: Callable[[int, NDArray[Any], float], None] | None,
        *,
        rescaled: bool,
        brief: bool,
        may_stall: bool,
    ) -> Literal["converged", "stalled", "max_steps"]: ...
