from ..spatial.geometry import Geometry
from .hypothesis import Hypothesis

def pattern_odds(geometry: Geometry, found: Hypothesis, unit_ball: float) -> tuple[float, float, float]: ...
