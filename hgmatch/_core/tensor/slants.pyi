from typing import Any

from numpy.typing import NDArray

def best_maps(
    matches: NDArray[Any], neighbours: NDArray[Any], tolerance: float
) -> tuple[NDArray[Any], NDArray[Any]]: ...
