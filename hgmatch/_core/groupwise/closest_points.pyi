from typing import Any

from numpy.typing import NDArray

def fit_closest_points(poses: NDArray[Any], goals: NDArray[Any], n_steps: int) -> tuple[NDArray[Any], NDArray[Any]]: ...
