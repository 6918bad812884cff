from typing import Any

from numpy.typing import NDArray

def leave_one_out(
    residuals: NDArray[Any], variances: NDArray[Any], loadings: NDArray[Any], noise: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]: ...
def student_log_densities(
    points: NDArray[Any], candidates: NDArray[Any], means: NDArray[Any], scales: NDArray[Any], tail: float
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
def match_moments(
    points: NDArray[Any],
    candidates: NDArray[Any],
    means: NDArray[Any],
    precisions: NDArray[Any],
    squares: NDArray[Any],
    probabilities: NDArray[Any],
    tail: float,
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]: ...
