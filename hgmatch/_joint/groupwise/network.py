"""Which pairs of sets may overlap, and what the pairwise matcher has found in those that it was shown.

The matcher costs far more than placing a set on a consensus, so it is asked only as the need arises.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from ..._inputs.settings import Settings
from ..._support.types import Floats
from ..clouds import Cloud
from ..links import LEAST_MATCHES, Link, Task, find_links
from .overlaps import Overlap, find_overlaps
from .shifts import shift_clusters

LEAST_VOTES = 2  # Budget: that agree, for a pair of sets to be worth a quick search
QUICK_SEARCHES = 4  # Budget: that a set may take part in; a tile has so many close neighbours
FULL_SEARCHES = 8  # Budget: that a set may take part in
BATCH = 4  # Budget: searches for a first pair that run side by side
ENOUGH_SEEDS = 3  # Budget: of believed pairs to choose the first from, if none is convincing
SHIFT_ODDS = 3.0  # Prior: log odds that a cluster of votes needs, beyond those that make up for trying many pairs

Pair = tuple[int, int]  # of sets, ascending


class Network:
    """The sets are known by their numbers in ``clouds``."""

    def __init__(
        self,
        clouds: Sequence[Cloud],
        names: Sequence[str],
        settings: Settings,
        unit: float,
        n_jobs: int | None,
        verbose: int,
    ) -> None:
        self.clouds, self.names, self.settings, self.n_jobs, self.verbose = clouds, names, settings, n_jobs, verbose
        self.reach = None if settings.max_shift is None else settings.max_shift / unit
        self.links: list[dict[int, Link | None]] = [{} for _ in clouds]  # None: searched in vain
        self._boxes = np.array([[cloud.xy.min(axis=0), cloud.xy.max(axis=0)] for cloud in clouds])
        self.overlaps = [o for o in find_overlaps(clouds, settings.allow_reflection) if self.may_overlap(*o.pair)]
        self.overlaps_of: list[dict[int, Overlap]] = [{} for _ in clouds]  # the likeliest first
        for overlap in self.overlaps:
            first, second = overlap.pair
            self.overlaps_of[first][second] = self.overlaps_of[second][first] = overlap
        self._quick: set[Pair] = set()
        self._n_quick: Counter[int] = Counter()
        self._n_full: Counter[int] = Counter()
        self._seeds: set[Pair] = set()
        self.n_tried = 0  # pairs that were searched in full
        if self.reach is not None:
            self._vote_on_shifts(self.reach)

    def may_overlap(self, first: int, second: int) -> bool:
        """Whether ``max_shift`` lets the sets share a point."""
        return self.reach is None or bool(self._gaps(first, [second])[0] <= self.reach)

    def neighbours(self, number: int) -> list[int]:
        """The sets that may overlap this one, from the next number on."""
        others = np.roll(np.arange(len(self.clouds)), -number)[1:]
        if self.reach is not None:
            others = others[self._gaps(number, others) <= self.reach]
        return others.tolist()

    def believed(self) -> list[tuple[int, int, Link]]:
        every = ((a, b, link) for a, links in enumerate(self.links) for b, link in links.items() if a < b)
        return [(a, b, link) for a, b, link in every if link and link.is_believed]

    def take_seed(self, free: Collection[int]) -> tuple[int, int, Link] | None:
        """The best pair of these sets that has not started a group yet. It searches until it has a good one."""
        while True:
            seeds = [
                (a, b, link) for a, b, link in self.believed() if a in free and b in free and (a, b) not in self._seeds
            ]
            best = max(seeds, key=lambda seed: seed[2].log_odds, default=None)
            is_good = best is not None and (best[2].is_convincing or len(seeds) >= ENOUGH_SEEDS)
            if is_good or not self._search_among(free):
                if best is not None:
                    self._seeds.add(best[:2])
                return best

    def search_towards(self, outsiders: Iterable[int], members: Collection[int], *, is_quick: bool) -> bool:
        """Search one more pair of each outsider and a member, as far as the budgets allow. False if none was left."""
        pairs: list[Pair] = []
        for number in outsiders:
            untried = self._quick_pairs(number, members) if is_quick else self._full_pairs(number, members)
            pairs += islice(untried, 1)
        self.search(pairs, is_quick=is_quick)
        return bool(pairs)

    def search(self, pairs: Sequence[Pair], *, is_quick: bool) -> None:
        """A quick search starts from the votes' matches, and counts only if it is convincing."""
        tasks = []
        for a, b in pairs:
            hint = self.overlaps_of[a][b].matches if is_quick else None
            tasks.append(Task(f"{self.names[a]} and {self.names[b]}", self.clouds[a], self.clouds[b], hint))
        for (a, b), link in zip(pairs, find_links(tasks, self.settings, self.n_jobs, self.verbose), strict=True):
            if is_quick:
                self._quick.add((a, b))
                self._n_quick.update((a, b))
            else:
                self._n_full.update((a, b))
                self.n_tried += 1
            if not is_quick or (link and link.is_convincing):
                self.set_link(a, b, link)

    def set_link(self, first: int, second: int, link: Link | None) -> None:
        self.links[first][second] = link
        self.links[second][first] = link and link.reversed()

    def _search_among(self, free: Collection[int]) -> bool:
        """One batch of pairs that share no set, quick searches before full ones. False if none was left."""
        ranked = list(dict.fromkeys(n for n in chain(*(o.pair for o in self.overlaps), sorted(free)) if n in free))
        n_searched = 0
        for is_quick in True, False:
            pairs: list[Pair] = []
            left = set(free)
            for number in sorted(ranked, key=(self._n_quick if is_quick else self._n_full).__getitem__):
                if number in left and len(pairs) < BATCH:
                    untried = self._quick_pairs(number, left) if is_quick else self._full_pairs(number, left)
                    pairs += islice(untried, 1)
                    left.difference_update(*pairs[-1:])
            self.search(pairs, is_quick=is_quick)
            if any(self.links[a].get(b) for a, b in pairs):
                return True
            n_searched += len(pairs)
        return n_searched > 0

    def _quick_pairs(self, number: int, others: Collection[int]) -> Iterator[Pair]:
        if self._n_quick[number] >= QUICK_SEARCHES:
            return
        for other, overlap in self.overlaps_of[number].items():
            is_new = other in others and overlap.pair not in self._quick and other not in self.links[number]
            if is_new and overlap.votes >= LEAST_VOTES and len(overlap.matches) >= LEAST_MATCHES:
                yield overlap.pair

    def _full_pairs(self, number: int, others: Collection[int]) -> Iterator[Pair]:
        if self._n_full[number] >= FULL_SEARCHES:
            return
        for other in chain(self.overlaps_of[number], self.neighbours(number)):
            if other in others and other not in self.links[number]:
                yield min(number, other), max(number, other)

    def _gaps(self, number: int, others: Sequence[int] | np.ndarray) -> Floats:
        """The distances between the sets' bounding boxes."""
        (low, high), boxes = self._boxes[number], self._boxes[others]
        return np.linalg.norm(np.maximum(boxes[:, 0] - high, low - boxes[:, 1]).clip(0), axis=1)

    def _vote_on_shifts(self, reach: float) -> None:
        """Link each set with those of its nearest neighbours whose votes leave no doubt."""
        centres, pairs = self._boxes.mean(axis=1), set()
        n_sides = 2 * centres.shape[1]
        for number, centre in enumerate(centres):
            others = np.array(self.neighbours(number), np.intp)
            nearest = others[np.argsort(np.linalg.norm(centres[others] - centre, axis=1), kind="stable")[:n_sides]]
            pairs |= {(min(number, other), max(number, other)) for other in nearest.tolist()}
        for a, b in sorted(pairs):
            first, second = self.clouds[a], self.clouds[b]
            clusters = shift_clusters(first.xy, second.xy, second.xy, reach, first.least_noise)
            if not clusters or len(clusters[0].matches) < LEAST_MATCHES:
                continue
            # A regular pattern gives several clusters that are about as good.
            rival = max([0.0] + [cluster.log_odds for cluster in clusters[1:]])
            if clusters[0].log_odds > 2 * rival + np.log(len(pairs)) + SHIFT_ODDS:
                self.set_link(a, b, Link(clusters[0].matches, clusters[0].log_odds, True))
