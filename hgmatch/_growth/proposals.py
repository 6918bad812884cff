"""Which tensors to solve, and their solutions.

The first compares small triangles. The later ones, solved only if nothing decisive has been found, try other patches
of a large source; larger triangles, which stand more noise and a source that is sparser than the target; and
tilted views, for a target that is seen at a slant.
"""

from collections.abc import Iterator
from math import comb, isqrt
from typing import NamedTuple

import numpy as np

from .._candidates.triangles import TriangleIndex, all_triangles, local_triangles, random_triangles
from .._core.assembly import drop_forbidden
from .._inputs.point_set import PointSet, point_set
from .._inputs.scene import Scene
from .._inputs.settings import Settings
from .._solvers import relax, round_to_indices
from .._solvers.problem import Problem
from .._support.resources import require_memory
from .._support.types import Floats, Ints
from .._tensor.assembly import TrianglePairs, assemble, pair_triangles, require_entries
from .._tensor.packed import MAX_CANDIDATES, Tensor

# Neighbours that form triangles. The target has more, as clutter and deformation push true neighbours down its lists.
NARROW, NARROW_TARGET = 6, 10
WIDE, WIDE_TARGET = 14, 28
LARGE_TARGET, LARGE_TARGET_NEIGHBOURS = 5000, 8  # past this size the index is most of the cost
MAX_WIDE_TRIANGLES = 500_000  # a tenth of a second to index
FEW_POINTS, MAX_ALL_TRIANGLES = 32, 5_000_000  # so few may be scattered anywhere: compare them with every triangle

MAX_TRIANGLES = 1000  # of the source, per tensor: thirty votes for each of a hundred points
WHOLE_UP_TO, PATCH = 120, 48  # a larger source searches patch by patch, and a patch has this many points
SMALL_PATCH = 32  # against a large target, where every triangle is costly
WIDE_PATCHES = 3  # wide triangles are costly, and their patches reach further
MAX_PATCHES = 10  # spread out, one of so many lies in an overlap of a quarter
PATCH_CHOICES = 100  # patch centres are chosen among a sample, so that they avoid stray points
TARGETS_PER_S = 2000  # above this size, noise puts a constant share of the target's triangles before the true one
CURVE_CROWDING, MAX_CROWDING = 10, 100_000  # flat triangles crowd on one line of shapes, like those of more points
DENSE_TARGETS, SHORTLIST = 400, 100  # in a larger target, each point keeps this many candidates

N_TILTS, TILT = 4, 2.2  # stretched views of the source, which between them undo a slant of up to about 4 to 1

TRIANGLE_TURN = 30.0  # degrees that noise and bending add to one triangle's rotation
TRIANGLE_STRETCH = 1.4  # and the factor by which noise changes its size


class Comparison(NamedTuple):
    """The source points ``patch``, seen at ``xy``, and their triangles (numbered within it) beside the target's."""

    patch: Ints
    xy: Floats
    pairs: TrianglePairs


class Proposal(NamedTuple):
    """The solver's answer to a comparison: a target, or -1, for each point of the patch."""

    patch: Ints
    xy: Floats
    tensor: Tensor
    indices: Ints
    n_iter: int


def first_index(target: PointSet, settings: Settings) -> TriangleIndex:
    recipe = settings.triangles, settings.features, settings.allow_reflection
    if recipe not in target.derived:
        k = NARROW_TARGET if len(target) <= LARGE_TARGET else LARGE_TARGET_NEIGHBOURS
        everything = settings.triangles == "random"
        triangles = all_triangles(len(target)) if everything else local_triangles(target, k, settings.n_threads)
        target.derived[recipe] = _index(target, triangles, settings)
    return target.derived[recipe]


