from typing import Any

from numpy.typing import NDArray

COLUMN_GROUP: int

def best_maps(
    matches: NDArray[Any], neighbours: NDArray[Any], tolerance: float
) -> tuple[NDArray[Any], NDArray[Any]]: ...
