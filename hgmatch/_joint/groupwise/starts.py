"""Where placing a set on a group may start from. Each source of starts is one branch of `Placer.starts`."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._support.types import Floats
from ..clouds import Cloud
from ..links import Link, Task, find_links
from .consensus import NEARLY_COMPLETE, Consensus, as_points
from .group import MAX_OTHERS, Group
from .hypotheses import Choice, choose
from .network import SHIFT_ODDS, Network
from .placing import Start
from .procrustes_starts import procrustes_starts
from .shifts import shift_clusters

MAX_LINKS = 3  # Budget: of one set, that are followed


class Placer:
    """Places sets on one growing group, and remembers what the pairwise matcher has found in its consensus."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._found: dict[int, Start] = {}

    def choose(
        self,
        group: Group,
        number: int,
        starts: Iterable[Start] | None = None,
        *,
        is_hasty: bool = False,
        with_beam: bool = False,
    ) -> Choice | None:
        """The best placing of a set on the other members, from these starts, or from all and ``with_beam``."""
        cloud = group.clouds[number]
        whole = group.consensus_for(number, cloud.xy) if group.parameters.is_one_view else None

        def consensus_near(moved: Floats) -> Consensus | None:
            return whole or group.consensus_for(number, moved)

        return choose(
            cloud,
            self.starts(group, number, whole) if starts is None else starts,
            consensus_near,
            group.parameters,
            group.settings,
            self.network.reach,
            is_hasty=is_hasty,
            with_beam=with_beam or starts is None,
        )

    def starts(self, group: Group, number: int, whole: Consensus | None) -> Iterator[Start]:
        """The likeliest first. ``whole`` is the consensus of the other members, if they show one view."""
        network, cloud = self.network, group.clouds[number]
        if number in group:
            yield group.own_start(number)
        if number in self._found:
            yield self._found[number]
        links = [(link, other) for other, link in network.links[number].items() if link and other in group]
        for link, other in sorted(links, key=lambda each: (not each[0].is_believed, -each[0].log_odds))[:MAX_LINKS]:
            yield group.start_from(other, link.matches, link.is_believed)
        if network.reach is not None:
            neighbours = [other for other in network.neighbours(number) if other in group]
            if neighbours and (near := whole or group.consensus(neighbours[:MAX_OTHERS])):
                yield from shift_starts(near, cloud, network.reach)
        if whole and (number not in group or group.parameters.rate > NEARLY_COMPLETE):
            yield from procrustes_starts(whole, cloud, group.settings)
        for other, overlap in network.overlaps_of[number].items():
            if other in group and other not in network.links[number] and overlap.is_unique:
                matches = overlap.matches if number < other else overlap.matches[:, ::-1]
                yield group.start_from(other, matches, is_believed=False)

    def n_leads(self, group: Group, number: int) -> int:
        """How many members give this set a start. A set that failed is worth another try when they are more."""
        network = self.network
        others = [other for other, link in network.links[number].items() if link]
        others += [
            other for other, overlap in network.overlaps_of[number].items() if other in group and overlap.is_unique
        ]
        if network.reach is not None:
            others += network.neighbours(number)
        return sum(other in group for other in others) + (number in self._found)

    def search_consensus(self, group: Group, numbers: Sequence[int]) -> None:
        """Show these sets and the group's consensus to the pairwise matcher. What it finds becomes a start."""
        network, consensus = self.network, group.consensus()
        assert consensus is not None
        target = consensus.as_cloud(group.unit, in_given_frame=network.reach is not None)
        tasks = [Task(network.names[number], as_points(group.clouds[number]), target) for number in numbers]
        links = find_links(tasks, replace(group.settings, n_coords=None), network.n_jobs, network.verbose)
        for number, link in zip(numbers, links, strict=True):
            if link:
                self._found[number] = link_start(consensus, target, link)


def log_prior_odds(group: Group) -> float:
    """That a set belongs to the group, by Laplace's rule: the more of the others do, the likelier it is."""
    return float(np.log((len(group) + 1) / (len(group.clouds) - len(group) + 1)))


def link_start(consensus: Consensus, target: Cloud, link: Link) -> Start:
    """From the link of a set with ``target``, which is from `Consensus.as_cloud`."""
    objects = target.rows[link.matches[:, 1]]
    return Start(link.matches[:, 0], consensus.labels[objects], consensus.positions[objects], link.is_believed)


def shift_starts(consensus: Consensus, cloud: Cloud, reach: float) -> Iterator[Start]:
    """From votes on the shift. Points that lie on different neighbouring tiles vote together, which closes loops."""
    clusters = shift_clusters(cloud.xy, consensus.anchors, consensus.positions, reach, cloud.least_noise)
    for matches, log_odds in clusters:
        if log_odds >= min(clusters[0].log_odds, clusters[0].log_odds / 2) - SHIFT_ODDS:
            points, objects = matches.T
            yield Start(points, consensus.labels[objects], consensus.positions[objects], is_believed=True)
