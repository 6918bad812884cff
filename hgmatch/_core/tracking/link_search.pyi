from typing import Any

from numpy.typing import NDArray

from .link_graph import LinkGraph

def propose(
    graph: LinkGraph,
    sources: NDArray[Any],
    spans: NDArray[Any],
    origins: NDArray[Any],
    flows: NDArray[Any],
    targets: NDArray[Any],
    first_target: int,
    tables: Any,
    fewest: int,
    most: int,
    negligible: float,
) -> NDArray[Any]: ...
def weigh_border(
    graph: LinkGraph,
    first: int,
    xy: NDArray[Any],
    density: NDArray[Any],
    box: NDArray[Any],
    birth: float,
    entry: float,
    exit: float,
) -> None: ...
def predictive_score(
    graph: LinkGraph, first: int, sources: NDArray[Any], totals: NDArray[Any], first_target: int, density: NDArray[Any]
) -> float: ...
def prune(graph: LinkGraph, first: int, least_odds: float) -> None: ...
def set_flows(graph: LinkGraph, first: int, sources: NDArray[Any], flows: NDArray[Any]) -> None: ...
