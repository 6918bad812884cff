"""Choose the triangles of a patch of the source, and an index of the target's to compare them with."""

from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from .._candidates.triangles import TriangleIndex, local_triangles, random_triangles
from .._inputs.point_set import PointSet, point_set
from .._inputs.scene import Scene
from .._inputs.settings import Settings
from .._support.types import MAX_CANDIDATES, Floats, Ints
from .._tensor.assembly import require_entries


class Size(NamedTuple):
    """Of a tensor. The target has more neighbours, as clutter and deformation push true ones down its lists."""

    neighbours: int  # of a source point, which form triangles with it
    target_neighbours: int
    share: float  # of ``s``
    n_seeds: int  # of its answer, that are worth growing


CHEAPEST = Size(4, 6, 0.2, 3)  # a fifteenth of the full one's entries, and enough for nine in ten easy pairs
NARROW = Size(6, 8, 0.5, 5)
FULL = Size(6, 10, 1, 6)  # for an answer that is not grown
LARGE_TARGET = 5000  # past this size the index is most of the cost, so the narrow one serves for all three

MAX_TRIANGLES = 1000  # of the source, per tensor: thirty votes for each of a hundred points
WHOLE_UP_TO, PATCH = 120, 48  # a larger source searches patch by patch, and a patch has this many points
SMALL_PATCH = 32  # against a large target, where every triangle is costly
MAX_PATCHES = 20  # spread out, one of so many lies in an overlap of a tenth
PATCH_CHOICES = 200  # patch centres are chosen among a sample, so that they avoid stray points
TARGETS_PER_S = 2000  # above this size, noise puts a constant share of the target's triangles before the true one
CURVE_CROWDING, MAX_CROWDING = 10, 100_000  # flat triangles crowd on one line of shapes, like those of more points
# Each point keeps the candidates with the most votes. A seed needs only some points' partners to be among them.
SHORTEST_LIST, LONGEST_LIST, TARGETS_PER_CANDIDATE = 16, 100, 20
FULL_LISTS_UP_TO = 400  # targets, in the full tensor


class Comparison(NamedTuple):
    """Triangles of the source points ``patch``, seen at ``xy``, each to be paired with its s nearest in an index."""

    patch: Ints
    xy: Floats
    triangles: Ints  # numbered within the patch
    targets: TriangleIndex
    s: int
    n_candidates: int  # of each point
    n_seeds: int


def first_index(target: PointSet, settings: Settings) -> TriangleIndex:
    return _index_of_all(target, settings, CHEAPEST if settings.refine else FULL)


