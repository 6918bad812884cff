from typing import Any

from numpy.typing import NDArray

def beam_search(
    candidates: NDArray[Any],
    offsets: NDArray[Any],
    log_priors: NDArray[Any],
    features: NDArray[Any],
    noise: NDArray[Any],
    log_outliers: float,
    tail: float,
    width: int,
    margin: float,
    distinct: int,
) -> tuple[NDArray[Any], NDArray[Any]]: ...
