"""Join the ends of a chain of sets that has drifted too far for its last set to find the first."""

from collections.abc import Iterator

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..links import LEAST_MATCHES
from .group import Group
from .network import Network

NEAR = 8  # sets around each that it may overlap: a tile has so many
SURELY_SHARED = 12  # two sets that should have so many objects in common do not lack them all by chance
STRAIN = 10.0  # per coordinate of its matches, the squared errors in units of the noise that closing a loop may add


def close_loops(group: Group, network: Network) -> None:
    seams = set(_seams(group))
    network.search([(a, b, None) for a, b in sorted(seams) if b not in network.links[a]])
    squares = None
    for first, second, link in network.believed():
        if not (link.is_decisive or (first, second) in seams):
            continue
        if not (first in group.members and second in group.members and _are_strangers(group, first, second)):
            continue
        squares = group.straighten() if squares is None else squares
        before = {number: group[number] for number in group.members}
        group.merge(group[first].labels[link.matches[:, 0]], group[second].labels[link.matches[:, 1]])
        variation, d = group.habits.variation, group.clouds[first].xy.shape[1]
        limit = squares + STRAIN * d * len(link.matches) * (variation.noise**2 + variation.prior)
        if (after := group.straighten()) <= limit:
            squares = after
        else:  # the same pattern in two places
            for number, placing in before.items():
                group.put(number, placing)
            network.links[first][second] = network.links[second][first] = None


def _seams(group: Group) -> Iterator[tuple[int, int]]:
    """Pairs of sets that lie on each other and yet share no objects."""
    numbers = list(group.members)
    centres = np.array([member.footprint.centre for member in group.members.values()])
    for first, near in zip(numbers, PointTree(centres).query(centres, min(NEAR + 1, len(numbers)))[1], strict=True):
        for second in (numbers[other] for other in near):
            inside = group.members[second].footprint.covers(group[first].placed).sum()
            if group.habits.rate * inside > SURELY_SHARED and _are_strangers(group, first, second):
                yield min(first, second), max(first, second)


def _are_strangers(group: Group, first: int, second: int) -> bool:
    return len(np.intersect1d(group[first].labels, group[second].labels, assume_unique=True)) < LEAST_MATCHES
