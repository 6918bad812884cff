from typing import Any

from numpy.typing import NDArray

from .pair_odds import PairOdds
from .point_tree import PointTree

class Probe:
    def __init__(
        self,
        xy: NDArray[Any],
        points: NDArray[Any],
        tree: PointTree,
        target: NDArray[Any],
        density: NDArray[Any],
        odds: PairOdds,
        terms: dict[str, Any],
    ) -> None: ...
    def lay(self, anchors: NDArray[Any], n_kept: int, n_threads: int) -> tuple[NDArray[Any], NDArray[Any]]: ...
