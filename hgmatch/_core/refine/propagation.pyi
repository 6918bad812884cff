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
        starts: tuple[tuple[Any, ...], ...],
        goals: NDArray[Any] | None = None,
        count: int | None = None,
        like: Hypothesis | None = None,
    ) -> None: ...

class Region:
    def __init__(
        self, geometry: Geometry, points: NDArray[Any] | int, deforms: bool, seen_at: NDArray[Any] | None = None
    ) -> None: ...
    def refine_next(self, queue: Queue, ranking: Ranking | None = None) -> Hypothesis | None: ...
