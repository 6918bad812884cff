from typing import Any

from numpy.typing import NDArray

from .geometry import Geometry
from .hypothesis import Hypothesis

def admitted(geometry: Geometry, found: Hypothesis | None) -> Hypothesis | None: ...
def allows(geometry: Geometry, turn: NDArray[Any]) -> bool: ...
