from typing import Any

from numpy.typing import NDArray

def krige(
    queries: NDArray[Any],
    places: NDArray[Any],
    values: NDArray[Any],
    noise: NDArray[Any],
    neighbours: NDArray[Any],
    shift: float,
    slope: float,
    bend: float,
    length: float,
) -> tuple[NDArray[Any], NDArray[Any]]: ...