class Comparer:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.settings, self.is_large = scene, scene.settings, len(scene.target) > LARGE_TARGET

    @cached_property
    def patches(self) -> list[Ints]:
        """Around a known or the most central point, then each time around the farthest from those before."""
        scene, source, size = self.scene, self.scene.source, SMALL_PATCH if self.is_large else PATCH
        if len(source) <= size * WHOLE_UP_TO // PATCH:
            return [np.arange(len(source))]
        among = (
            np.arange(len(source))
            if len(source) <= PATCH_CHOICES
            else self._rng.choice(len(source), PATCH_CHOICES, False)
        )
        if scene.guess is not None and self.settings.max_shift is not None:
            reached = scene.odds(among, scene.target.tree.query(scene.guess[among], 1)[1][:, 0]) > 0
            among = among[reached] if reached.any() else among
        xy, gaps = source.xy[among], np.full(len(among), np.inf)
        centres = [source.xy[scene.known[0][0]] if len(scene.pair.known) else xy[source.cloud.central(among)]]
        while len(centres) < min(MAX_PATCHES, 2 * len(source) // size):
            gaps = np.minimum(gaps, np.square(xy - centres[-1]).sum(axis=1))
            centres.append(xy[np.argmax(gaps)])
        return [source.around(centre, size) for centre in centres]

    def full(self) -> Comparison:
        """The one for a solver whose answer is to stand by itself."""
        source, settings, n2 = self.scene.source, self.settings, len(self.scene.target)
        everything, index = np.arange(len(source)), _index_of_all(self.scene.target, settings, FULL)
        if settings.triangles == "random":
            require_entries(len(source) * n2, min(settings.s, len(index)))
            triangles = random_triangles(len(source), len(source) * n2, self._rng)
            return Comparison(everything, source.xy, triangles, index, settings.s, MAX_CANDIDATES, FULL.n_seeds)
        length = LONGEST_LIST if n2 > FULL_LISTS_UP_TO else MAX_CANDIDATES
        if settings.refine:
            return self.compare(self.patches[0], FULL, index)._replace(n_candidates=length)
        triangles = local_triangles(source, FULL.neighbours)
        return Comparison(everything, source.xy, triangles, index, self._s(index, FULL), length, FULL.n_seeds)

    def compare(self, patch: Ints, size: Size, index: TriangleIndex, stretch: Floats | None = None) -> Comparison:
        """Some of a patch's triangles, as ``stretch`` shows them."""
        points = self.scene.source
        xy = points.xy.take(patch, axis=0) if stretch is None else points.xy[patch] @ stretch
        if stretch is not None or len(patch) < len(points):
            points = point_set(xy)
            patch, xy = patch[points.rows], xy[points.rows]
        rows = local_triangles(points, size.neighbours)
        if len(rows) > MAX_TRIANGLES:
            rows = rows[np.sort(self._rng.choice(len(rows), MAX_TRIANGLES, replace=False))]
        length = min(max(SHORTEST_LIST, len(self.scene.target) // TARGETS_PER_CANDIDATE), LONGEST_LIST)
        return Comparison(patch, xy, rows, index, self._s(index, size), length, size.n_seeds)

    def index(self, size: Size, patch: Ints | None = None) -> TriangleIndex:
        """Under ``max_shift``, only the targets within reach of a patch need one."""
        scene, reach = self.scene, self.settings.max_shift
        if patch is not None and scene.guess is not None and reach is not None:
            centre = scene.guess[patch].mean(axis=0)
            radius = np.linalg.norm(scene.guess[patch] - centre, axis=1).max() + reach / scene.target.unit
            if 3 <= len(near := scene.target.tree.ball(centre, radius)) < len(scene.target) / 2:
                return self.index_of_view(near.astype(np.intp), size)
        return _index_of_all(scene.target, self.settings, size)

    def index_of_view(self, targets: Ints, size: Size, stretch: Floats | None = None) -> TriangleIndex:
        """Of the triangles that some targets form among themselves, as ``stretch`` shows them."""
        xy = self.scene.target.xy if stretch is None else self.scene.target.xy @ stretch
        view = point_set(xy[targets], self.settings.n_threads)
        triangles = targets[view.rows][local_triangles(view, size.target_neighbours, self.settings.n_threads)]
        return index_of(xy, triangles.astype(np.int32), self.settings)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self.settings.rng()

    def _s(self, index: TriangleIndex, size: Size) -> int:
        n = min(len(self.scene.target), len(index.vertices))
        crowding = max(n, min(CURVE_CROWDING * n, MAX_CROWDING)) if index.along_curve else n
        crowding *= 1 if index.handed else 2  # a triangle and its mirror image share a place
        share = (1 if self.is_large else size.share) * max(crowding / TARGETS_PER_S, 1)
        return ceil(share * min(self.settings.s, len(index) / share))


def index_of(xy: Floats, triangles: Ints, settings: Settings) -> TriangleIndex:
    return TriangleIndex(
        xy, triangles, features=settings.features, mirror=settings.allow_reflection, n_threads=settings.n_threads
    )


def _index_of_all(target: PointSet, settings: Settings, size: Size) -> TriangleIndex:
    """Kept with the target, which may serve many sources."""
    k = (NARROW if len(target) > LARGE_TARGET else size).target_neighbours
    k = len(target) if settings.triangles == "random" else k
    if (recipe := (k, settings.features, settings.allow_reflection)) not in target.derived:
        target.derived[recipe] = index_of(target.xy, local_triangles(target, k, settings.n_threads), settings)
    return target.derived[recipe]
