"""Which sets may overlap, without trying every pair.

A point and four of its neighbours make a *constellation*. Its shape is looked up among those of all sets in one tree,
and each hit says how two sets would lie on each other. Hits that agree on that are no accident.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._inputs.point_set import standardise
from ..._support.procrustes import fit_similarity
from ..._support.types import Floats, Ints
from ..clouds import Cloud
from ..field import squared

STARS = 5  # in a constellation: its shape then has enough degrees of freedom to stand out among a million
HITS = 3  # per constellation, in other sets
SLACK = 1.0  # a hit may be so much further than the nearest, which makes the search many times quicker
CHECKED = 40  # the closest hits of each pair of sets
TOLERANCE = 0.15  # the error of a pose, as a share of the distance from the constellation that gave it
MOST_PAIRS = 12  # per set: those with the most hits are checked
BATCH = 500  # pairs of sets at a time


class Overlap(NamedTuple):
    first: int
    second: int
    votes: int  # hits that agree on one pose
    matches: Ints  # (k, 2) points of those hits


def find_overlaps(clouds: Sequence[Cloud], may_mirror: bool) -> list[Overlap]:
    """The likeliest first."""
    usable = [number for number, cloud in enumerate(clouds) if len(cloud) > STARS]
    if len(usable) < 2:
        return []
    starts = np.cumsum([0] + [len(cloud) for cloud in clouds])
    xy = np.concatenate([standardise(cloud.xy)[0] for cloud in clouds])
    near = np.concatenate([clouds[n].tree.query(clouds[n].xy, STARS + 1)[1] + starts[n] for n in usable])
    # The index also has each constellation that is left if one neighbour is missing from the other set.
    choices = [(0, *others) for others in combinations(range(1, STARS + 1), STARS - 1)]
    stars = np.concatenate([near[:, choice] for choice in choices])
    shapes, owners = _shapes(xy, stars), np.searchsorted(starts, stars[:, 0], side="right") - 1
    # A constellation finds itself, and often its own variants.
    distances, hits = KDTree(shapes, balanced_tree=False).query(shapes[: len(near)], HITS + 2, eps=SLACK)
    asked, rank = np.nonzero(owners[hits] != owners[: len(near), None])
    ends = np.column_stack([asked, hits[asked, rank]])
    ends = np.take_along_axis(ends, np.argsort(owners[ends], axis=1), axis=1)
    keys = owners[ends[:, 0]] * len(clouds) + owners[ends[:, 1]]
    order = np.lexsort([distances[asked, rank], keys])
    keys, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    pairs = np.column_stack(np.divmod(keys, len(clouds)))
    # Where nearly all hits are accidents, the close ones tell more than their number does.
    closeness = np.add.reduceat(1 / (1 + np.argsort(np.argsort(distances[asked, rank]))[order] / len(near)) ** 2, first)
    overlaps = []
    chosen = best_of_each(pairs, closeness, MOST_PAIRS)
    for batch in np.array_split(chosen, len(chosen) // BATCH + 1) if len(chosen) else ():
        places = first[batch, None] + np.minimum(np.arange(CHECKED), counts[batch, None] - 1)
        matched = stars[ends[order[places]]]  # pair, hit, side, star
        for pair, hit, agreeing in zip(pairs[batch], matched, _agreeing(xy[matched], may_mirror), strict=True):
            found = hit[agreeing] - starts[pair][:, None]
            matches = np.unique(found.transpose(0, 2, 1).reshape(-1, 2), axis=0)
            for side in 0, 1:
                matches = matches[np.bincount(matches[:, side])[matches[:, side]] == 1]
            overlaps.append(Overlap(int(pair[0]), int(pair[1]), len(set(found[:, 0, 0].tolist())), matches))
    return sorted(overlaps, key=lambda overlap: -overlap.votes)


def best_of_each(pairs: Ints, scores: Floats, count: int) -> Ints:
    """The rows of the pairs that are among the ``count`` best of either of their sets, ascending."""
    sets = pairs.T.ravel()
    order = np.lexsort([-np.tile(scores, 2), sets])
    ranks = np.arange(len(order)) - np.searchsorted(sets[order], sets[order])
    return np.unique(order[ranks < count] % max(len(pairs), 1))


def _shapes(xy: Floats, stars: Ints) -> Floats:
    """All distances within each constellation, as shares of their root mean square."""
    sides = np.column_stack([squared(xy[stars[:, a]] - xy[stars[:, b]]) for a, b in combinations(range(STARS), 2)])
    return np.sqrt(sides / np.maximum(sides.mean(axis=1, keepdims=True), 1e-300))


def _agreeing(xy: Floats, may_mirror: bool) -> Ints:
    """For each pair of sets, a mask of the hits that fit the pose with the most support."""
    poses = fit_similarity(xy[:, :, 0], xy[:, :, 1], may_mirror=may_mirror)
    linear = poses.scale * poses.rotation
    offsets = poses.origin[:, None, :, 0] - poses.origin  # pair, pose, hit, axis
    moved = offsets @ linear
    sizes = squared(xy[:, :, 1] - poses.image).mean(axis=2)[:, :, None]
    fits = squared(moved + poses.image - poses.image[:, None, :, 0]) <= TOLERANCE**2 * (squared(moved) + sizes)
    flat = linear.reshape(*linear.shape[:2], -1)
    fits &= squared(flat[:, :, None] - flat[:, None]) <= (2 * TOLERANCE) ** 2 * squared(flat)[:, :, None]
    # Constellations that share stars agree by construction, so those further apart count for more.
    support = (fits * np.where(squared(moved) > 4 * sizes, 1, 0.1)).sum(axis=2)
    return fits[np.arange(len(fits)), support.argmax(axis=1)]