def comparisons(scene: Scene, index: TriangleIndex) -> Iterator[Comparison]:
    source, target, settings = scene.source, scene.target, scene.settings
    rng, everything = settings.rng(), np.arange(len(source))
    if settings.triangles == "random":
        count = len(source) * len(target)
        require_entries(count, min(settings.s, len(index)))
        yield _compare(scene, everything, source.xy, random_triangles(len(source), count, rng), index, settings.s)
        return
    s = _neighbour_count(scene, index)
    if not settings.refine:  # nothing will grow a patch
        yield _compare(scene, everything, source.xy, local_triangles(source, NARROW), index, s)
        return

    patches = _patches(scene, everything, rng)
    for patch in patches:
        yield _compare(scene, *_sample(source, patch, NARROW, rng), index, s)
    k = min(WIDE_TARGET, isqrt(3 * MAX_WIDE_TRIANGLES // len(target)))  # k neighbours make about k^2 / 3 triangles
    if k > WIDE and len(target) - 1 > NARROW:
        wide = _index(target, local_triangles(target, k, settings.n_threads), settings)
        for patch in patches[:WIDE_PATCHES]:
            yield _compare(scene, *_sample(source, patch, k * WIDE // WIDE_TARGET, rng), wide, s)
    if len(source) <= FEW_POINTS and len(target) - 1 > WIDE_TARGET and comb(len(target), 3) <= MAX_ALL_TRIANGLES:
        full = _index(target, all_triangles(len(target)), settings)
        more = max(s, s * len(target) // (2 * FEW_POINTS))
        yield _compare(scene, *_sample(source, everything, len(source), rng), full, more)
    if source.xy.shape[1] == 2 and settings.deformation in ("smooth", "affine") and len(target) <= LARGE_TARGET:
        for angle in np.linspace(0, np.pi, N_TILTS, endpoint=False):
            axis = np.array([np.cos(angle), np.sin(angle)])
            tilt = np.eye(2) + (TILT - 1) * np.outer(axis, axis)
            yield _compare(scene, *_sample(source, patches[0], NARROW, rng, tilt), index, s)


def comparisons_among(scene: Scene, index: TriangleIndex, points: Ints) -> Iterator[Comparison]:
    """Of patches around some of these source points."""
    rng = scene.settings.rng()
    for patch in _patches(scene, points, rng):
        yield _compare(scene, *_sample(scene.source, patch, NARROW, rng), index, _neighbour_count(scene, index))


def propose(scene: Scene, comparison: Comparison) -> Proposal:
    tensor = tensor_of(scene, comparison)
    problem = Problem(tensor, np.zeros(tensor.entries.n_variables))
    options = scene.settings.options
    relaxed = relax(problem, options)
    indices = round_to_indices(problem, relaxed.x, relaxed.pull, options.one_to_one)
    return Proposal(comparison.patch, comparison.xy, tensor, indices, relaxed.n_iter)


def tensor_of(scene: Scene, comparison: Comparison) -> Tensor:
    n1, n2 = len(comparison.patch), len(scene.target)
    require_memory(5 * n1 * n2, f"The votes of {n1:,} points for {n2:,}", "Use refine=True, or fewer points.")
    shortlist = scene.settings.triangles == "local" and n2 > DENSE_TARGETS
    return assemble(comparison.pairs, (n1, n2), SHORTLIST if shortlist else MAX_CANDIDATES, scene.settings.n_threads)


def _neighbour_count(scene: Scene, index: TriangleIndex) -> int:
    n = len(scene.target)
    crowding = max(n, min(CURVE_CROWDING * n, MAX_CROWDING)) if index.along_curve else n
    crowding *= 1 if index.handed else 2  # a triangle and its mirror image share a place
    return scene.settings.s * max(crowding, TARGETS_PER_S) // TARGETS_PER_S


def _index(target: PointSet, triangles: Ints, settings: Settings) -> TriangleIndex:
    return TriangleIndex(
        target.xy, triangles, features=settings.features, mirror=settings.allow_reflection, n_threads=settings.n_threads
    )


def _compare(scene: Scene, patch: Ints, xy: Floats, rows: Ints, index: TriangleIndex, s: int) -> Comparison:
    settings = scene.settings
    pairs = pair_triangles(xy, rows, index, s, settings.n_threads)
    limit = (
        180.0 if settings.max_rotation is None or settings.allow_reflection else settings.max_rotation + TRIANGLE_TURN
    )
    if limit < 180 or scene.rigid_scale:
        min_cosine = np.cos(np.radians(limit)) if limit < 180 else -2.0
        max_stretch = TRIANGLE_STRETCH if scene.rigid_scale else np.inf
        drop_forbidden(xy @ scene.upright * (scene.rigid_scale or 1), scene.target.xy, *pairs, min_cosine, max_stretch)
    return Comparison(patch, xy, pairs)


def _sample(
    source: PointSet, patch: Ints, k: int, rng: np.random.Generator, tilt: Floats | None = None
) -> tuple[Ints, Floats, Ints]:
    """A patch's points, their coordinates as ``tilt`` shows them, and some of their local triangles."""
    xy, points = source.xy[patch] if tilt is None else source.xy[patch] @ tilt, source
    if tilt is not None or len(patch) < len(source):
        points = point_set(xy)
        patch, xy = patch[points.rows], xy[points.rows]
    rows = local_triangles(points, k)
    if len(rows) > MAX_TRIANGLES:
        rows = rows[np.sort(rng.choice(len(rows), MAX_TRIANGLES, replace=False))]
    return patch, xy, rows


def _patches(scene: Scene, among: Ints, rng: np.random.Generator) -> list[Ints]:
    """Around the most central of a sample, then each time around the one farthest from those before."""
    source, size = scene.source, PATCH if len(scene.target) <= LARGE_TARGET else SMALL_PATCH
    if len(source) <= size * WHOLE_UP_TO // PATCH:
        return [np.arange(len(source))]
    xy = source.xy[rng.choice(among, min(PATCH_CHOICES, len(among)), replace=False)]
    centres, gaps = [xy[np.argmin(np.square(xy - xy.mean(axis=0)).sum(axis=1))]], np.full(len(xy), np.inf)
    while len(centres) < min(MAX_PATCHES, 2 * len(among) // size):
        gaps = np.minimum(gaps, np.square(xy - centres[-1]).sum(axis=1))
        centres.append(xy[np.argmax(gaps)])
    return [source.around(centre, size) for centre in centres]
