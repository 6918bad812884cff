from typing import Any

from numpy.typing import NDArray

def add_sharers(
    rows: NDArray[Any], first: NDArray[Any], targets: NDArray[Any], values: NDArray[Any], n_threads: int
) -> NDArray[Any]: ...
def count_sharers(rows: NDArray[Any], first: NDArray[Any], targets: NDArray[Any], n_threads: int) -> NDArray[Any]: ...
