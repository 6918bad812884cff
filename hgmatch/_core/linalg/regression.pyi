from typing import Any

from numpy.typing import NDArray

def limit_lanes(lanes: int) -> None: ...
def warp_basis(
    points: NDArray[Any], n_bends: int, length: float, fewest: int = 0, enough: float = 0
) -> NDArray[Any]: ...

class Regression:
    goal: NDArray[Any]
    precision: NDArray[Any]
    prior: NDArray[Any]
    weights: NDArray[Any]
    fitted: NDArray[Any]
    variance: NDArray[Any]
    freedom: NDArray[Any]
    log_occam: float
    def __init__(self, basis: NDArray[Any], n: int, d: int) -> None: ...
    def run(self) -> bool: ...
