from typing import Any

from numpy.typing import NDArray

def balance(
    block_start: NDArray[Any],
    column: NDArray[Any],
    weights: NDArray[Any],
    column_factor: NDArray[Any],
    fill_rows: bool,
    fill_columns: bool,
    max_sweeps: int,
    tol: float,
) -> NDArray[Any]: ...
