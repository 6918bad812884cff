from typing import Any

from numpy.typing import NDArray

FLAT: float

def eigen(matrix: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], float]: ...
