"""How well matches agree with their neighbours, from the two point sets and the matches alone."""

import numpy as np

from .._core.linalg.local_maps import extrapolate, mean_gaps
from .._core.spatial.frame import standardise
from .._core.spatial.point_tree import PointTree
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints

# Tolerance: a local affine map has d + 1 terms per axis, and is fitted to well over twice as many
NEIGHBOURS_PER_DIMENSION = 4
RIDGE = 0.01  # Tolerance: of the neighbours' extent: keeps that map near a similarity where they lie on a line
TOLERANCE = 0.5  # Tolerance: of the gap between targets: at this error, the next target is as good a partner
GAP_NEIGHBOURS = 3  # Tolerance: one alone would make the gap jump from point to point
ALL_AT_ONCE = 4  # Budget: the neighbours of all points cost as much as those of one in so many
SAMPLE = 2000  # Budget: matches; their mean is within 0.01 of that of all


def consistency(source: Floats, target: Floats, indices: Ints, n_threads: int = 1) -> float:
    """The `agreement` summed over the matched targets, as a share of the most matches that there could be."""
    rows = (indices >= 0).nonzero()[0]
    sample = rows
    if len(rows) > SAMPLE:
        centred = standardise(source.take(rows, axis=0))[0]
        by_radius = rows[np.argsort(np.einsum("ij,ij->i", centred, centred))]
        sample = by_radius[np.linspace(0, len(rows) - 1, SAMPLE).astype(int)]
    if not len(sample):
        return 0.0
    # Rows that share a target share its credit.
    credit = agreement(source, target, indices, sample, n_threads) / np.bincount(indices[rows])[indices[sample]]
    return min(float(credit.sum()) / len(sample) * len(rows) / min(len(source), len(target)), 1.0)


def agreement(source: Floats, target: Floats, indices: Ints, rows: Ints, n_threads: int = 1) -> Floats:
    """For each of the matched ``rows``, from 0 to 1: how near its partner is to where the matches around it put it."""
    matched = (indices >= 0).nonzero()[0]
    if len(matched) < 3:
        return np.zeros(len(rows))
    source, target = standardise(source)[0], standardise(target)[0]
    points, partners, d = source.take(matched, axis=0), target.take(indices[matched], axis=0), source.shape[1]
    own = matched.searchsorted(rows)
    if len(matched) <= d + 1:  # too few to leave one out
        expected = fit_similarity(points, partners, may_mirror=True)(points[own])
    else:
        k = min(NEIGHBOURS_PER_DIMENSION * d, len(matched) - 1)
        expected = extrapolate(points, partners, _nearest(points, own, k + 1, n_threads)[1], own, RIDGE)
    k = min(2 * GAP_NEIGHBOURS, len(target) - 1)
    gap = mean_gaps(_nearest(target, indices[rows], k + 1, n_threads)[0], GAP_NEIGHBOURS)
    errors = expected - partners.take(own, axis=0)
    return np.exp(np.einsum("ij,ij->i", errors, errors) / -(np.maximum(TOLERANCE * gap, 1e-100) ** 2)) * (gap > 0)


def _nearest(points: Floats, rows: Ints, k: int, n_threads: int) -> tuple[Floats, Ints]:
    """The distances to the k nearest points of each of the ``rows``, and their numbers."""
    tree = PointTree(points, n_threads)
    if len(points) > ALL_AT_ONCE * len(rows):
        return tree.query(points[rows], k, n_threads)
    distances, numbers = tree.neighbours(k, n_threads)
    return distances.take(rows, axis=0), numbers.take(rows, axis=0)
