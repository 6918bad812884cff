from typing import Any

from numpy.typing import NDArray

def length_triples(
    starts: NDArray[Any], ends: NDArray[Any], tolerance: float, shortest: float, n_partners: int
) -> tuple[NDArray[Any], NDArray[Any]]: ...
