from typing import Any

from numpy.typing import NDArray

def tightest(
    source: NDArray[Any],
    target: NDArray[Any],
    sources: NDArray[Any],
    targets: NDArray[Any],
    count: int,
    may_mirror: bool,
) -> tuple[NDArray[Any], float]: ...
