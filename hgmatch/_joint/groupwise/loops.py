"""Join the ends of a chain of sets that has drifted too far for its last set to find the first."""

from collections.abc import Iterator

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..links import LEAST_MATCHES, Link
from .group import Group
from .network import Network, Pair

NEAR = 8  # Budget: sets around each that it may overlap; a tile has so many
SURELY_SHARED = 12  # Prior: two sets that should have so many objects in common do not lack them all by chance
STRAIN = 10.0  # Prior: per coordinate of its matches, the squared errors in variances that closing a loop may add


def close_loops(group: Group, network: Network) -> None:
    """Match members that seem to overlap and yet share no objects, and merge their labels if all poses can follow."""
    seams = set(_seams(group))

    def is_untried(pair: Pair) -> bool:
        return pair[1] not in network.links[pair[0]] and _are_strangers(group, *pair)

    voted = [overlap for overlap in network.overlaps if overlap.pair in seams or overlap.is_unique]
    pairs = [overlap.pair for overlap in voted if len(overlap.matches) >= LEAST_MATCHES]
    network.search(list(filter(is_untried, pairs)), is_quick=True)
    network.search(list(filter(is_untried, sorted(seams))), is_quick=False)
    squares = None
    for first, second, link in network.believed():
        if (link.is_convincing or (first, second) in seams) and _are_strangers(group, first, second):
            if squares is None:
                squares = group.adjust_poses()
            if (after := _close(group, first, second, link, squares)) is None:
                network.set_link(first, second, None)  # the same pattern in two places
            else:
                squares = after


def _close(group: Group, first: int, second: int, link: Link, squares: float) -> float | None:
    """Merge the link's labels, and return the new sum of squared errors. If that is too large: None, and no change."""
    before, parameters = dict(group.members), group.parameters
    # The few labels that the two share are chance matches across the gap.
    labels = group[second].labels
    group.put(second, group[second]._replace(labels=np.where(np.isin(labels, group[first].labels), -1, labels)))
    group.merge(group[first].labels[link.matches[:, 0]], group[second].labels[link.matches[:, 1]])
    places = group[first].placed - group[first].placed.mean(axis=0)
    variance = parameters.noise**2 + parameters.kernel.variance(places).mean()
    after = group.adjust_poses()
    if after <= squares + STRAIN * places.shape[1] * len(link.matches) * variance:
        return after
    for number, placing in before.items():
        group.put(number, placing)
    return None


def _seams(group: Group) -> Iterator[Pair]:
    """Pairs of sets that lie on each other and yet share no objects."""
    numbers = list(group.members)
    centres = np.array([group.footprints[number].centre for number in numbers])
    for first, near in zip(numbers, PointTree(centres).query(centres, min(NEAR + 1, len(numbers)))[1], strict=True):
        for second in (numbers[other] for other in near):
            inside = group.footprints[second].covers(group[first].placed).sum()
            if group.parameters.rate * inside > SURELY_SHARED and _are_strangers(group, first, second):
                yield min(first, second), max(first, second)


def _are_strangers(group: Group, first: int, second: int) -> bool:
    """Whether both are members, and share too few labels to fix a pose."""
    if first not in group or second not in group:
        return False
    return len(np.intersect1d(group[first].labels, group[second].labels, assume_unique=True)) < LEAST_MATCHES
