from typing import Any

from numpy.typing import NDArray

from .pair_odds import PairOdds
from .point_grid import PointGrid

class Probe:
    def __init__(
        self,
        xy: NDArray[Any],
        points: NDArray[Any],
        grid: PointGrid,
        target: NDArray[Any],
        density: NDArray[Any],
        odds: PairOdds,
        terms: dict[str, Any],
    ) -> None: ...
    def lay(
        self, anchors: NDArray[Any], n_kept: int, enough: float, max_work: float, n_threads: int
    ) -> tuple[NDArray[Any], NDArray[Any], int]: ...
