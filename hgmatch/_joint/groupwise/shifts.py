"""Votes on the shift between two sets that are in one frame, to within ``max_shift`` (doc/mosaics.md, equation 1).

Every pair of points within that reach votes with its displacement. Those of chance pairs are spread evenly over the
ball, so a tight cluster is evidence, even one of two or three. As the noise is not known, each cluster is judged by its
number of false alarms (Desolneux, Moisan and Morel, 2000): how many so tight and so large chance would give.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaln

from ..._core.spatial.point_tree import PointTree
from ..._support.types import Floats, Ints
from .arrays import squared

MAX_VOTES = 4000  # Budget: beyond, only some of the points vote
LARGEST = 32  # Budget: the votes of a cluster that are counted
MAX_CLUSTERS = 3  # Budget: the best shift and its rivals
APART = 3.0  # Tolerance: in a cluster's radii; a nearer one is its fringe


class Cluster(NamedTuple):
    matches: Ints  # (k, 2)
    log_odds: float  # minus the log of the number of false alarms


def shift_clusters(xy: Floats, anchors: Floats, goals: Floats, reach: float, resolution: float) -> list[Cluster]:
    """The tightest few clusters, the best first.

    A point of ``xy`` may be any object whose row of ``anchors`` is within ``reach``, and votes for the shift to its row
    of ``goals``. No cluster is taken to be tighter than ``resolution``.
    """
    pairs = _pairs_within(xy, anchors, reach)
    if len(pairs) < 2:
        return [Cluster(pairs, 0.0)] if len(pairs) else []
    shifts = goals[pairs[:, 1]] - xy[pairs[:, 0]]
    (n, d), largest = shifts.shape, min(LARGEST, len(shifts))
    radii, near = PointTree(shifts).query(shifts, largest)
    radii, others = np.maximum(radii, resolution), np.arange(largest)
    log_choices = np.log(n) + gammaln(n) - gammaln(others + 1) - gammaln(n - others)
    log_odds = -log_choices - others * d * np.log(radii / max(reach, resolution)) - np.log(largest - 1)
    sizes, best = log_odds.argmax(axis=1), log_odds.max(axis=1)
    clusters: list[Cluster] = []
    while len(clusters) < MAX_CLUSTERS and np.isfinite(best).any():
        vote = best.argmax()
        clusters.append(Cluster(one_to_one(pairs[near[vote, : sizes[vote] + 1]]), float(best[vote])))
        is_fringe = squared(shifts - shifts[vote]) <= (APART * radii[vote, sizes[vote]]) ** 2
        best[is_fringe | (is_fringe[near] & (others <= sizes[:, None])).any(axis=1)] = -np.inf
    return [cluster for cluster in clusters if len(cluster.matches)]


def one_to_one(matches: Ints) -> Ints:
    """Those of the distinct matches (k, 2) that share neither point with another."""
    first, second = matches.T
    return matches[(np.bincount(first)[first] == 1) & (np.bincount(second)[second] == 1)]


def _pairs_within(xy: Floats, anchors: Floats, reach: float) -> Ints:
    tree = KDTree(anchors)
    counts = tree.query_ball_point(xy, reach, return_length=True)
    voters = np.flatnonzero(counts)[:: int(counts.sum()) // MAX_VOTES + 1]
    if not len(voters):
        return np.empty((0, 2), np.intp)
    partners = np.concatenate(tree.query_ball_point(xy[voters], reach, return_sorted=True))
    return np.column_stack([np.repeat(voters, counts[voters]), partners])
