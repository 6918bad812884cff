from typing import Any

from numpy.typing import ArrayLike, NDArray

class PairOdds:
    is_even: bool
    is_listed: bool
    def __init__(
        self, *, listed: Any = None, kinds: Any = None, gate: Any = None, known: Any = None, traits: Any = None
    ) -> None: ...
    def __call__(self, sources: ArrayLike, targets: ArrayLike) -> NDArray[Any]: ...
    def weigh(self, rows: NDArray[Any], first: NDArray[Any], targets: NDArray[Any], values: NDArray[Any]) -> None: ...
