from typing import Any

from numpy.typing import NDArray

def agreeing_groups(
    source: NDArray[Any],
    target: NDArray[Any],
    names: NDArray[Any],
    partners: NDArray[Any],
    triangles: NDArray[Any],
    tolerance: float,
    size: int,
    count: int,
) -> tuple[NDArray[Any], NDArray[Any]]: ...
