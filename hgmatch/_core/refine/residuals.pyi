from typing import Any

from numpy.typing import NDArray

from ..inference.hypothesis import Hypothesis
from ..spatial.geometry import Cloud, Geometry

def errors_around(geometry: Geometry, found: Hypothesis) -> NDArray[Any]: ...
def trend(geometry: Geometry, found: Hypothesis) -> float: ...
def count_chosen_neighbours(cloud: Cloud, chosen: NDArray[Any]) -> NDArray[Any]: ...
