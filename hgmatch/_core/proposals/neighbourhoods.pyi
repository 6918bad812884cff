from typing import Any

from numpy.typing import NDArray

from ..spatial.geometry import Cloud, Geometry

def choose_neighbourhood(
    cloud: Cloud,
    first: int,
    rank: int,
    size: int,
    n_base: int,
    among: NDArray[Any] | None = None,
    is_tight: bool = False,
) -> NDArray[Any]: ...
def rank_of_side(cloud: Cloud, density: NDArray[Any], points: NDArray[Any], unit_ball: float) -> float: ...
def partners_under(
    geometry: Geometry, density: NDArray[Any], points: NDArray[Any], xy: NDArray[Any], maps: NDArray[Any], noise: float
) -> NDArray[Any]: ...
