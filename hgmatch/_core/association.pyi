from typing import Any

from numpy.typing import NDArray

from .pair_odds import PairOdds
from .point_grid import PointGrid

class Association:
    centre: NDArray[Any]
    spread: NDArray[Any]
    first: NDArray[Any]
    candidate: NDArray[Any]
    probability: NDArray[Any]
    likelihood: NDArray[Any]
    expected: float
    def __init__(
        self,
        points: NDArray[Any],
        grid: PointGrid,
        target: NDArray[Any],
        density: NDArray[Any],
        odds: PairOdds,
        dims: float,
    ) -> None: ...
    def run(
        self, noise: float, tail_width: float, odds: float, rounds: int, horizon: float = ..., *, again: bool = False
    ) -> float: ...
