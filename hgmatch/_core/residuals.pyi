from typing import Any

from numpy.typing import NDArray

from .geometry import Cloud, Geometry
from .hypothesis import Hypothesis

def errors_around(geometry: Geometry, found: Hypothesis) -> NDArray[Any]: ...
def trend(geometry: Geometry, found: Hypothesis) -> float: ...
def count_company(cloud: Cloud, chosen: NDArray[Any]) -> NDArray[Any]: ...
