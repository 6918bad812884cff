"""How well matches agree with their neighbours, from the two point sets and the matches alone."""

import numpy as np

from .._core.point_tree import PointTree
from .._inputs.point_set import standardise
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints

NEIGHBOURS_PER_DIMENSION = 4  # a local affine map has d + 1 terms per axis, and is fitted to well over twice as many
RIDGE = 0.01  # of the neighbours' extent: keeps that map near a similarity where they lie on a line
TOLERANCE = 0.5  # of the gap between targets: at this error, the next target is as good a partner
GAP_NEIGHBOURS = 3  # one alone would make the gap jump from point to point
SAMPLE = 2000  # matches; their mean is within 0.01 of that of all


def consistency(source: Floats, target: Floats, indices: Ints, n_threads: int = 1) -> float:
    """The `agreement` summed over the matched targets, as a share of the most matches that there could be."""
    rows = np.flatnonzero(indices >= 0)
    sample = rows
    if len(rows) > SAMPLE:
        by_radius = rows[np.argsort(np.square(standardise(source[rows])[0]).sum(axis=1))]
        sample = by_radius[np.linspace(0, len(rows) - 1, SAMPLE).astype(int)]
    if not len(sample):
        return 0.0
    # Rows that share a target share its credit.
    credit = agreement(source, target, indices, sample, n_threads) / np.bincount(indices[rows])[indices[sample]]
    return min(float(credit.mean()) * len(rows) / min(len(source), len(target)), 1.0)


def agreement(source: Floats, target: Floats, indices: Ints, rows: Ints, n_threads: int = 1) -> Floats:
    """For each of the matched ``rows``, from 0 to 1: how near its partner is to where the matches around it put it."""
    matched = np.flatnonzero(indices >= 0)
    if len(matched) < 3:
        return np.zeros(len(rows))
    source, target = standardise(source)[0], standardise(target)[0]
    points, partners, d = source[rows], target[indices[rows]], source.shape[1]
    if len(matched) <= d + 1:  # too few to leave one out
        expected = fit_similarity(source[matched], target[indices[matched]], may_mirror=True)(points)
    else:
        k = min(NEIGHBOURS_PER_DIMENSION * d, len(matched) - 1)
        around = matched[PointTree(source[matched], n_threads).query(points, k + 1, n_threads)[1]]
        around = np.where(around[:, 1:] == rows[:, None], around[:, :1], around[:, 1:])
        expected = _extrapolate(source[around], target[indices[around]], points[:, None])[:, 0]
    k = min(2 * GAP_NEIGHBOURS, len(target) - 1)
    gaps = PointTree(target, n_threads).query(partners, k + 1, n_threads)[0]
    counted = (gaps > 0) & (np.cumsum(gaps > 0, axis=1) <= GAP_NEIGHBOURS)  # copies of a point are no gap
    gap = (gaps * counted).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    error = np.linalg.norm(expected - partners, axis=1) / np.maximum(TOLERANCE * gap, 1e-100)
    return np.exp(-np.square(error)) * (gap > 0)


def _extrapolate(around: Floats, partners: Floats, points: Floats) -> Floats:
    """Map each point by an affine fit of the matches around it."""
    similarity = fit_similarity(around, partners, may_mirror=True)
    centred = (around - similarity.origin).swapaxes(1, 2)
    gram = centred @ centred.swapaxes(1, 2)
    gram += (RIDGE * np.trace(gram, axis1=1, axis2=2) + 1e-100)[:, None, None] * np.eye(gram.shape[1])
    correction = np.linalg.solve(gram, centred @ (partners - similarity(around)))
    return similarity(points) + (points - similarity.origin) @ correction
