from typing import Any

from numpy.typing import NDArray

class TriangleSearch:
    def __init__(
        self,
        source: NDArray[Any],
        target: NDArray[Any],
        neighbours: NDArray[Any],
        radius: NDArray[Any],
        block_start: NDArray[Any],
        targets: NDArray[Any],
        rotations: NDArray[Any],
        scales: NDArray[Any],
        shortest: float,
        min_cosine: float,
        mirror: bool,
    ) -> None: ...
    def find(self, start: int, stop: int, limit: int) -> tuple[NDArray[Any], NDArray[Any]]: ...
