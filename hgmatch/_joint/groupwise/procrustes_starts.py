"""Starts for a set that shows the whole consensus: Procrustes fits from several rotations, then a linear assignment.

Such an assignment uses every point or every object, so it is free of the runs of labels that slip by one along an
outline at the price of a missing object and an outlier.
"""

from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._core.groupwise.closest_points import fit_closest_points
from ..._inputs.settings import Settings
from ..._support.distances import squared_distances
from ..._support.types import Floats, Ints
from ..clouds import Cloud
from .arrays import radius_of, squared
from .consensus import Consensus
from .placing import Start

MAX_POINTS = 400  # Budget: a dense assignment costs up to their cube; larger sets are left to the other starts
N_TURNS = 12  # Budget: in the plane, which leaves at most 15 degrees to the fits
CLOSEST_STEPS = 4  # Budget: of fitting to the closest points
RIVAL_COST, MAX_ASSIGNMENTS = 2.0, 4  # Budget: so many poses go on, if within this factor of the least sum of squares


def procrustes_starts(consensus: Consensus, cloud: Cloud, settings: Settings) -> list[Start]:
    """The best few, the best first."""
    rows, model, d = consensus.common, settings.model, cloud.xy.shape[1]
    if max(len(rows), len(cloud)) > MAX_POINTS or len(rows) < 3 or d > 3:
        return []
    goals, weights = consensus.positions[rows], consensus.rates[rows] / consensus.rates[rows].sum()
    centre, xy = weights @ goals, cloud.xy - cloud.xy.mean(axis=0)
    if model.scales:
        xy *= np.sqrt(weights @ squared(goals - centre)) / radius_of(xy)
    if model.rotates:
        turns = _principal_axes(xy) @ _turns(d, settings.allow_reflection) @ _principal_axes(goals - centre).T
        poses, costs = fit_closest_points(xy @ turns + centre, goals, CLOSEST_STEPS)
        order = np.argsort(costs, kind="stable")[:MAX_ASSIGNMENTS]
        poses = poses[order[costs[order] <= RIVAL_COST * costs.min()]]
    else:
        poses = xy[None] + centre
    assignments = sorted((assign(moved, goals) for moved in poses), key=lambda assignment: assignment.cost)
    return [
        Start(points, consensus.labels[rows[objects]], goals[objects], is_believed=False, is_assignment=True)
        for points, objects, cost in assignments
        if cost <= RIVAL_COST * assignments[0].cost
    ]


class Assignment(NamedTuple):
    points: Ints
    objects: Ints
    cost: float


def assign(xy: Floats, goals: Floats) -> Assignment:
    """Pair all the points or all the goals, with the least sum of squared distances."""
    squares = squared_distances(xy, goals)
    points, objects = linear_sum_assignment(squares)
    return Assignment(points, objects, float(squares[points, objects].sum()))


def _principal_axes(centred: Floats) -> Floats:
    """As the columns of a rotation."""
    axes = np.linalg.eigh(centred.T @ centred)[1]
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    return axes


@cache
def _turns(d: int, may_mirror: bool) -> Floats:
    """Evenly spaced rotations of the plane, or those of a cube."""
    if d == 2:
        angles = np.arange(N_TURNS) * 2 * np.pi / N_TURNS
        turns = np.array([[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles])
    else:
        turns = np.array([np.diag(s)[list(p)] for s in product([1.0, -1.0], repeat=d) for p in permutations(range(d))])
        turns = turns[np.linalg.det(turns) > 0]
    return np.concatenate([turns, turns * np.r_[-1, np.ones(d - 1)]]) if may_mirror else turns
