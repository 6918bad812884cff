from typing import Any

from numpy.typing import NDArray

from ..spatial.geometry import Geometry

class Association:
    centre: NDArray[Any]
    spread: NDArray[Any]
    first: NDArray[Any]
    candidate: NDArray[Any]
    probability: NDArray[Any]
    likelihood: NDArray[Any]
    expected: float
    def __init__(self, geometry: Geometry, capacity: int) -> None: ...
    @staticmethod
    def at(
        geometry: Geometry, points: NDArray[Any], centres: NDArray[Any], spreads: NDArray[Any] | float
    ) -> Association: ...
    def run(
        self, noise: float, tail_width: float, odds: float, rounds: int, horizon: float = ..., *, again: bool = False
    ) -> float: ...
