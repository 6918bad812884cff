from typing import Any

from numpy.typing import NDArray

def eigen(matrix: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], float]: ...
