"""Proposals from pose sampling: the poses of a source neighbourhood that score above chance become seeds.

`pose_scoring` scores one neighbourhood. This file chooses the neighbourhoods, and what to assume about each.
"""

from collections.abc import Iterator
from itertools import chain, product
from math import log
from typing import NamedTuple

import numpy as np

from .._core.proposals.neighbourhoods import choose_neighbourhood
from .._inputs.scene import Scene
from .._refine.seeds import Seeds
from .._support.types import Floats, Ints
from .pose_scoring import Poses, Regime, partners_under, rank_of_side, score_poses
from .proposal import FROM_POSE, FROM_TRIANGLES, LOOSEN, SIMILARITY, Proposal, State, affordable_seeds
from .triangle_tensors import LARGE_TARGET, NARROW, index_of_all, patches

# Prior: levels of noise, in gaps between targets. Each serves up to about half as much again.
VERY_PRECISE, PRECISE_POSE, MODERATE, NOISY = 0.003, 0.025, 0.08, 0.13
LEAST_STATED_NOISE = 1e-6  # Tolerance, in gaps: the least that the user's ``noise`` makes of them
DENSER = 3.0  # Prior: a base's side may span this many times more targets, or fewer, than the densities suggest
LIKELY_DENSER = 2.0  # Prior: but seldom by more than this
POSE_STARTS = SIMILARITY._replace(max_misfit=FROM_TRIANGLES.noise), FROM_POSE._replace(per_misfit=LOOSEN)

NEAR_ANCHORS = 200  # Budget: targets around a rough guess, or around the centre
MAX_RANK = 4000  # Budget: targets within a side's length
SHORT_SIDE = 0.45  # Budget, in spacings: a shorter side spans fewer targets and so costs less, but fixes no direction
FEW_POINTS, MANY_POINTS = 16, 64  # Budget: of a neighbourhood: enough where each says much, and where each says little
MAX_FIRSTS, CENTRAL_FIRSTS = 300, 20  # Budget: source points that begin neighbourhoods: anywhere, and at the centre
PASSES = 3  # Budget: over those, each time with the next neighbour in the base
N_INDEXED, INDEXED_GROWTH = 18, 1.25  # Budget: each looks at so many times more triangles; all cost as much as a tensor
INDEXED_SHARE = 5e-7  # Budget: of the index, for each unit of s: at the default, it holds a triangle with noise of 1%
# Budget: a regime may take so many look-ups: for each pair of points, levelling off at a limit, and for each target.
WORK_PER_PAIR, MOST_WORK, WORK_PER_TARGET = 40, 1_300_000, 60
# Budget: where the density is uneven, an anchor can take many more look-ups than this. A plan that would then afford
# fewer than so many bases leaves out the last anchors instead, which are the least likely.
MOST_PER_ANCHOR, FEWEST_BASES = 1000, 8
N_RATIOS = 3  # Budget: ratios of the densities that are tried, in steps of DENSER squared
SETUP_WORK, REFINEMENT_WORK = 5000, 100_000  # Budget: the look-ups that take as long as those steps
N_ROUNDS = 8  # Budget: the work is done in so many rounds, between which the other sources have their turn
POSES_KEPT, POSES_REFINED = 12, 4  # Budget: of each neighbourhood

FEW_WITNESSES = 2  # Tolerance: so few points beside the base cannot lift a pose above chance, but refinement may
AHEAD = 4.0  # Tolerance: of the last pose kept. The best of many chance scores is ahead of it by about 3
BEYOND_DOUBT = 25.0  # Tolerance: a score so far above chance needs no further anchors


class Plan(NamedTuple):
    """How to sample under one regime."""

    regime: Regime
    rank: int  # of the neighbour that ends the base's first side
    size: int  # of the neighbourhood
    effort: float  # its share of the work
    ratio: float = 1.0  # how many times denser the target may be
    spread: float = DENSER  # the factor by which the base's side may span more targets, or fewer
    is_central: bool = False  # whether both sets are taken to show the same field, so that their centres match


def from_shifts(state: State) -> Iterator[Proposal]:
    """Where the rotation and the scale are roughly known, one point fixes a pose."""
    scene, settings, source = state.scene, state.scene.settings, state.scene.source
    if source.xy.shape[1] > 3 or (scene.guess is None and settings.model.rotates):
        return
    upright = scene.guess if scene.guess is not None else source.xy @ scene.upright * (scene.rigid_scale or 1)
    is_rough = scene.guess is not None and settings.max_shift is None
    for number, first in enumerate(_first_points(scene)):
        points = choose_neighbourhood(source.cloud, first, 1, MANY_POINTS, 1)
        anchors = scene.target.around(upright[first], NEAR_ANCHORS if is_rough else len(scene.target))
        regime = Regime(1, PRECISE_POSE if number % 2 else NOISY, 0.7, 0.03 if settings.model.rotates else 0)
        poses = score_poses(scene, points, upright[points], regime, anchors)
        yield _propose(scene, points, upright[points], regime, poses)


