"""Which tensors to solve, the cheapest and likeliest first.

The first compares small triangles. Later ones, solved only while the verdict is open, move to other patches of a large
source, lay probes (`_candidates.poses`), and look at stretched views of the sets.
"""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from math import isqrt

import numpy as np

from .._candidates.traits import brightest
from .._candidates.triangles import TriangleIndex, all_triangles, local_triangles, random_triangles
from .._inputs.point_set import PointSet, point_set
from .._inputs.scene import Scene
from .._inputs.settings import Settings
from .._support.types import Floats, Ints
from .._tensor.assembly import require_entries
from .probing import ballots, indexed_ballots, shift_ballots
from .proposals import Ballot, Comparison

# Neighbours that form triangles. The target has more, as clutter and deformation push true neighbours down its lists.
NARROW, NARROW_TARGET = 6, 10
WIDE, WIDE_TARGET = 14, 28
LARGE_TARGET, LARGE_TARGET_NEIGHBOURS = 5000, 8  # past this size the index is most of the cost
MAX_WIDE_TRIANGLES = 100_000  # beyond, probes find the same for less

MAX_TRIANGLES = 1000  # of the source, per tensor: thirty votes for each of a hundred points
WHOLE_UP_TO, PATCH = 120, 48  # a larger source searches patch by patch, and a patch has this many points
SMALL_PATCH = 32  # against a large target, where every triangle is costly
MAX_PATCHES = 20  # spread out, one of so many lies in an overlap of a tenth
FIRST_PATCHES = 3  # come before any other idea
PATCH_CHOICES = 200  # patch centres are chosen among a sample, so that they avoid stray points
TARGETS_PER_S = 2000  # above this size, noise puts a constant share of the target's triangles before the true one
CURVE_CROWDING, MAX_CROWDING = 10, 100_000  # flat triangles crowd on one line of shapes, like those of more points
BRIGHT_SHARES = 1, 4, 16  # the brightest points of the source are sought among so many times their number

N_TILTS, TILT = 4, 2.2  # stretched views of a plane, which between them undo a slant of up to about 4 to 1
VOXEL_STEPS = 2.0, 3.4  # and of a volume whose first or last axis has a coarser step
UNEVEN_WIDTHS = 1.3  # sets whose proportions differ by this factor may be stretched copies


def first_index(target: PointSet, settings: Settings) -> TriangleIndex:
    recipe = settings.triangles, settings.features, settings.allow_reflection
    if recipe not in target.derived:
        everything = settings.triangles == "random"
        triangles = all_triangles(len(target)) if everything else _narrow_triangles(target, settings)
        target.derived[recipe] = _index(target.xy, triangles, settings)
    return target.derived[recipe]


def ideas(scene: Scene) -> Iterator[Comparison | Ballot]:
    if scene.settings.triangles == "random" or not scene.settings.refine:  # nothing will grow a patch
        yield first_comparison(scene)
        return
    rng = scene.settings.rng()
    patches = _patches(scene, rng)
    narrow = (_compare(scene, patch, NARROW, rng, _index_for(scene, patch)) for patch in patches)
    yield from islice(shifts := shift_ballots(scene), 1)
    yield from _among_the_brightest(scene, rng)
    if len(scene.target) > LARGE_TARGET and scene.settings.model.turns and scene.settings.max_shift is None:
        yield from islice(indexed_ballots(scene, first_index(scene.target, scene.settings), patches[0]), 1)
    yield from islice(narrow, FIRST_PATCHES)
    # These serve different troubles, and none is likelier than another, so they take turns.
    views = chain(_wide(scene, patches, rng), _stretched(scene, patches, rng))
    yield from filter(None, chain.from_iterable(zip_longest(shifts, views, narrow, ballots(scene))))


