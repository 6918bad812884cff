from typing import Any

from numpy.typing import ArrayLike, NDArray

LEAF_SIZE: int

class PointTree:
    order: Any
    size: int
    d: int
    n_leaves: int
    def __init__(self, points: ArrayLike, n_threads: int = 1) -> None: ...
    def query(self, queries: ArrayLike, k: int, n_threads: int = 1) -> tuple[NDArray[Any], NDArray[Any]]: ...
    def neighbours(self, k: int, n_threads: int = 1) -> tuple[NDArray[Any], NDArray[Any]]: ...
    def ball(self, centre: ArrayLike, radius: float) -> NDArray[Any]: ...
