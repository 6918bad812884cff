"""The pairs of sets that the engine has been shown, and what it found. Their number grows with that of the sets."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._inputs.settings import Settings
from ..._support.types import Ints
from ..clouds import Cloud
from ..links import LEAST_MATCHES, Link, Task, find_links
from .overlaps import best_of_each, find_overlaps

LEAST_VOTES = 2  # hits that agree, for a pair of sets to be worth a glance
GLANCES = 4  # per set: a tile has so many close neighbours
TRIES = 4  # full searches that a set without a decisive link may start


class Network:
    def __init__(
        self, clouds: Sequence[Cloud], names: Sequence[str], settings: Settings, n_jobs: int | None, verbose: int
    ) -> None:
        self.clouds, self.names, self.settings, self.n_jobs, self.verbose = clouds, names, settings, n_jobs, verbose
        self.links: list[dict[int, Link | None]] = [{} for _ in clouds]  # None: searched in vain

    def explore(self) -> None:
        """Glance at the pairs that votes suggest. Then search in earnest for the sets that have no decisive link."""
        n = len(self.clouds)
        overlaps = find_overlaps(self.clouds, self.settings.allow_reflection)
        likely = [each for each in overlaps if each.votes >= LEAST_VOTES and len(each.matches) >= LEAST_MATCHES]
        pairs = np.array([each[:2] for each in likely], np.intp).reshape(-1, 2)
        best = [likely[row] for row in best_of_each(pairs, np.array([each.votes for each in likely]), GLANCES)]
        self.search([(each.first, each.second, each.matches) for each in best])
        partners: list[list[int]] = [[] for _ in range(n)]
        for first, second, *_ in overlaps:
            partners[first].append(second)
            partners[second].append(first)
        for _ in range(TRIES):
            wanted: dict[tuple[int, int], None] = {}
            for number in range(n):
                if not any(link and link.is_decisive for link in self.links[number].values()):
                    others = partners[number] + [(number + step) % n for step in range(1, min(n, 4 * TRIES))]
                    pairs_left = ((min(number, other), max(number, other)) for other in others)
                    if pair := next((p for p in pairs_left if p not in wanted and p[1] not in self.links[p[0]]), None):
                        wanted[pair] = None
            self.search([(*pair, None) for pair in wanted])

    def search(self, pairs: list[tuple[int, int, Ints | None]]) -> None:
        names, clouds = self.names, self.clouds
        tasks = [Task(f"{names[a]} and {names[b]}", clouds[a], clouds[b], hint) for a, b, hint in pairs]
        for (a, b, hint), link in zip(pairs, find_links(tasks, self.settings, self.n_jobs, self.verbose), strict=True):
            if hint is None or (link and link.is_decisive):
                self.links[a][b], self.links[b][a] = link, link and link.reversed()

    @property
    def n_tried(self) -> int:
        return sum(map(len, self.links)) // 2

    def believed(self) -> list[tuple[int, int, Link]]:
        every = ((a, b, link) for a, links in enumerate(self.links) for b, link in links.items() if a < b)
        return [(a, b, link) for a, b, link in every if link and link.is_believed]

    def clusters(self) -> Ints:
        """A number for each set, shared by those that decisive links connect."""
        ends = np.array([(a, b) for a, b, link in self.believed() if link.is_decisive], np.intp).reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(len(self.links),) * 2)
        return connected_components(graph, directed=False)[1]