def first_comparison(scene: Scene) -> Comparison:
    source, settings = scene.source, scene.settings
    rng, everything, index = settings.rng(), np.arange(len(source)), first_index(scene.target, settings)
    if settings.triangles == "random":
        count = len(source) * len(scene.target)
        require_entries(count, min(settings.s, len(index)))
        return Comparison(everything, source.xy, random_triangles(len(source), count, rng), index, settings.s)
    if not settings.refine:
        return Comparison(everything, source.xy, local_triangles(source, NARROW), index, _neighbour_count(scene, index))
    return _compare(scene, _patches(scene, rng)[0], NARROW, rng, index)


def _index_for(scene: Scene, patch: Ints) -> TriangleIndex:
    """Under ``max_shift``, only the targets within reach of a patch need an index."""
    if scene.guess is not None and (reach := scene.settings.max_shift) is not None:
        centre = scene.guess[patch].mean(axis=0)
        radius = np.linalg.norm(scene.guess[patch] - centre, axis=1).max() + reach / scene.target.unit
        if 3 <= len(near := scene.target.tree.ball(centre, radius)) < len(scene.target) / 2:
            return _index_of_view(scene, near, None)
    return first_index(scene.target, scene.settings)


def _among_the_brightest(scene: Scene, rng: np.random.Generator) -> Iterator[Comparison]:
    """A shallow set is a dense one's brightest points, whose neighbours are then the same."""
    given = (scene.pair.source.points, scene.pair.target.points)[:: -1 if scene.swapped else 1]
    if given[1].brightness is None:
        return
    few = brightest(given[0], scene.source.rows, PATCH)
    for sources in [few, np.arange(len(scene.source))][: 1 + (len(few) < len(scene.source))]:
        patch = sources[np.sort(np.argsort(np.square(scene.source.xy[sources]).sum(axis=1))[:PATCH])]
        for share in BRIGHT_SHARES:
            if 2 * share * len(sources) <= len(scene.target):
                targets = brightest(given[1], scene.target.rows, share * len(sources))
                yield _compare(scene, patch, NARROW, rng, _index_of_view(scene, targets, None))


