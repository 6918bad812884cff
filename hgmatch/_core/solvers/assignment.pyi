from typing import Any

from numpy.typing import NDArray

def heaviest_matching(
    first: NDArray[Any], column: NDArray[Any], weight: NDArray[Any], n_columns: int
) -> NDArray[Any]: ...
