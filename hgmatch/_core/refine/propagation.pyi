from typing import Any

from numpy.typing import NDArray

from ..inference.hypothesis import Hypothesis
from ..inference.ranking import Ranking
from ..spatial.geometry import Geometry

class Queue:
    def __init__(
        self,
        sources: NDArray[Any],
        targets: NDArray[Any],
        goals: NDArray[Any] | None,
        starts: tuple[tuple[Any, ...], ...],
        count: int | None = None,
        like: Hypothesis | None = None,
    ) -> None: ...

class Region:
    def __init__(
        self, geometry: Geometry, points: NDArray[Any] | int, bends: bool, seen_at: NDArray[Any] | None = None
    ) -> None: ...
    def grow(self, queue: Queue, ranking: Ranking | None, bar: float) -> Hypothesis | None: ...
