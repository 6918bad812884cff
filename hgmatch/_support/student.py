"""How far right matches stray: by Student's t with four degrees of freedom, as keypoints have long tails."""

import numpy as np

from .types import Floats

PEAKS = {1: 3 / 8, 2: 1 / (2 * np.pi), 3: 15 / (64 * np.pi)}  # the density at 0, by dimension


def student(squares: Floats, variance: Floats | float, d: int) -> Floats:
    """The density of errors with these squared lengths."""
    base = 1 / (1 + squares / (4 * variance))
    return PEAKS[d] / variance ** (d / 2) * base * base * (base if d > 1 else 1) * (np.sqrt(base) if d % 2 else 1)
