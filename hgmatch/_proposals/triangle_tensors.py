"""The tensors of similar triangles: choose a patch's triangles and an index of the target's, pair them, and solve."""

from math import ceil
from typing import NamedTuple

import numpy as np

from .._candidates.triangles import TriangleIndex, local_triangles, random_triangles
from .._core.tensor.assembly import drop_forbidden
from .._inputs.point_set import PointSet, point_set
from .._inputs.scene import Scene
from .._inputs.settings import Settings
from .._solvers import relax, round_to_indices
from .._solvers.problem import Problem
from .._support.resources import require_memory
from .._support.types import MAX_CANDIDATES, Floats, Ints
from .._tensor.assembly import assemble, pair_triangles, require_entries
from .._tensor.packed import Tensor
from .proposal import Solved


class Size(NamedTuple):
    """Of a tensor. The target has more neighbours, as outliers and deformation push true ones down its lists."""

    neighbours: int  # of a source point, which form triangles with it
    target_neighbours: int
    share: float  # of ``s``
    n_seeds: int  # of its answer, that are worth refining


CHEAPEST = Size(4, 6, 0.2, 3)  # Budget: a fifteenth of the full one's entries, and enough for nine in ten easy pairs
NARROW = Size(6, 8, 0.5, 5)  # Budget
FULL = Size(6, 10, 1, 6)  # Budget: for an answer that is not refined
LARGE_TARGET = 5000  # Budget: past this size the index is most of the cost, so the narrow one serves for all three
MAX_TRIANGLES = 1000  # Budget: of the source, per tensor: thirty for each of a hundred points
MAX_PATCH, PATCH = 120, 48  # Budget: a larger source is compared patch by patch, and a patch has this many points
SMALL_PATCH = 32  # Budget: against a large target, where every triangle is costly
MAX_PATCHES = 20  # Budget: spread out, one of so many lies in an overlap of a tenth
PATCH_CHOICES = 200  # Budget: patch centres are chosen among a sample, so that they avoid stray points
TARGETS_PER_S = 2000  # Budget: above this size, noise puts a constant share of the triangles before the true one
CURVE_CROWDING, MAX_CROWDING = 10, 100_000  # Budget: flat triangles crowd on one line of shapes, as more points' do
# Budget: each point keeps the candidates with the most entries. A seed needs only some points' partners among them.
SHORTEST_LIST, LONGEST_LIST, TARGETS_PER_CANDIDATE = 16, 100, 20
FULL_LISTS_UP_TO = 400  # Budget: targets, up to which the full tensor keeps every candidate
LOCAL_ROTATION = 30.0  # Tolerance: degrees that noise and deformation add to the rotation of one triangle or side
LOCAL_SCALE = 1.4  # Tolerance: the factor by which they change its size


class Comparison(NamedTuple):
    """Triangles of the source points ``patch``, seen at ``xy``, each to be paired with its s nearest in an index."""

    patch: Ints
    xy: Floats
    triangles: Ints  # (k, 3), numbered within the patch
    targets: TriangleIndex
    s: int
    n_candidates: int  # of each point
    n_seeds: int


def patches(scene: Scene) -> list[Ints]:
    """Source points around a known or the most central point, then each time around the farthest from those before."""
    if patches not in scene.derived:
        scene.derived[patches] = _find_patches(scene)
    return scene.derived[patches]


