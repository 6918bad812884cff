from typing import Any

from numpy.typing import NDArray

def extrapolate(
    source: NDArray[Any], partners: NDArray[Any], around: NDArray[Any], rows: NDArray[Any], ridge: float
) -> NDArray[Any]: ...
def mean_gaps(distances: NDArray[Any], count: int) -> NDArray[Any]: ...
