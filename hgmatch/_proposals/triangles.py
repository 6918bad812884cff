"""Proposals from similar triangles: solve a tensor, and take small groups of its matches that agree on a similarity.

The sources differ in which triangles they compare.
"""

from collections.abc import Iterator
from math import isqrt

import numpy as np

from .._candidates.traits import brightest
from .._candidates.triangles import local_triangles
from .._core.proposals.seeds import agreeing_groups
from .._inputs.scene import Scene
from .._refine.seeds import Seeds
from .._support.types import Floats
from . import triangle_tensors as tensors
from .proposal import MAX_SEEDS, TRIANGLE_STARTS, Proposal, State, affordable_seeds
from .triangle_tensors import CHEAPEST, LARGE_TARGET, NARROW, PATCH, Comparison, Size, compare, patches

PROPORTIONS = 0.25  # Tolerance: the change of proportions within which a match supports a triangle
SUPPORTERS = 3  # Tolerance: beside the d + 1 matches that fix an affine transformation; farther ones agree by chance
WIDE = Size(14, 28, 1, 4)  # Budget
MAX_WIDE_TRIANGLES = 100_000  # Budget: beyond, pose sampling finds the same for less
BRIGHT_SHARES = 1, 4, 16  # Budget: the brightest points of the source are sought among so many times their number
VOXEL_STEPS = 2.0, 3.4  # Budget: stretches of a volume's first or last axis, which between them undo a step up to 4
UNEVEN_WIDTHS = 1.3  # Tolerance: sets whose proportions differ by this factor may be stretched copies


def from_random_triangles(state: State) -> Iterator[Proposal]:
    """The paper's tensor, for ``triangles="random"``."""
    yield _propose(state.scene, tensors.compare_fully(state.scene))


def from_few_triangles(state: State) -> Iterator[Proposal]:
    """The smallest triangles of the first patch. A large target has only the one index, which is costly to search."""
    scene = state.scene
    if len(scene.target) <= LARGE_TARGET:
        patch = patches(scene)[0]
        yield _propose(scene, compare(scene, patch, CHEAPEST, tensors.index_for(scene, CHEAPEST, patch)))


def from_patches(state: State) -> Iterator[Proposal]:
    """The local triangles of one patch after another, for sets that overlap in part."""
    scene = state.scene
    for patch in patches(scene):
        yield _propose(scene, compare(scene, patch, NARROW, tensors.index_for(scene, NARROW, patch)))


def from_brightest(state: State) -> Iterator[Proposal]:
    """A shallow set is a deep one's brightest points, whose neighbours are then the same."""
    scene = state.scene
    source_points, target_points = scene.given
    if target_points.brightness is None:
        return
    selections = [brightest(source_points, scene.source.rows, PATCH)]
    if len(selections[0]) < len(scene.source):
        selections.append(np.arange(len(scene.source)))
    for sources in selections:
        patch = sources[np.sort(np.argsort(np.square(scene.source.xy[sources]).sum(axis=1))[:PATCH])]
        for share in BRIGHT_SHARES:
            if 2 * share * len(sources) <= len(scene.target):
                targets = brightest(target_points, scene.target.rows, share * len(sources))
                yield _propose(scene, compare(scene, patch, NARROW, tensors.index_of_view(scene, targets, NARROW)))


def from_wide_triangles(state: State) -> Iterator[Proposal]:
    """Larger triangles stand more noise, and a source that is sparser than the target."""
    scene, target, settings = state.scene, state.scene.target, state.scene.settings
    k = min(WIDE.target_neighbours, isqrt(3 * MAX_WIDE_TRIANGLES // len(target)))  # k make about k^2 / 3 triangles
    if k > WIDE.neighbours and len(target) - 1 > NARROW.neighbours:
        index = tensors.index_of(target.xy, local_triangles(target, k, settings.n_threads), settings)
        size = WIDE._replace(neighbours=k * WIDE.neighbours // WIDE.target_neighbours)
        for patch in patches(scene):
            yield _propose(scene, compare(scene, patch, size, index))


def from_stretched_views(state: State) -> Iterator[Proposal]:
    """A strong affine part changes the shapes of all triangles, so compare them after undoing a likely one."""
    scene = state.scene
    source, target, d = scene.source, scene.target, scene.source.xy.shape[1]
    if not scene.settings.model.stretches or scene.dims < d:
        return
    # Two views of one whole object look alike once each is as wide as it is long.
    widths = [np.maximum(points.widths, points.spacing / 10) for points in (source, target)]
    if max(own[0] / own[-1] for own in widths) >= UNEVEN_WIDTHS and min(len(source), len(target)) > PATCH:
        yield from _compare_stretched(scene, np.diag(1 / widths[0]), np.diag(1 / widths[1]), NARROW, 2)
    if d == 3:  # a volume in voxel indices has a coarser step along its first or its last axis
        for step in VOXEL_STEPS:
            for axis in -1, 0:
                first, second = _stretch(source.axes[axis], step), _stretch(target.axes[axis], step)
                yield from _compare_stretched(scene, first, second)
                yield from _compare_stretched(scene, first, None)
                yield from _compare_stretched(scene, np.eye(d), second)


def _compare_stretched(
    scene: Scene, first: Floats, second: Floats | None, size: Size = CHEAPEST, n_patches: int = 1
) -> Iterator[Proposal]:
    """The source times the (d, d) matrix ``first``, against the target times ``second`` or as it is."""
    if second is None:
        index = tensors.index_of_all(scene.target, scene.settings, size)
    else:
        index = tensors.index_of_view(scene, np.arange(len(scene.target)), size, second)
    for patch in patches(scene)[:n_patches]:
        offsets = (scene.source.xy - scene.source.xy[patch].mean(axis=0)) @ first
        near = np.sort(np.argsort(np.square(offsets).sum(axis=1))[: len(patch)])
        yield _propose(scene, compare(scene, near, size, index, first))


def _stretch(direction: Floats, factor: float) -> Floats:
    return np.eye(len(direction)) + (factor - 1) * np.outer(direction, direction)


def _propose(scene: Scene, comparison: Comparison) -> Proposal:
    """The solver's answer is often right only in part, but right in connected pieces. Those are the seeds."""
    solved, target = tensors.solve(scene, comparison), comparison.targets.xy
    triangles = solved.tensor.entries.held(solved.tensor.candidates, solved.indices)
    size = target.shape[1] + 1 + SUPPORTERS
    groups = agreeing_groups(
        comparison.xy, target, comparison.patch, solved.indices, triangles, PROPORTIONS, size, MAX_SEEDS
    )
    count = affordable_seeds(scene, comparison.n_seeds)
    return Proposal([Seeds(*groups, TRIANGLE_STARTS, count=count)], solved=solved)