def _find_patches(scene: Scene) -> list[Ints]:
    source, size = scene.source, SMALL_PATCH if len(scene.target) > LARGE_TARGET else PATCH
    among = np.arange(len(source))
    if len(source) <= size * MAX_PATCH // PATCH:
        return [among]
    if len(source) > PATCH_CHOICES:
        among = scene.settings.rng().choice(len(source), PATCH_CHOICES, replace=False)
    if scene.guess is not None and scene.settings.max_shift is not None:
        is_reached = scene.odds(among, scene.target.tree.query(scene.guess[among], 1)[1][:, 0]) > 0
        if is_reached.any():
            among = among[is_reached]
    xy, squares = source.xy[among], np.full(len(among), np.inf)
    centres = [source.xy[scene.known[0][0]] if len(scene.pair.known) else xy[source.cloud.central(among)]]
    while len(centres) < min(MAX_PATCHES, 2 * len(source) // size):
        squares = np.minimum(squares, np.square(xy - centres[-1]).sum(axis=1))
        centres.append(xy[np.argmax(squares)])
    return [source.around(centre, size) for centre in centres]


def compare(scene: Scene, patch: Ints, size: Size, index: TriangleIndex, stretch: Floats | None = None) -> Comparison:
    """The triangles of a patch of the source, after the (d, d) ``stretch`` if there is one."""
    points, xy = scene.source, scene.source.xy.take(patch, axis=0)
    if stretch is not None:
        xy = xy @ stretch
    if stretch is not None or len(patch) < len(points):
        points = point_set(xy)
        patch, xy = patch[points.rows], xy[points.rows]
    triangles = local_triangles(points, size.neighbours)
    if len(triangles) > MAX_TRIANGLES:
        triangles = triangles[np.sort(scene.settings.rng().choice(len(triangles), MAX_TRIANGLES, replace=False))]
    n_candidates = min(max(SHORTEST_LIST, len(scene.target) // TARGETS_PER_CANDIDATE), LONGEST_LIST)
    return Comparison(patch, xy, triangles, index, _n_similar(scene, index, size), n_candidates, size.n_seeds)


def compare_fully(scene: Scene) -> Comparison:
    """For a solver whose answer is to stand by itself, and for the paper's random triangles."""
    source, settings, n_targets = scene.source, scene.settings, len(scene.target)
    everything, index = np.arange(len(source)), index_of_all(scene.target, settings, FULL)
    if settings.triangles == "random":
        require_entries(len(source) * n_targets, min(settings.s, len(index)))
        triangles = random_triangles(len(source), len(source) * n_targets, settings.rng())
        return Comparison(everything, source.xy, triangles, index, settings.s, MAX_CANDIDATES, FULL.n_seeds)
    n_candidates = LONGEST_LIST if n_targets > FULL_LISTS_UP_TO else MAX_CANDIDATES
    if settings.refine:
        return compare(scene, patches(scene)[0], FULL, index)._replace(n_candidates=n_candidates)
    triangles, s = local_triangles(source, FULL.neighbours), _n_similar(scene, index, FULL)
    return Comparison(everything, source.xy, triangles, index, s, n_candidates, FULL.n_seeds)


def tensor_of(scene: Scene, comparison: Comparison) -> Tensor:
    """One entry for each pair of similar triangles that the constraints allow, weighted by its pairs' prior odds."""
    settings, (patch, xy, triangles, index, s, n_candidates, _) = scene.settings, comparison
    n1, n2 = len(patch), len(scene.target)
    pairs = pair_triangles(xy, triangles, index, s, settings.n_threads)
    min_cosine = least_cosine(settings)
    if index.xy is scene.target.xy and (min_cosine > -1 or scene.rigid_scale):  # a stretched view hides both
        max_scale = LOCAL_SCALE if scene.rigid_scale else np.inf
        drop_forbidden(xy @ scene.upright * (scene.rigid_scale or 1), index.xy, *pairs, min_cosine, max_scale)
    if not scene.odds.is_even:
        scene.odds.weigh(patch[pairs.rows].astype(np.int32), *pairs[1:])
    require_memory(5 * n1 * n2, f"The votes of {n1:,} points for {n2:,}", "Use refine=True, or fewer points.")
    return assemble(pairs, (n1, n2), n_candidates, settings.n_threads)


def solve(scene: Scene, comparison: Comparison) -> Solved:
    """The solver's answer on the comparison's tensor."""
    tensor, options = tensor_of(scene, comparison), scene.settings.options
    problem = Problem(tensor, np.zeros(len(tensor.candidates)))
    relaxed = relax(problem, options)
    indices = round_to_indices(problem, relaxed.x, relaxed.pull, options.one_to_one)
    return Solved(comparison.patch, tensor, indices, relaxed.n_iter)


def least_cosine(settings: Settings) -> float:
    """Of the angle by which one side or triangle may be rotated. Below -1 if any will do."""
    if not settings.model.rotates:
        return np.cos(np.radians(LOCAL_ROTATION))
    if settings.max_rotation is None or settings.allow_reflection or settings.max_rotation + LOCAL_ROTATION >= 180:
        return -2.0
    return np.cos(np.radians(settings.max_rotation + LOCAL_ROTATION))


def index_for(scene: Scene, size: Size, patch: Ints) -> TriangleIndex:
    """Of the target's triangles. Under ``max_shift``, only of those within reach of a patch, if they are few."""
    reach = scene.settings.max_shift
    if scene.guess is not None and reach is not None:
        centre = scene.guess[patch].mean(axis=0)
        radius = np.linalg.norm(scene.guess[patch] - centre, axis=1).max() + reach / scene.target.unit
        near = scene.target.tree.ball(centre, radius)
        if 3 <= len(near) < len(scene.target) / 2:
            return index_of_view(scene, near.astype(np.intp), size)
    return index_of_all(scene.target, scene.settings, size)


def index_of_view(scene: Scene, targets: Ints, size: Size, stretch: Floats | None = None) -> TriangleIndex:
    """Of the triangles that some targets form among themselves, after the (d, d) ``stretch`` if there is one."""
    xy = scene.target.xy if stretch is None else scene.target.xy @ stretch
    view = point_set(xy[targets], scene.settings.n_threads)
    triangles = targets[view.rows][local_triangles(view, size.target_neighbours, scene.settings.n_threads)]
    return index_of(xy, triangles.astype(np.int32), scene.settings)


def index_of_all(target: PointSet, settings: Settings, size: Size) -> TriangleIndex:
    """Of all the target's local triangles. It is kept with the target, which may serve many sources."""
    k = size.target_neighbours
    if settings.triangles == "random":
        k = len(target)
    elif len(target) > LARGE_TARGET:
        k = NARROW.target_neighbours
    recipe = k, settings.features, settings.allow_reflection
    if recipe not in target.derived:
        target.derived[recipe] = index_of(target.xy, local_triangles(target, k, settings.n_threads), settings)
    return target.derived[recipe]


def index_of(xy: Floats, triangles: Ints, settings: Settings) -> TriangleIndex:
    return TriangleIndex(
        xy, triangles, features=settings.features, mirror=settings.allow_reflection, n_threads=settings.n_threads
    )


def _n_similar(scene: Scene, index: TriangleIndex, size: Size) -> int:
    """How many target triangles each source triangle is paired with: ``s``, scaled to how crowded their shapes are."""
    crowding = min(len(scene.target), len(index.vertices))
    if index.along_curve:
        crowding = max(crowding, min(CURVE_CROWDING * crowding, MAX_CROWDING))
    if not index.handed:  # a triangle and its mirror image share a place
        crowding *= 2
    share = (1 if len(scene.target) > LARGE_TARGET else size.share) * max(crowding / TARGETS_PER_S, 1)
    return ceil(share * min(scene.settings.s, len(index) / share))
