from typing import Any

from numpy.typing import NDArray

class Field:
    def __init__(
        self,
        source: NDArray[Any],
        target: NDArray[Any],
        maps: NDArray[Any],
        chance: NDArray[Any],
        credit: NDArray[Any],
        apart: float,
        doubt: float,
        mirror: bool,
    ) -> None: ...
    def predict(
        self,
        points: NDArray[Any],
        neighbours: NDArray[Any],
        block_start: NDArray[Any],
        ends: NDArray[Any],
        noise: float,
        roughness: float,
        bend: float,
        n_threads: int,
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]: ...
