"""Starts in which the labels of a set have slid by one along evenly spaced rows of objects, such as outlines.

A smooth deformation can take each landmark to the next, so both assignments fit, and no small step leads from one to
the other. Only the evidence of the whole tells them apart.
"""

from collections.abc import Iterator

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..._support.distances import squared_distances
from ..._support.procrustes import fit_similarity
from ..._support.types import Floats, Ints
from .arrays import rows_of, squared
from .consensus import Consensus
from .placing import Placing, Start
from .procrustes_starts import MAX_POINTS

NEIGHBOURS = 6  # Budget: among which an object's successor is sought
ALIGNED = 0.7  # Tolerance: the least cosine between two directions that count as one
EVEN = 0.3  # Tolerance: of a step's length; in a row, most steps differ from the next by less
SLID_COST = 4.0  # Budget: a slide around an outline is followed if it at most doubles the Procrustes distance
SHORTER = 1e-9  # Tolerance: of a tour's length; a smaller gain is rounding


def slide_starts(consensus: Consensus, placing: Placing, *, along_rows: bool) -> Iterator[Start]:
    """From a set's present matches on a consensus of one view: around a closed outline, and ``along_rows``."""
    rows = consensus.common
    labels, positions = consensus.labels[rows], consensus.positions[rows]
    objects = rows_of(labels, placing.labels)
    points, objects = np.flatnonzero(objects >= 0), objects[objects >= 0]
    if len(objects) <= NEIGHBOURS:
        return
    slid = list(_around_outline(positions, objects, (placing.placed + placing.bends)[points]))
    # Along open rows, a slide takes a smooth field, and a point or a usual object to spare.
    has_spare = placing.n_matches < max(len(placing.labels), int(np.sum(consensus.rates > 0.5)))
    if along_rows and has_spare and not consensus.parameters.kernel.is_zero:
        slid += _along_rows(positions, objects)
    for goals in slid:
        used = goals >= 0
        used[used] = np.bincount(goals[used])[goals[used]] == 1
        yield Start(points[used], labels[goals[used]], positions[goals[used]], is_believed=False, is_assignment=True)


def _around_outline(positions: Floats, objects: Ints, xy: Floats) -> Iterator[Ints]:
    """The new objects of the points ``xy``, each way around a closed outline. Even a complete set can slide so."""
    if len(positions) > MAX_POINTS or not _lie_on_curves(positions):
        return

    def cost(goals: Ints) -> float:
        pose = fit_similarity(xy, positions[goals], may_mirror=False)
        return float(squared(pose(xy) - positions[goals]).sum())

    tour, most = short_tour(positions), SLID_COST * cost(objects)
    places = np.argsort(tour)[objects]
    for step in 1, -1:
        goals = tour[(places + step) % len(tour)]
        if cost(goals) < most:
            yield goals


def _lie_on_curves(positions: Floats) -> bool:
    """Whether most objects lie between their two nearest neighbours. A quarter or fewer of scattered ones do."""
    distances, near = PointTree(positions).query(positions, 3)
    products = np.einsum("mi,mi->m", positions[near[:, 1]] - positions, positions - positions[near[:, 2]])
    return bool(np.mean(products > ALIGNED * distances[:, 1] * distances[:, 2]) > 0.5)


def short_tour(positions: Floats) -> Ints:
    """The rows in the order of a short round trip, which follows a closed curve even where that is concave.

    It walks to the nearest unvisited position, and then reverses a stretch as long as that shortens the trip (2-opt).
    """
    distances = np.sqrt(squared_distances(positions, positions))
    tour, unvisited = np.zeros(len(positions), np.intp), distances.copy()
    for step in range(1, len(tour)):
        unvisited[:, tour[step - 1]] = np.inf
        tour[step] = unvisited[tour[step - 1]].argmin()
    for _ in range(len(tour)):
        between = distances[np.ix_(tour, tour)]
        steps = distances[tour, np.roll(tour, -1)]
        gains = np.triu(steps[:, None] + steps - between - np.roll(between, (-1, -1), (0, 1)), 2)
        first, last = np.unravel_index(gains.argmax(), gains.shape)
        if gains[first, last] <= SHORTER * steps.sum():
            break
        tour[first + 1 : last + 1] = tour[last:first:-1].copy()
    return tour


def _along_rows(positions: Floats, objects: Ints) -> Iterator[Ints]:
    """The new objects, or -1: each way along the longest axis, a slide of all labels, and of either end."""
    axis = np.linalg.eigh(np.cov(positions.T))[1][:, -1]
    for direction in axis, -axis:
        successors = _successors(positions, direction)
        if successors is None:
            return
        along = positions[objects] @ direction
        low, middle, high = np.quantile(along, [0.25, 0.5, 0.75])
        yield successors[objects]
        # Where a slide ends is left to the fit: the quarter next to it starts without labels.
        for slides, stays in (along < middle, along > high), (along > middle, along < low):
            yield np.select([slides, stays], [successors[objects], objects], -1)


def _successors(positions: Floats, direction: Floats) -> Ints | None:
    """Each object's nearest neighbour in this direction, or -1. None unless most lie in evenly spaced rows."""
    distances, near = (table[:, 1:] for table in PointTree(positions).query(positions, NEIGHBOURS + 1))
    is_ahead = (positions[near] - positions[:, None]) @ direction > ALIGNED * distances
    successors = np.where(is_ahead.any(axis=1), near[np.arange(len(near)), is_ahead.argmax(axis=1)], -1)
    steps = positions[successors] - positions
    is_even = (successors >= 0) & (squared(steps[successors] - steps) < EVEN**2 * squared(steps))
    return successors if is_even.mean() > 0.5 else None
