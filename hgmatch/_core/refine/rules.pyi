from typing import Any

from numpy.typing import NDArray

from ..inference.hypothesis import Hypothesis
from ..spatial.geometry import Geometry

def admitted(geometry: Geometry, found: Hypothesis | None) -> Hypothesis | None: ...
def allows(geometry: Geometry, rotation: NDArray[Any]) -> bool: ...
