"""Which tensors to solve where any target may be the partner, the cheapest and likeliest first.

The first compares a few small triangles. Later ones, solved only while the verdict is open, compare more, move to other
patches of a large source, lay probes (`_proposals.pose_scoring`), and look at stretched views of the sets.
"""

from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from math import isqrt

import numpy as np

from .._candidates.traits import brightest
from .._candidates.triangles import local_triangles
from .._inputs.scene import Scene
from .._proposals.comparisons import CHEAPEST, NARROW, PATCH, Comparer, Comparison, Size, index_of
from .._proposals.poses import ballots, indexed_ballots, shift_ballots
from .._proposals.proposal import Ballot, Proposal, propose
from .._support.types import Floats

WIDE = Size(14, 28, 1, 4)
MAX_WIDE_TRIANGLES = 100_000  # beyond, probes find the same for less
FIRST_PATCHES = 3  # come before any other idea
BRIGHT_SHARES = 1, 4, 16  # the brightest points of the source are sought among so many times their number

TILTED = Size(6, 8, 0.3, 2)  # a tilt either makes the answer plain, or is of no use
N_TILTS, TILT = 4, 2.2  # stretched views of a plane, which between them undo a slant of up to about 4 to 1
VOXEL_STEPS = 2.0, 3.4  # and of a volume whose first or last axis has a coarser step
UNEVEN_WIDTHS = 1.3  # sets whose proportions differ by this factor may be stretched copies


def proposals(scene: Scene, max_ideas: int | None = None) -> Iterator[Proposal]:
    return (propose(scene, idea) for idea in islice(_ideas(Comparer(scene)), max_ideas))


def _ideas(comparer: Comparer) -> Iterator[Comparison | Ballot]:
    scene, settings = comparer.scene, comparer.settings
    if settings.triangles == "random" or not settings.refine:  # nothing will grow a patch
        yield comparer.full()
        return
    yield from islice(shifts := shift_ballots(scene), 1)
    yield from _among_the_brightest(comparer)
    first = comparer.patches[0]
    if not comparer.is_large:
        yield comparer.compare(first, CHEAPEST, comparer.index(CHEAPEST, first))
    elif settings.model.rotates and settings.max_shift is None:
        yield from islice(indexed_ballots(scene, comparer.index(NARROW), first), 1)
    narrow = (comparer.compare(patch, NARROW, comparer.index(NARROW, patch)) for patch in comparer.patches)
    yield from islice(narrow, FIRST_PATCHES)
    # These serve different troubles, and none is likelier than another, so they take turns.
    views = chain(_wide(comparer), _stretched(comparer))
    yield from filter(None, chain.from_iterable(zip_longest(shifts, views, narrow, ballots(scene))))


def _among_the_brightest(comparer: Comparer) -> Iterator[Comparison]:
    """A shallow set is a dense one's brightest points, whose neighbours are then the same."""
    scene = comparer.scene
    given = (scene.pair.source.points, scene.pair.target.points)[:: -1 if scene.swapped else 1]
    if given[1].brightness is None:
        return
    few = brightest(given[0], scene.source.rows, PATCH)
    for sources in [few, np.arange(len(scene.source))][: 1 + (len(few) < len(scene.source))]:
        patch = sources[np.sort(np.argsort(np.square(scene.source.xy[sources]).sum(axis=1))[:PATCH])]
        for share in BRIGHT_SHARES:
            if 2 * share * len(sources) <= len(scene.target):
                targets = brightest(given[1], scene.target.rows, share * len(sources))
                yield comparer.compare(patch, NARROW, comparer.index_of_view(targets, NARROW))


def _wide(comparer: Comparer) -> Iterator[Comparison]:
    """Larger triangles stand more noise, and a source that is sparser than the target."""
    target, settings = comparer.scene.target, comparer.settings
    k = min(WIDE.target_neighbours, isqrt(3 * MAX_WIDE_TRIANGLES // len(target)))  # k make about k^2 / 3 triangles
    if k > WIDE.neighbours and len(target) - 1 > NARROW.neighbours:
        index = index_of(target.xy, local_triangles(target, k, settings.n_threads), settings)
        size = WIDE._replace(neighbours=k * WIDE.neighbours // WIDE.target_neighbours)
        for patch in comparer.patches[:FIRST_PATCHES]:
            yield comparer.compare(patch, size, index)


def _stretched(comparer: Comparer) -> Iterator[Comparison]:
    scene, patches = comparer.scene, comparer.patches
    source, target, d = scene.source, scene.target, scene.source.xy.shape[1]
    if not scene.settings.model.stretches or scene.dims < d:
        return

    def both(first: Floats, second: Floats | None, count: int = 1, size: Size = NARROW) -> Iterator[Comparison]:
        index = comparer.index(size) if second is None else comparer.index_of_view(np.arange(len(target)), size, second)
        for patch in patches[:count]:
            centre = source.xy[patch].mean(axis=0)
            near = np.sort(np.argsort(np.square((source.xy - centre) @ first).sum(axis=1))[: len(patch)])
            yield comparer.compare(near, size, index, first)

    # Two views of one whole object look alike once each is as wide as it is long.
    widths = [np.maximum(points.widths, points.spacing / 10) for points in (source, target)]
    is_round = max(own[0] / own[-1] for own in widths) < UNEVEN_WIDTHS
    if not is_round and min(len(source), len(target)) > PATCH:
        yield from both(np.diag(1 / widths[0]), np.diag(1 / widths[1]), 2)
    has_tilts = d == 2 and len(patches) == 1  # in a large set, probes find a stretch for less
    for angle in np.linspace(0, np.pi, N_TILTS if has_tilts else 0, endpoint=False):
        yield from both(_stretch(np.array([np.cos(angle), np.sin(angle)]), TILT), None, size=TILTED)
    for step in VOXEL_STEPS if d == 3 else ():
        for axis in -1, 0:
            first, second = (_stretch(points.axes[axis], step) for points in (source, target))
            yield from chain(both(first, second), both(first, None), both(np.eye(d), second))


def _stretch(direction: Floats, factor: float) -> Floats:
    return np.eye(len(direction)) + (factor - 1) * np.outer(direction, direction)