def from_indexed_poses(state: State) -> Iterator[Proposal]:
    """Against a large target, verify only the poses of the triangles that are most like a neighbourhood's base.

    A precise triangle's partner is among a small share of the index, so a few of them cost far less than a tensor of
    all the patch's triangles, each with enough neighbours for any noise.
    """
    scene, settings, source, d = state.scene, state.scene.settings, state.scene.source, state.scene.source.xy.shape[1]
    if len(scene.target) <= LARGE_TARGET or not settings.model.rotates or settings.max_shift is not None:
        return
    index, patch = index_of_all(scene.target, settings, NARROW), patches(scene)[0]
    if d > 3 or scene.dims < d or index.along_curve or len(patch) <= d + FEW_WITNESSES:
        return
    count = min(INDEXED_SHARE * settings.s * len(index) * (1 if index.handed else 2), len(index))
    if len(patch) == len(source):  # at the rim, triangles are large for lack of points that the target has
        patch = source.around(np.zeros(d), max(len(patch) // 2, N_INDEXED))
    # Large triangles suffer least from noise.
    firsts = patch[np.argsort(-source.distances[patch, min(3, len(source) - 2)], kind="stable")]
    regime = Regime(d, 2 * PRECISE_POSE, 0.8, 0.02, scale=scene.rigid_scale or 0)
    for number, first in enumerate(firsts[:N_INDEXED]):
        points = choose_neighbourhood(source.cloud, first, d + 1, 2 * FEW_POINTS, 3)
        corners = points[None, :3].astype(np.int32)
        distances, alike = index.query(source.xy, corners, int(count * INDEXED_GROWTH**number) + 1)
        order = np.argmax(corners[0] == points[:d, None], axis=1)  # the query has sorted the corners
        anchors, xy = alike[np.argsort(distances[0], kind="stable")][:, order], source.xy[points] @ scene.upright
        poses = score_poses(scene, points, xy, regime, anchors, enough=log(len(index)) + BEYOND_DOUBT)
        if poses.scores.max(initial=0) > log(len(index)) + BEYOND_DOUBT / 2:
            yield _propose(scene, points, xy, regime, poses)


def from_sampled_poses(state: State) -> Iterator[Proposal]:
    """Sample under each regime that `_plans` lists, always under the one that has had the least of its work."""
    scene = state.scene
    n1, n2, d = len(scene.source), len(scene.target), scene.source.xy.shape[1]
    if d > 3 or scene.dims < 2 or n1 < d or not scene.settings.model.rotates:
        return
    plans, budget = _plans(scene), 1 / (1 / (WORK_PER_PAIR * n1 * n2) + 1 / MOST_WORK) + WORK_PER_TARGET * n2
    bases = [product(range(PASSES), _first_points_for(scene, plan)) for plan in plans]
    spent, round_end = [0.0] * len(plans), budget / N_ROUNDS
    while min(spent) < budget:
        number = spent.index(min(spent))
        plan, base = plans[number], next(bases[number], None)
        if base is None:
            spent[number] = np.inf
            continue
        proposal, work = _sample(scene, plan, base[1], plan.rank + base[0], plan.effort * budget)
        spent[number] += (work + SETUP_WORK) / plan.effort
        if proposal.batches:
            spent[number] += REFINEMENT_WORK / plan.effort
        if proposal.batches or min(spent) > round_end:
            round_end = min(spent) + budget / N_ROUNDS
            yield proposal


def _plans(scene: Scene) -> list[Plan]:
    """For heavy noise, a far denser target, few points in common, and a strong affine part."""
    n1, n2, d = len(scene.source), len(scene.target), scene.source.xy.shape[1]
    precise = PRECISE_POSE
    if scene.settings.noise is not None and not scene.swapped:
        gap = np.median(scene.target.density(d)) ** (-1 / d) * scene.target.unit
        precise = float(np.clip(scene.settings.noise / gap, LEAST_STATED_NOISE, PRECISE_POSE))

    # A short base spans few targets, so it has few poses; the points after it soon fix the direction. But among many
    # targets a pose must score far higher, and in the plane the side to the nearest neighbour is then too short.
    is_large = n2 > NEAR_ANCHORS
    rank, spread = (3 if d == 2 and is_large else 1), (LIKELY_DENSER if is_large else DENSER)
    usual = Plan(Regime(d, MODERATE, 0.5, 0.03), rank, 3 * MANY_POINTS // 2, effort=2 * (d - 1), spread=spread)
    plans = [
        usual,
        Plan(Regime(d, 2 * PRECISE_POSE, 0.6, 0.1), rank, MANY_POINTS, effort=d - 1),
        Plan(Regime(d, NOISY, 0.75, 0.02), 6, MANY_POINTS, effort=0.6, is_central=is_large),
        # Where a third of the points are in common, each further corner of the base makes a good one three times rarer.
        Plan(Regime(d, PRECISE_POSE, 0.17), 1, 2 * MANY_POINTS, effort=3 ** (d - 1)),
    ]
    if n2 > 2 * NEAR_ANCHORS:
        plans.append(usual._replace(effort=(d - 1) / 2, is_central=True))
    if d == 2 and scene.settings.model.stretches:
        plans.append(Plan(Regime(3, 2 * PRECISE_POSE, 0.8), 2, 2 * FEW_POINTS, effort=0.6, ratio=1.5))
    ratio = n2 / n1
    for _ in range(N_RATIOS):  # the source's field may also be the smaller one
        if ratio > DENSER:
            for noise in sorted({precise, min(precise, VERY_PRECISE)}, reverse=True):
                plans.append(Plan(Regime(d, noise, 0.8), 1, FEW_POINTS, 1.5 * (d - 1), ratio))
        ratio /= DENSER**2
    return plans


def _sample(scene: Scene, plan: Plan, first: int, rank: int, max_work: float) -> tuple[Proposal, int]:
    """The proposal of the neighbourhood whose base joins ``first`` to its neighbour of that rank, and the work."""
    source, target, d = scene.source, scene.target, scene.source.xy.shape[1]
    n_base = plan.regime.n_base
    points = choose_neighbourhood(source.cloud, first, rank, plan.size, n_base, is_tight=n_base > d)
    xy, spanned = source.xy.take(points, axis=0) @ scene.upright, rank_of_side(scene, points)
    most = min(plan.spread * plan.ratio * spanned + 1, MAX_RANK)
    regime = plan.regime._replace(least_rank=spanned / plan.spread, most_rank=most, scale=scene.rigid_scale or 0)
    anchors = target.around(np.zeros(d), NEAR_ANCHORS if plan.is_central else len(target))
    if len(target) > NEAR_ANCHORS:  # if the sets show the same field, a partner is as far from the centre as its point
        anchors = anchors[np.argsort(np.abs(target.radii[anchors] - source.radii[points[0]]), kind="stable")]
    enough = log(len(target) * most) + BEYOND_DOUBT
    max_work = min(max_work, max(MOST_PER_ANCHOR * plan.ratio * len(anchors), max_work / FEWEST_BASES))
    poses = score_poses(scene, points, xy, regime, anchors, enough=enough, max_work=max_work, is_screened=True)
    return _propose(scene, points, xy, regime, poses), poses.work


def _first_points(scene: Scene, order: Ints | None = None) -> Iterator[int]:
    """Source points to begin neighbourhoods at: two known ones, then those in ``order`` or a random sample."""
    if order is None:
        order = _random_points(scene)
    return iter(dict.fromkeys(chain(scene.known[0][:2].tolist(), order.tolist())))


def _random_points(scene: Scene) -> Ints:
    return scene.settings.rng().choice(len(scene.source), min(len(scene.source), MAX_FIRSTS), replace=False)


def _first_points_for(scene: Scene, plan: Plan) -> Iterator[int]:
    """As `_first_points`, with those first whose bases serve the plan best."""
    source, d = scene.source, scene.source.xy.shape[1]
    if plan.is_central:
        return iter(source.tree.query(np.zeros((1, d)), min(len(source), CENTRAL_FIRSTS))[1][0].tolist())
    order = _random_points(scene)
    if plan.rank == 1 and plan.regime.noise <= PRECISE_POSE:
        misfit = np.abs(np.log(source.distances[order, 0] / (SHORT_SIDE * source.spacing)))
        order = order[np.argsort(misfit, kind="stable")]
        nearest = source.neighbours[order, 0]
        order = order[(source.neighbours[nearest, 0] != order) | (nearest > order)]  # each pair once
    elif plan.regime.n_base > d:  # the cost grows as the fourth power of the base's size
        order = order[np.argsort(_looseness(source.xy, order, source.neighbours[order]), kind="stable")]
    return _first_points(scene, order)


def _looseness(xy: Floats, firsts: Ints, neighbours: Ints) -> Floats:
    """Of the triangle that each point forms with its two nearest neighbours: least if it is small and not flat."""
    one, two = (xy[neighbours[:, rank]] - xy[firsts] for rank in (0, 1))
    longest = np.square([one, two, one - two]).sum(axis=2).max(axis=0)
    return longest**2 / np.maximum(np.abs(one[:, 0] * two[:, 1] - one[:, 1] * two[:, 0]), 1e-300)


def _propose(scene: Scene, points: Ints, xy: Floats, regime: Regime, poses: Poses) -> Proposal:
    """The matches under the poses that do better than the best of so many would by chance, the best first."""
    chance = log(1 + poses.work) - 1
    is_judged = len(points) > regime.n_base + FEW_WITNESSES and len(poses.scores) >= POSES_KEPT
    if is_judged and poses.scores.max() <= chance:
        return Proposal()
    poses = poses.best(POSES_KEPT)
    if is_judged:
        enough = max(chance, min(poses.scores[-1] + AHEAD, chance + BEYOND_DOUBT))
        poses = poses.take(np.flatnonzero(poses.scores > enough))
    targets = partners_under(scene, points, xy, poses, regime.noise)
    targets = targets[np.count_nonzero(targets >= 0, axis=1) >= 3]
    if not len(targets):
        return Proposal()
    count = affordable_seeds(scene, POSES_REFINED)
    return Proposal([Seeds(points[None].repeat(len(targets), 0), targets, POSE_STARTS, count=count)])
