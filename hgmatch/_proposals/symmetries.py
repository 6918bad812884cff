"""Proposals that test the best hypothesis against its alternatives: its shifted, rotated and completed copies.

In a repeated structure these are the other answers. Elsewhere they show what a wrong answer can score on these sets.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice
from math import log
from typing import NamedTuple

import numpy as np

from .._core.candidates.pair_odds import PairOdds
from .._core.inference.hypothesis import Hypothesis
from .._core.linalg.small_matrices import eigen
from .._core.proposals.neighbourhoods import choose_neighbourhood
from .._core.spatial.frame import scatter
from .._inputs.scene import Scene
from .._refine.diagnostics import REGULAR, evenness, local_inlier_share
from .._refine.propagation import MAX_REGION, REGION
from .._refine.seeds import Seeds, Start
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints
from .pose_scoring import Poses, Regime, partners_under, rank_of_side, score_poses
from .proposal import MAX_SEEDS, Proposal, State
from .triangle_tensors import CHEAPEST, index_of_all

NOTICING_SIZE, TELLING_SIZE = 16, 96  # Budget: points enough to notice a copy, and to tell copies apart by their holes
NEARBY = 32  # Budget: targets around a place, which reach a few steps of any repeated structure
EVERYWHERE_UP_TO = 3000  # Budget: in a larger target, an index of triangles finds the likely places of a copy
LOOKALIKES, MAX_LOOKALIKES = 24, 500  # Budget: the fewest and the most that it looks up for each triangle
MAX_SPANNED = 32  # Budget: targets within a base's side, or twice that in space. A copy's base spans about ten
MAX_ANCHORS = 30_000  # Budget
POSES_PER_ANCHOR = 24  # Budget: those of a cube
# Budget: sampling is repeated on up to so many bases, until all are so unlikely to have lacked a partner.
MAX_BASES, ALL_BASES_FAIL = 5, 0.02
N_CENTRED, N_BEST, N_ALIGNED, N_NEAREST = 5, 4, 4, 6  # Budget: copies that are refined, in each order of promise

LEAST_NOISE_IF_RIGID, LEAST_NOISE_IF_NOT = 1e-4, 0.01  # Tolerance, in gaps: whole pixels can fit a similarity exactly
MOST_NOISE = 0.2  # Tolerance, in gaps: under more, poses cannot be told apart
COPY_SHARE_RANGE = 0.25, 0.85  # Prior: of the points with a partner; with more, one early hole would end a pose
SHAPE_NOISE = 5.0  # Tolerance, per gap of noise: how far it moves the shape of a triangle of nearest neighbours
COPY_STRETCH = 0.04  # Prior: that a tilt or a deformation adds between one place and the next
BASE_IN_NOISE = 12.0  # Tolerance: the length of a base that fixes a direction within a tenth
COPY = 0.5  # Tolerance: the share of the best pose's score that makes a copy,
NO_ACCIDENT = 20.0  # Tolerance: or a score that none of thousands of poses reaches among targets that lie at random
MOST_ALONG_CURVE = 0.9  # Tolerance: the share of its score that any pose along the same curve gets, at most
ABOVE_CHANCE = 2.0  # Tolerance: in a small, irregular target, also so much more than the best of those poses
SAME_ROTATION = 0.25  # Tolerance: linear parts whose entries differ by less, relative to their size
DECOY_SHIFT, DECOY_NOISES = 1.5, 3.0  # Tolerance: spacings plus noise levels, by which every point loses its partner


class _Sample(NamedTuple):
    """The poses of some source ``points``, seen at ``xy``. ``linear`` (k, d, d) acts on the source's row vectors."""

    points: Ints
    xy: Floats
    poses: Poses
    linear: Floats
    noise: float


