"""Which sets may overlap, without trying every pair.

A point and four of its neighbours make a *constellation*. Its shape is looked up among those of all sets in one tree,
and each hit says how two sets would lie on each other. Hits that agree on that are no accident.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ..._inputs.point_set import standardise
from ..._support.procrustes import fit_similarity
from ..._support.types import Floats, Ints, Mask
from ..clouds import Cloud
from .arrays import squared
from .shifts import one_to_one

STARS = 5  # Budget: points in a constellation; its shape then has enough freedom to stand out among a million
HITS = 3  # Budget: per constellation, in other sets
SLACK = 1.0  # Tolerance: a hit may be so much further than the nearest, which makes the search many times quicker
CHECKED = 24  # Budget: the closest hits of each pair of sets
POSE_ERROR = 0.15  # Tolerance: of the distance from the constellation that gave the pose
NEARBY_VOTE = 0.1  # Prior: the weight of a hit near the pose's own, as constellations that share points agree anyway
MOST_PAIRS = 12  # Budget: per set; those with the most hits are checked
UNIQUE = 3  # Prior: a pose needs so many times the votes of any other to be taken without a search
BATCH = 500  # Budget: pairs of sets at a time


@dataclass(frozen=True, eq=False)
class Overlap:
    """The pose of two sets that has the most votes."""

    pair: tuple[int, int]  # ascending
    votes: int  # the points of the first set whose constellations agree on the pose
    rival_votes: int  # the same for the best other pose
    hits: Ints  # (n_hits, 2, STARS) the points of the agreeing constellations in each set

    @property
    def is_unique(self) -> bool:
        """Whether the pose stands out, as none does in a regular pattern."""
        return self.votes >= UNIQUE * max(self.rival_votes, 1) and len(self.matches) >= 2 * STARS

    @cached_property
    def matches(self) -> Ints:
        """(k, 2) points that the hits agree on."""
        first, second = self.hits.swapaxes(0, 1).reshape(2, -1)
        width = second.max() + 1
        return one_to_one(np.column_stack(np.divmod(np.unique(first * width + second), width)))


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
        places = first[batch, None] + np.minimum(np.arange(min(CHECKED, counts[batch].max())), counts[batch, None] - 1)
        matched = stars[ends[order[places]]]  # pair, hit, side, star
        best, rival = _agreeing(xy[matched], np.arange(places.shape[1]) < counts[batch, None], may_mirror)
        matched -= starts[pairs[batch]][:, None, :, None]
        for pair, own, agrees, disagrees in zip(pairs[batch].tolist(), matched, best, rival, strict=True):
            votes, rival_votes = (len(set(own[chosen, 0, 0].tolist())) for chosen in (agrees, disagrees))
            overlaps.append(Overlap(tuple(pair), votes, rival_votes, own[agrees]))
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


def _agreeing(xy: Floats, is_hit: Mask, may_mirror: bool) -> tuple[Mask, Mask]:
    """For each pair of sets, masks of the hits that fit the pose with the most support, and the best other pose."""
    poses = fit_similarity(xy[:, :, 0], xy[:, :, 1], may_mirror=may_mirror)
    linear = poses.scale * poses.rotation
    offsets = poses.origin[:, None, :, 0] - poses.origin  # pair, pose, hit, axis
    moved = offsets @ linear
    sizes = squared(xy[:, :, 1] - poses.image).mean(axis=2)[:, :, None]
    fits = squared(moved + poses.image - poses.image[:, None, :, 0]) <= POSE_ERROR**2 * (squared(moved) + sizes)
    flat = linear.reshape(*linear.shape[:2], -1)
    fits &= squared(flat[:, :, None] - flat[:, None]) <= (2 * POSE_ERROR) ** 2 * squared(flat)[:, :, None]
    fits &= is_hit[:, None] & is_hit[:, :, None]
    support, rows = fits * np.where(squared(moved) > 4 * sizes, 1, NEARBY_VOTE), np.arange(len(fits))
    best = fits[rows, support.sum(axis=2).argmax(axis=1)]
    rival = fits[rows, (support * ~best[:, None]).sum(axis=2).argmax(axis=1)] & ~best
    return best, rival
