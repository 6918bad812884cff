from typing import Any

from numpy.typing import NDArray

def similarity_errors(
    points: NDArray[Any], partners: NDArray[Any], draws: NDArray[Any], may_mirror: bool
) -> tuple[NDArray[Any], NDArray[Any]]: ...
