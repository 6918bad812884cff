from typing import Any

from numpy.typing import NDArray

from ..candidates.pair_odds import PairOdds
from .point_grid import PointGrid
from .point_tree import PointTree

MAX_COORDINATES: int

class Cloud:
    def __init__(
        self, xy: NDArray[Any], axes: NDArray[Any], tree: PointTree, neighbours: NDArray[Any], distances: NDArray[Any]
    ) -> None: ...
    def measure(self) -> tuple[float, NDArray[Any]]: ...
    def density(self, dims: int, unit_ball: float) -> NDArray[Any]: ...
    def central(self, points: NDArray[Any]) -> int: ...

class Geometry:
    def __init__(
        self,
        source: Cloud,
        target: Cloud,
        grid: PointGrid,
        density: NDArray[Any],
        dims: int,
        odds: PairOdds,
        motion: dict[str, float],
    ) -> None: ...
