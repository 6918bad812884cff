"""Starts in which the labels of a set have slid by one along evenly spaced rows of objects, such as outlines.

A smooth deformation can take each landmark to the next, so both assignments fit, and no small step leads from one to
the other. Only the evidence of the whole tells them apart.
"""

from collections.abc import Iterator

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..._support.types import Floats, Ints
from .arrays import rows_of, squared
from .consensus import Consensus
from .placing import Start

NEIGHBOURS = 6  # Budget: among which an object's successor is sought
ALIGNED = 0.7  # Tolerance: the least cosine between the step to a successor and the direction of the slide
EVEN = 0.3  # Tolerance: of a step's length; in a row, most steps differ from the next by less


def slide_starts(consensus: Consensus, own: Start) -> Iterator[Start]:
    """From a set's present matches: each way along the longest axis, a slide of all labels, and of either end."""
    rows = consensus.common
    objects = rows_of(consensus.labels[rows], own.labels)
    points, objects = own.points[objects >= 0], objects[objects >= 0]
    if len(objects) <= NEIGHBOURS:
        return
    positions = consensus.positions[rows]
    axis = np.linalg.eigh(np.cov(positions.T))[1][:, -1]
    for direction in axis, -axis:
        successors = _successors(positions, direction)
        if successors is None:
            return
        along = positions[objects] @ direction
        low, middle, high = np.quantile(along, [0.25, 0.5, 0.75])
        # Where a slide ends is left to the fit: the quarter next to it starts without labels.
        everywhere = np.ones(len(along), bool)
        for slides, stays in (everywhere, ~everywhere), (along < middle, along > high), (along > middle, along < low):
            goals = np.where(slides, successors[objects], objects)
            used = (slides | stays) & (goals >= 0)
            used[used] = np.bincount(goals[used])[goals[used]] == 1
            labels = consensus.labels[rows[goals[used]]]
            yield Start(points[used], labels, positions[goals[used]], is_believed=False, is_assignment=True)


def _successors(positions: Floats, direction: Floats) -> Ints | None:
    """Each object's nearest neighbour in this direction, or -1. None unless most lie in evenly spaced rows."""
    distances, near = (table[:, 1:] for table in PointTree(positions).query(positions, NEIGHBOURS + 1))
    is_ahead = (positions[near] - positions[:, None]) @ direction > ALIGNED * distances
    successors = np.where(is_ahead.any(axis=1), near[np.arange(len(near)), is_ahead.argmax(axis=1)], -1)
    steps = positions[successors] - positions
    is_even = (successors >= 0) & (squared(steps[successors] - steps) < EVEN**2 * squared(steps))
    return successors if is_even.mean() > 0.5 else None
