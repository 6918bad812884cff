from typing import Any

from numpy.typing import NDArray

def first_come(rows: NDArray[Any], columns: NDArray[Any], n_rows: int, n_columns: int) -> NDArray[Any]: ...
