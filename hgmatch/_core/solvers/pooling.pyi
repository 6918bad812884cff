from typing import Any

from numpy.typing import NDArray

def max_pool(
    indptr: NDArray[Any],
    indices: NDArray[Any],
    data: NDArray[Any],
    diagonal: NDArray[Any],
    source: NDArray[Any],
    max_steps: int,
    tol: float,
) -> NDArray[Any]: ...
