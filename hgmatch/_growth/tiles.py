"""Spread a hypothesis from one region over a large source, tile by tile.

Each tile is an arena of its own, seeded by the matches next to it. So the work is proportional to the number of
points, and the warp need only be smooth across a tile.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from operator import call

import numpy as np
from scipy.spatial import cKDTree

from .._inputs.scene import Scene
from .._support.types import Floats, Ints
from .hypothesis import Arena, Hypothesis, Seed, Start

TILE = 800  # points at most: enough to outweigh the cost of a call, few enough for the bend to be simple
ANCHORS = 100  # matches from around a tile that seed it
MIN_ANCHORS = 10  # fewer may all be chance
ADJACENT_PER_DIMENSION = 4  # tiles: the eight around a square
FIRM = 0.9  # the probability from which a match may seed another tile
# Shares of a tile's points that have a firm match:
CHANCE = 0.02  # below this, the tile lies outside the overlap
FERTILE = 0.1  # below this, it wakes no neighbour
LAGGING = 0.9  # below this much of its best neighbour's, it tries again when it has new ones,
MAX_TRIES = 4  # so often in all
COMPANY = 0.6  # of that best share: the least that an anchor's own neighbours must reach
PLANE_BENDS, SPACE_BENDS = 16, 48  # a tile is smoother than a whole shape; a volume has more ways to bend
HORIZON = 0.3  # short, since the anchors are sure and a wrong step would spread
MIN_NOISE = 0.02  # spacings
FLEX = 0.1  # the least stretch and bend that a tile starts with


class Tiling:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        xy = scene.source.xy
        self.tiles = _split(xy)
        self.adjacent = _adjacency(np.array([xy[tile].mean(axis=0) for tile in self.tiles]))
        self.tile_of = np.empty(len(xy), np.intp)
        for number, tile in enumerate(self.tiles):
            self.tile_of[tile] = number
        self.partner = np.full(len(xy), -1)  # the firm matches
        self.share = np.zeros(len(self.tiles))
        self.found: dict[int, Hypothesis] = {}  # each restricted to its tile

    def blanks(self) -> Ints:
        """The points with no match in their neighbourhood."""
        alone = np.flatnonzero(self.partner < 0)
        return alone[(self.partner[self.scene.source.neighbours[alone]] < 0).all(axis=1)]

    def is_new(self, origin: Hypothesis) -> bool:
        """Whether most of a hypothesis' targets are still free."""
        return bool(np.isin(origin.sure.targets, self.partner).mean() < 0.5)

    def spread(self, origin: Hypothesis, advance: Callable[[int], None]) -> None:
        """Grow the tiles that a hypothesis touches, then in waves those around them."""
        self.partner[origin.sure.sources] = origin.sure.targets
        tries, n_threads = np.zeros(len(self.tiles), int), self.scene.settings.n_threads
        wave = np.unique(self.tile_of[origin.sure.sources]).tolist()
        with ThreadPoolExecutor(n_threads) as pool:
            while wave:
                # A wave reads only what earlier waves wrote, so the result does not depend on the threads.
                # Either way of running it prepares every tile before the first is adopted.
                fits = (self._prepare(number, origin) for number in wave)
                results = pool.map(call, fits) if n_threads > 1 else [fit() for fit in fits]
                tries[wave] += 1
                reached: set[int] = set()
                for number, found in zip(wave, results, strict=True):
                    is_first = number not in self.found
                    if found and self._adopt(number, found):
                        advance(is_first * len(self.tiles[number]))
                        reached.update(self.adjacent[number] if self.share[number] > FERTILE else ())
                lagging = (number for number in sorted(reached) if self.share[number] < LAGGING * self._best(number))
                wave = [number for number in lagging if tries[number] < MAX_TRIES]

    def _best(self, number: int) -> float:
        return self.share[self.adjacent[number]].max()

    def _prepare(self, number: int, origin: Hypothesis) -> Callable[[], Hypothesis | None]:
        source, tile = self.scene.source, self.tiles[number]
        around = np.concatenate([self.tiles[other] for other in self.adjacent[number] if other != number] or [tile[:0]])
        around = _nearest(source.xy, tile, around[self.partner[around] >= 0], 2 * ANCHORS)
        inside, around = (self._in_company(points, number) for points in (tile[self.partner[tile] >= 0], around))
        anchors = np.r_[inside, around[:ANCHORS]]
        if len(anchors) < MIN_ANCHORS:
            return lambda: None
        n_bends = PLANE_BENDS if self.scene.dims <= 2 else SPACE_BENDS
        mirrored = bool(np.linalg.det(origin.turn) < 0)
        arena = Arena(self.scene, np.sort(np.r_[tile, around[:ANCHORS]]), mirrored=mirrored, n_bends=n_bends)
        flex = max(origin.flex, FLEX)
        start = Start(max(2 * origin.relative_noise, MIN_NOISE), flex, flex, HORIZON)
        return arena.prepare(Seed(anchors, self.scene.target.xy[self.partner[anchors]], start))

    def _in_company(self, matched: Ints, number: int) -> Ints:
        """Those whose neighbours have matches too. Where growth went astray, its chance matches stand alone."""
        company = (self.partner[self.scene.source.neighbours[matched]] >= 0).mean(axis=1)
        return matched[company >= COMPANY * self._best(number)]

    def _adopt(self, number: int, found: Hypothesis) -> bool:
        found = found.restricted(self.tile_of[found.points] == number)
        firm = found.links.take(found.links.weights > FIRM)
        share = len(firm.sources) / len(self.tiles[number])
        if share <= max(self.share[number], CHANCE):
            return False
        self.found[number], self.share[number] = found, share
        self.partner[self.tiles[number]] = -1
        self.partner[firm.sources] = firm.targets
        return True


def _split(xy: Floats) -> list[Ints]:
    """Cut across the widest axis until each part is a tile."""
    tiles: list[Ints] = []
    pending = [np.arange(len(xy))]
    columns = np.ascontiguousarray(xy.T)
    while pending:
        part = pending.pop()
        if len(part) <= TILE:
            tiles.append(np.sort(part))
            continue
        widest = max((column[part] for column in columns), key=np.ptp)
        count = -(-len(part) // TILE)
        half = len(part) * (count // 2) // count
        pending += np.split(part[np.argpartition(widest, half)], [half])
    return tiles


def _adjacency(centres: Floats) -> list[list[int]]:
    """Each tile itself, its nearest, and those to which it is among the nearest."""
    k = min(ADJACENT_PER_DIMENSION * centres.shape[1] + 1, len(centres))
    nearest = cKDTree(centres).query(centres, k)[1].reshape(-1, k).tolist()
    adjacent = [set(row) for row in nearest]
    for number, row in enumerate(nearest):
        for other in row:
            adjacent[other].add(number)
    return [sorted(numbers) for numbers in adjacent]


def _nearest(xy: Floats, tile: Ints, points: Ints, count: int) -> Ints:
    """Those of ``points`` that are nearest to the tile's bounding box, nearest first."""
    inside, outside = np.ascontiguousarray(xy[tile].T), np.ascontiguousarray(xy[points].T)
    gaps = outside - np.clip(outside, inside.min(axis=1)[:, None], inside.max(axis=1)[:, None])
    return points[np.argsort(np.square(gaps).sum(axis=0))[:count]]
