"""Distances between all points of two small sets."""

from .types import Floats


def squared_distances(first: Floats, second: Floats) -> Floats:
    from scipy.spatial.distance import cdist  # most calls never get here, and it takes a third of a second to import

    return cdist(first, second, "sqeuclidean")
