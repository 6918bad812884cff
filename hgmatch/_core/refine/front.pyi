from typing import Any

from numpy.typing import NDArray

from ..inference.association import Association
from ..spatial.point_tree import PointTree

WIDEST_GATE: float

class Front:
    mean: Any
    variance: Any
    is_anchor: Any
    noise: float
    curvature: float
    def __init__(
        self,
        tree: PointTree,
        source: NDArray[Any],
        neighbours: NDArray[Any],
        spacing: NDArray[Any],
        linear: NDArray[Any],
        share: float,
        associations: list[Association],
    ) -> None: ...
    def run(
        self, points: NDArray[Any], goals: NDArray[Any], noise: float, curvature: float, limits: tuple[float, float]
    ) -> None: ...
