from typing import Any

from numpy.typing import NDArray

class FeatureTree:
    def __init__(self, features: NDArray[Any], n_threads: int) -> None: ...
    def query(
        self, queries: NDArray[Any], k: int, n_threads: int
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