def _wide(scene: Scene, patches: list[Ints], rng: np.random.Generator) -> Iterator[Comparison]:
    """Larger triangles stand more noise, and a source that is sparser than the target."""
    target, settings = scene.target, scene.settings
    k = min(WIDE_TARGET, isqrt(3 * MAX_WIDE_TRIANGLES // len(target)))  # k neighbours make about k^2 / 3 triangles
    if k > WIDE and len(target) - 1 > NARROW:
        index = _index(target.xy, local_triangles(target, k, settings.n_threads), settings)
        for patch in patches[:FIRST_PATCHES]:
            yield _compare(scene, patch, k * WIDE // WIDE_TARGET, rng, index)


def _stretched(scene: Scene, patches: list[Ints], rng: np.random.Generator) -> Iterator[Comparison]:
    source, target, d = scene.source, scene.target, scene.source.xy.shape[1]
    if not scene.settings.model.stretches or scene.dims < d:
        return

    def both(first: Floats, second: Floats | None, count: int = 1) -> Iterator[Comparison]:
        everything = np.arange(len(target))
        index = first_index(target, scene.settings) if second is None else _index_of_view(scene, everything, second)
        for patch in patches[:count]:
            centre, size = source.xy[patch].mean(axis=0), len(patch)
            near = np.sort(np.argsort(np.square((source.xy - centre) @ first).sum(axis=1))[:size])
            yield _compare(scene, near, NARROW, rng, index, first)

    # Two views of one whole object look alike once each is as wide as it is long.
    widths = [np.maximum(points.widths, points.spacing / 10) for points in (source, target)]
    is_round = max(own[0] / own[-1] for own in widths) < UNEVEN_WIDTHS
    if not is_round and min(len(source), len(target)) > PATCH:
        yield from both(np.diag(1 / widths[0]), np.diag(1 / widths[1]), 2)
    has_tilts = d == 2 and len(patches) == 1  # in a large set, probes find a stretch for less
    for angle in np.linspace(0, np.pi, N_TILTS if has_tilts else 0, endpoint=False):
        yield from both(_stretch(np.array([np.cos(angle), np.sin(angle)]), TILT), None)
    for step in VOXEL_STEPS if d == 3 else ():
        for axis in -1, 0:
            first, second = (_stretch(points.axes[axis], step) for points in (source, target))
            yield from chain(both(first, second), both(first, None), both(np.eye(d), second))


def _stretch(direction: Floats, factor: float) -> Floats:
    return np.eye(len(direction)) + (factor - 1) * np.outer(direction, direction)


def _neighbour_count(scene: Scene, index: TriangleIndex) -> int:
    n = min(len(scene.target), len(index.vertices))
    crowding = max(n, min(CURVE_CROWDING * n, MAX_CROWDING)) if index.along_curve else n
    crowding *= 1 if index.handed else 2  # a triangle and its mirror image share a place
    return scene.settings.s * max(crowding, TARGETS_PER_S) // TARGETS_PER_S


def _narrow_triangles(points: PointSet, settings: Settings) -> Ints:
    k = NARROW_TARGET if len(points) <= LARGE_TARGET else LARGE_TARGET_NEIGHBOURS
    return local_triangles(points, k, settings.n_threads)


def _index(xy: Floats, triangles: Ints, settings: Settings) -> TriangleIndex:
    return TriangleIndex(
        xy, triangles, features=settings.features, mirror=settings.allow_reflection, n_threads=settings.n_threads
    )


def _index_of_view(scene: Scene, targets: Ints, stretch: Floats | None) -> TriangleIndex:
    """Of the triangles that some targets form among themselves, as ``stretch`` shows them."""
    xy = scene.target.xy if stretch is None else scene.target.xy @ stretch
    view = point_set(xy[targets], scene.settings.n_threads)
    return _index(xy, targets[view.rows][_narrow_triangles(view, scene.settings)].astype(np.int32), scene.settings)


def _compare(
    scene: Scene, patch: Ints, k: int, rng: np.random.Generator, index: TriangleIndex, stretch: Floats | None = None
) -> Comparison:
    """Some of a patch's triangles among k neighbours, as ``stretch`` shows them."""
    points = scene.source
    xy = points.xy[patch] if stretch is None else points.xy[patch] @ stretch
    if stretch is not None or len(patch) < len(points):
        points = point_set(xy)
        patch, xy = patch[points.rows], xy[points.rows]
    rows = local_triangles(points, k)
    if len(rows) > MAX_TRIANGLES:
        rows = rows[np.sort(rng.choice(len(rows), MAX_TRIANGLES, replace=False))]
    return Comparison(patch, xy, rows, index, _neighbour_count(scene, index))


def _patches(scene: Scene, rng: np.random.Generator) -> list[Ints]:
    """Around a known or the most central point, then each time around the farthest from those before."""
    source, size = scene.source, PATCH if len(scene.target) <= LARGE_TARGET else SMALL_PATCH
    if len(source) <= size * WHOLE_UP_TO // PATCH:
        return [np.arange(len(source))]
    among = np.arange(len(source)) if len(source) <= PATCH_CHOICES else rng.choice(len(source), PATCH_CHOICES, False)
    if scene.guess is not None and scene.settings.max_shift is not None:
        reached = scene.odds(among, scene.target.tree.query(scene.guess[among], 1)[1][:, 0]) > 0
        among = among[reached] if reached.any() else among
    xy, gaps = source.xy[among], np.full(len(among), np.inf)
    centres = [np.r_[source.xy[scene.known[0]], xy[[np.argmin(np.square(xy - xy.mean(axis=0)).sum(axis=1))]]][0]]
    while len(centres) < min(MAX_PATCHES, 2 * len(source) // size):
        gaps = np.minimum(gaps, np.square(xy - centres[-1]).sum(axis=1))
        centres.append(xy[np.argmax(gaps)])
    return [source.around(centre, size) for centre in centres]
