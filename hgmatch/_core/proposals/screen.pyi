from typing import Any

from numpy.typing import NDArray

class Screen:
    def __init__(self, xy: NDArray[Any], density: NDArray[Any], gap: float) -> None: ...