def decoys(state: State) -> Iterator[Proposal]:
    """The best hypothesis on one region, shifted each way along its two widest axes until no match is left."""
    best, source, points = state.best, state.scene.source, state.best.points
    if len(points) > REGION and state.propagation.has_regions:
        middle = source.xy[best.matches.sources[best.n_matches // 2]]
        points = np.intersect1d(source.around(middle, REGION), points)
    if len(points) >= 3:
        predicted = best.predict(points)
        length = best.noise * (DECOY_SHIFT / best.relative_noise + DECOY_NOISES)
        first, second = eigen(scatter(predicted - predicted.mean(axis=0)))[1].T[:2]
        goals = predicted + length * np.array([first, -first, second, -second])[:, None]
        start = Start(best.relative_noise, best.nonrigidity, best.nonrigidity, gate=np.inf)
        yield Proposal([Seeds.at(points, goals, start)])


def half_turn(state: State) -> Iterator[Proposal]:
    """The best hypothesis rotated by 180 degrees, which fits any flat lattice, even where noise hides its copies."""
    best, scene = state.best, state.scene
    if scene.dims == 2 and scene.settings.model.rotates and evenness(scene.target, 2) > REGULAR:
        seeds = Seeds.at(best.points, -best.predicted[None], Start.like(best))
        yield Proposal([seeds], state.propagation.on(best.points))


def copies(state: State) -> Iterator[Proposal]:
    """Other poses under which a piece of the source fits about as well. Nothing if the target does not repeat itself.

    A lattice has too many to refine, so a few are taken in each of four orders of promise: each rotation that fits,
    with centre on centre; how well the piece fits; how well the outlines of the sets would then agree; and nearness
    to the best hypothesis, which lets the search walk from copy to copy.
    """
    scene, best, d = state.scene, state.best, state.scene.source.xy.shape[1]
    if d > 3:
        return
    middle = scene.source.cloud.central(best.matches.sources)
    first, regime = int(best.matches.sources[middle]), _regime(scene, best, best.matches.targets[middle])
    if regime.noise > MOST_NOISE:
        return
    rank = int(min(max((BASE_IN_NOISE * best.relative_noise) ** d * d / 2, 1), 4 * d))
    far = scene.derived.get(copies)  # these poses serve every later hypothesis too
    if far is None:
        if not _repeats(scene, best, first, rank, regime):
            return
        far = scene.derived[copies] = list(_sample_everywhere(scene, best, rank, regime))
    among = _nearest(scene, best.points, first)
    points = choose_neighbourhood(scene.source.cloud, first, rank, TELLING_SIZE, regime.n_base, among)
    xy = best.predict(points)
    samples = [_sample(scene, points, xy, regime, scene.target.around(xy[0], NEARBY)), *far]

    places = np.concatenate([_places(number, np.arange(len(each.linear))) for number, each in enumerate(samples)])
    scores = np.concatenate([each.poses.scores for each in samples])
    misalignment, distance = np.hstack([_misfits(scene, best, each) for each in samples])
    fits = scores >= COPY * scores.max(initial=0)
    orders = [
        (*_centred(scene, far[0]), N_CENTRED),
        (samples, places[np.argsort(-scores, kind="stable")], N_BEST),
        (samples, places[fits][np.argsort(misalignment[fits], kind="stable")], N_ALIGNED),
        (samples, places[fits][np.argsort(distance[fits], kind="stable")], N_NEAREST),
    ]
    starts = (Start.like(best),)
    yield Proposal([Seeds(*_matches(scene, own, order), starts, None, count, best) for own, order, count in orders])


def _regime(scene: Scene, best: Hypothesis, target: int) -> Regime:
    """What a hypothesis has learned about the pair, near one of its targets."""
    d = scene.source.xy.shape[1]
    noise = best.noise * scene.target.density(d)[target] ** (1 / d)
    share = min(max(local_inlier_share(scene.source, best.matches.sources), COPY_SHARE_RANGE[0]), COPY_SHARE_RANGE[1])
    n_base = d if scene.settings.model.rotates else 1
    if best.nonrigidity:
        return Regime(n_base, max(noise, LEAST_NOISE_IF_NOT), share, COPY_STRETCH, scale=1)
    return Regime(n_base, max(noise, LEAST_NOISE_IF_RIGID), share, scale=1)


def _repeats(scene: Scene, best: Hypothesis, first: int, rank: int, regime: Regime) -> bool:
    """Whether a few matches around the source point ``first`` fit elsewhere too.

    The more holes a lattice has, the less a copy scores on each point, and the more points it takes to notice one.
    """
    target = scene.target
    if scene.pair.kinds:  # labels hide the copies from so few points
        scene = replace(scene, odds=PairOdds())
    among = _nearest(scene, best.matches.sources, first)
    size = min(round(NOTICING_SIZE * (COPY_SHARE_RANGE[1] / regime.share) ** 2), TELLING_SIZE)
    points = choose_neighbourhood(scene.source.cloud, first, rank, size, regime.n_base, among)
    if len(points) < NOTICING_SIZE:
        points = np.r_[points, np.setdiff1d(_nearest(scene, best.points, first), points)][:NOTICING_SIZE]
    xy = best.predict(points)
    anchors = _likely_anchors(scene, best, xy, regime.noise)
    poses = score_poses(scene, points, xy, regime, anchors, per_anchor=2, is_screened=len(target) > MAX_REGION)
    enough = _score_of_copy(scene, best, poses, len(points))
    fitting = (poses.scores >= enough).nonzero()[0]
    if len(fitting) < 2:
        return False
    partners = partners_under(scene, points, xy, poses.take(fitting).best(LOOKALIKES), regime.noise + regime.stretch)
    return min(best.shares_held(np.broadcast_to(points, partners.shape), partners), default=1) < COPY


def _score_of_copy(scene: Scene, best: Hypothesis, poses: Poses, n_points: int) -> float:
    """The score from which a pose of so many points is a copy of the best, and neither an accident nor a slide."""
    highest = poses.scores.max(initial=0)
    share_along_curve = min(best.thinness * best.n_matches / max(best.log_bayes_factor, 1), MOST_ALONG_CURVE)
    along_curve = min(share_along_curve * highest, best.thinness * n_points)
    enough = along_curve + min(COPY * (highest - along_curve), NO_ACCIDENT)
    if len(scene.target) > MAX_REGION or evenness(scene.target, scene.dims) > REGULAR:
        return enough  # a noisy lattice scores no more than chance may
    return max(enough, log(1 + poses.work) + ABOVE_CHANCE)


def _likely_anchors(scene: Scene, best: Hypothesis, xy: Floats, noise: float) -> Ints:
    """All targets or, if they are many, those near a neighbourhood at ``xy`` and those in triangles like its smallest.

    With a ``noise`` in gaps, the share of all triangles that are as like a given one as its copy grows as its square.
    """
    target = scene.target
    if len(target) <= EVERYWHERE_UP_TO:
        return np.arange(len(target))
    anchors = target.around(xy[0], NEARBY)
    if scene.settings.max_shift is not None or (scene.guess is not None and best.log_prior > 0):
        return anchors  # the user's guess has chosen among far copies, and may have spared the search an index
    index = index_of_all(target, scene.settings, CHEAPEST)
    nearest = np.argsort(np.square(xy - xy[0]).sum(axis=1), kind="stable")[1:4]
    triangles = np.array([(0, *others) for others in combinations(nearest, 2)], np.int32)
    count = min(LOOKALIKES + round(len(index) * (SHAPE_NOISE * noise) ** 2), MAX_LOOKALIKES)
    return np.union1d(anchors, index.query(xy, triangles, count)[1])


def _sample_everywhere(scene: Scene, best: Hypothesis, rank: int, regime: Regime) -> Iterator[_Sample]:
    """Poses of the source as it is, since the hypothesis may have sheared it onto the lattice.

    Neighbourhoods among its matches are tried on the whole target, and central ones on the target's centre.
    """
    source, target, (sources, targets, _) = scene.source, scene.target, best.matches
    origin = np.zeros(source.xy.shape[1])
    scale = fit_similarity(source.xy[sources], target.xy[targets], may_mirror=True).scale.item()
    n_bases = min(round(log(ALL_BASES_FAIL) / log(1 - regime.share**regime.n_base)), MAX_BASES, len(source))
    everywhere, centre = target.around(target.xy[targets].mean(axis=0), MAX_ANCHORS), target.around(origin, NEARBY)
    for matched, central in source.tree.query(np.array([source.xy[sources].mean(axis=0), origin]), n_bases)[1].T:
        tries = [(matched, regime.n_base, everywhere), (central, regime.n_base, centre)]
        if len(origin) == 2 and scene.settings.model.stretches:
            tries.append((central, 3, centre))
        for first, n_base, anchors in tries:
            points = choose_neighbourhood(source.cloud, first, rank, TELLING_SIZE, n_base)
            most_rank = min(4 * rank_of_side(scene, points) + 4, MAX_SPANNED * (len(origin) - 1))
            own = regime._replace(n_base=n_base, most_rank=most_rank, scale=1 if scene.rigid_scale else 0)
            yield _sample(scene, points, source.xy[points] @ scene.upright * scale, own, anchors)


def _sample(scene: Scene, points: Ints, xy: Floats, regime: Regime, anchors: Ints) -> _Sample:
    per_anchor = POSES_PER_ANCHOR if len(anchors) <= NEARBY else 2
    poses = score_poses(
        scene, points, xy, regime, anchors, per_anchor=per_anchor, is_screened=len(anchors) > MAX_REGION
    )
    n_copies = int(np.count_nonzero(poses.scores >= COPY * poses.scores.max(initial=0)))
    poses, own = poses.best(max(n_copies, LOOKALIKES)), scene.source.xy[points]
    view = np.linalg.lstsq(own - own[0], xy - xy[0], rcond=None)[0]
    return _Sample(points, xy, poses, view @ poses.maps[:, 1:], regime.noise + regime.stretch)


def _misfits(scene: Scene, best: Hypothesis, sample: _Sample) -> Floats:
    """(2, k): how far each pose leaves the sets' centres and second moments apart, and how far it is from the best."""
    source, target, linear = scene.source, scene.target, sample.linear
    centres = sample.poses.maps[:, 0] - source.xy[sample.points[0]] @ linear
    moments = linear.swapaxes(1, 2) * np.square(source.widths) @ linear - np.diag(np.square(target.widths))
    outlines = np.square(centres).sum(axis=1) + np.maximum(np.square(moments).sum(axis=(1, 2)) - sample.noise**2, 0)
    some = best.points[:: len(best.points) // NEARBY + 1]
    distances = np.square(centres[:, None] + source.xy[some] @ linear - best.predict(some)).sum(axis=(1, 2))
    return np.array([outlines, distances])


def _centred(scene: Scene, sample: _Sample) -> tuple[list[_Sample], Ints]:
    """One pose for each rotation, moved so that the sets' centres meet. Under noise, sampling may have missed that."""
    if not len(sample.linear):
        return [], np.empty((0, 2), np.intp)
    rotations = np.round(sample.linear / np.linalg.norm(sample.linear[0]) / SAME_ROTATION)
    maps = sample.poses.maps.copy()
    maps[:, 0] = scene.source.xy[sample.points[0]] @ sample.linear
    moved = sample._replace(poses=sample.poses._replace(maps=maps), noise=max(sample.noise, MOST_NOISE / 2))
    return [moved], _places(0, np.sort(np.unique(rotations, axis=0, return_index=True)[1]))


def _places(number: int, poses: Ints) -> Ints:
    """(k, 2) rows that name some poses: the number of their sample, and their own within it."""
    return np.column_stack([np.full(len(poses), number), poses])


def _matches(scene: Scene, samples: list[_Sample], places: Ints) -> tuple[Ints, Ints]:
    """The sources and the targets of one seed for each of the first poses in ``places`` that the user allows."""
    if scene.settings.max_rotation is not None:
        factors = (np.linalg.svd(samples[number].linear[pose]) for number, pose in places)
        allowed = (row for row, (left, _, right) in enumerate(factors) if scene.allows(left @ right))
        places = places[list(islice(allowed, MAX_SEEDS))]
    places = places[:MAX_SEEDS]
    sources, targets = np.full((2, len(places), TELLING_SIZE), -1)
    for number, (points, xy, poses, _, noise) in enumerate(samples):
        if len(rows := np.flatnonzero(places[:, 0] == number)):
            sources[rows, : len(points)] = points
            targets[rows, : len(points)] = partners_under(scene, points, xy, poses.take(places[rows, 1]), noise)
    kept = np.count_nonzero(targets >= 0, axis=1) >= 3
    return sources[kept], targets[kept]


def _nearest(scene: Scene, points: Ints, first: int) -> Ints:
    """Those of some ascending source points that are nearest to ``first``, enough for a neighbourhood."""
    if len(points) <= TELLING_SIZE:
        return points
    squares = np.square(scene.source.xy[points] - scene.source.xy[first]).sum(axis=1)
    return points[np.sort(np.argpartition(squares, TELLING_SIZE)[:TELLING_SIZE])]
