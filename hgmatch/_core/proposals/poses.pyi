from typing import Any

from numpy.typing import NDArray

from ..spatial.geometry import Geometry
from .screen import Screen

class Probe:
    def __init__(
        self,
        geometry: Geometry,
        density: NDArray[Any],
        xy: NDArray[Any],
        points: NDArray[Any],
        terms: tuple[float, ...],
        screen: Screen | None = None,
    ) -> None: ...
    def lay(
        self, anchors: NDArray[Any], n_kept: int, enough: float, max_work: float, n_threads: int
    ) -> tuple[NDArray[Any], NDArray[Any], int]: ...
