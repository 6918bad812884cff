from typing import Any

from numpy.typing import NDArray

from .point_tree import PointTree

class PointGrid:
    d: int
    def __init__(self, tree: PointTree, points: NDArray[Any]) -> None: ...
    def ball(self, centre: NDArray[Any], radius: float) -> NDArray[Any]: ...
