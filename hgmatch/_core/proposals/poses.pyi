from typing import Any

from numpy.typing import NDArray

from ..spatial.geometry import Geometry
from .screen import Screen

class PoseSampler:
    def __init__(
        self,
        geometry: Geometry,
        density: NDArray[Any],
        xy: NDArray[Any],
        points: NDArray[Any],
        regime: tuple[float, ...],
        screen: Screen | None = None,
    ) -> None: ...
    def sample(
        self, anchors: NDArray[Any], n_kept: int, enough: float, max_work: float, n_threads: int
    ) -> tuple[NDArray[Any], NDArray[Any], int]: ...
