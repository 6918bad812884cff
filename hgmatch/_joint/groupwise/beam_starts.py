"""Starts from a search over whole assignments of one set, under the learned covariance of the shape.

Along an outline, a smooth deformation can take each landmark to the next. A run of labels that has slipped so supports
itself, and no change of one label leads out of it. But if the objects are assigned in turn, each next to one that has
been, then every match is predicted from the earlier ones only, and a slip has to pay for its first step.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.special import logit

from ..._core.groupwise.beam import beam_search
from ..._core.spatial.point_tree import PointTree
from ..._inputs.settings import Settings
from ..._support.distances import squared_distances
from ..._support.types import Floats, Ints
from ..clouds import Cloud
from ..poses import pose_jacobian, pose_model
from .arrays import radius_of, squared
from .association import TAIL, log_compatibility
from .consensus import POSE_REACH, Consensus
from .placing import CANDIDATES, Start
from .procrustes_starts import MAX_POINTS

WIDTH = 12  # Budget: hypotheses in the beam
MARGIN = 20.0  # Budget: log odds behind the best, from which a hypothesis is given up on the way
MAX_RIVALS, RIVAL_MARGIN = 3, 12.0  # Budget: so many assignments become starts, if no further behind at the end
MAX_RANK = 32  # Budget: of the covariance; the rest counts as noise
UNRESOLVED = 0.25  # Tolerance: a variance below this share of the noise's needs no coefficient
SHORTEST_SLIP = 3  # Tolerance: labels; association itself weighs a swap of two
NEIGHBOURS = 4  # Budget: among which an object's two neighbours in a row are sought
# Tolerance: of their distance; in a row, most objects are nearer than half this to their neighbours' midpoint.
EVEN = 0.2


def beam_starts(
    consensus: Consensus, cloud: Cloud, poses: Sequence[Floats], settings: Settings, reach: float | None
) -> list[Start]:
    """The best assignments near any of these ``poses``, which are the set's points in the frame of the consensus."""
    consensus = consensus.take(consensus.common)
    positions, log_outliers = consensus.positions, np.log(consensus.parameters.outliers)
    if len(positions) > MAX_POINTS:
        return []
    features, noise = _low_rank(consensus, settings)
    # A slip shows best at the ends of a shape, and either end may be too unusual to begin with.
    squares = squared_distances(positions, positions)
    orders = [_outwards(squares, int(end)) for end in np.unravel_index(squares.argmax(), squares.shape)]
    searched: list[Floats] = []
    found: list[tuple[float, Ints]] = []
    for moved in poses:
        radius = radius_of(moved)
        if any(squared(moved - other).mean() < (POSE_REACH * radius) ** 2 for other in searched):
            continue
        searched.append(moved)
        near = PointTree(moved).query(positions, min(CANDIDATES, len(moved)))[1]
        log_priors = log_compatibility(consensus, cloud, near, reach) + logit(consensus.rates)[:, None]
        log_priors += moved.shape[1] * np.log(radius / cloud.radius * cloud.gaps[near])
        offsets = moved[near] - positions[:, None]
        for order in orders:
            objects = near[order], offsets[order], log_priors[order], features[order], noise[order]
            partners, scores = beam_search(*objects, log_outliers, TAIL, WIDTH, MARGIN, SHORTEST_SLIP)
            found += zip(scores, partners[:, np.argsort(order)], strict=True)

    found.sort(key=lambda each: -each[0])
    chosen: list[Ints] = []
    for score, own in found:
        if score < found[0][0] - RIVAL_MARGIN or len(chosen) == MAX_RIVALS:
            break
        if all(np.sum((own != other) & (own >= 0)) >= SHORTEST_SLIP for other in chosen):
            chosen.append(own)
    return [
        Start(own[own >= 0], consensus.labels[own >= 0], positions[own >= 0], is_believed=False, is_assignment=True)
        for own in chosen
    ]


def may_slip(positions: Floats, *, has_spare: bool = True) -> bool:
    """Whether most objects lie midway between two neighbours, as on outlines and lattices. Few scattered ones do.

    Without a point or an object to spare, labels can only slip all the way round, so no row may come to an end.
    """
    if len(positions) <= NEIGHBOURS:
        return False
    steps = positions[PointTree(positions).query(positions, NEIGHBOURS + 1)[1][:, 1:]] - positions[:, None]
    if not has_spare and (steps @ steps.swapaxes(1, 2) > 0).all(axis=(1, 2)).any():
        return False
    is_even = squared(steps[:, :, None] + steps[:, None]) < EVEN**2 * squared(steps[:, :, None] - steps[:, None])
    return bool(is_even.any(axis=(1, 2)).mean() > 0.5)


def _outwards(squares: Floats, row: int) -> Ints:
    """The objects from this ``row`` on, each the nearest to any before it (Prim's order), which follows a curve."""
    squares, order, nearest = squares.copy(), np.empty(len(squares), np.intp), np.full(len(squares), np.inf)
    for step in range(len(order)):
        order[step] = row
        squares[:, row] = nearest[row] = np.inf
        row = np.minimum(nearest, squares[row], out=nearest).argmin()
    return order


def _low_rank(consensus: Consensus, settings: Settings) -> tuple[Floats, Floats]:
    """Features (m, d, r) and variances (m,) that make up the covariance of equation 2, by pivoted Cholesky."""
    parameters, (m, d) = consensus.parameters, consensus.positions.shape
    places, radius = consensus.positions - consensus.positions.mean(axis=0), radius_of(consensus.positions)
    pose = POSE_REACH * radius * pose_jacobian(pose_model(settings), places / radius)
    shared = np.concatenate([pose, np.sqrt(parameters.level * parameters.mode_weight) * consensus.modes], axis=2)
    covariance = shared.reshape(m * d, -1) @ shared.reshape(m * d, -1).T
    field = parameters.level * parameters.kernel.between(places, places)
    for axis in range(d):
        covariance[axis::d, axis::d] += field
    noise = parameters.level * consensus.variances
    factor, pivots, rank, _ = dpstrf(covariance, tol=UNRESOLVED * noise.min(), lower=True)
    features = np.tril(factor[:, : np.clip(rank, 1, MAX_RANK)])[np.argsort(pivots)]
    rest = (covariance.diagonal() - squared(features)).reshape(m, d).mean(axis=1)
    return np.ascontiguousarray(features).reshape(m, d, -1), noise + rest.clip(0)
