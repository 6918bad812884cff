from typing import Any

from numpy.typing import NDArray

from ..spatial.geometry import Geometry

TAIL_WIDTH: float
LEAST_SITE_SHARE: float

class Association:
    mean: NDArray[Any]
    variance: NDArray[Any]
    first: NDArray[Any]
    candidate: NDArray[Any]
    probability: NDArray[Any]
    likelihood: NDArray[Any]
    n_expected: float
    def __init__(self, geometry: Geometry, capacity: int) -> None: ...
    @staticmethod
    def at(
        geometry: Geometry, points: NDArray[Any], means: NDArray[Any], variances: NDArray[Any] | float
    ) -> Association: ...
    def run(
        self, noise: float, tail_width: float, odds: float, rounds: int, gate: float = ..., *, reuse: bool = False
    ) -> float: ...
    def weigh(self, noise: float, spacing: float, count: float) -> float: ...
