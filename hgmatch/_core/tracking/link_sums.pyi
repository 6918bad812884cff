from typing import Any

from numpy.typing import NDArray

from .link_graph import LinkGraph

def expect(graph: LinkGraph, points: NDArray[Any], statistics: Any) -> None: ...
def mean_steps(
    graph: LinkGraph, first: int, last: int
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]: ...
