"""Where the rivals of a leading hypothesis may be: its shifted, turned and completed copies.

In a repeated pattern they are the other answers. Elsewhere they show what chance can earn on these very sets.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from .._candidates.poses import Poses, Terms, choose_probe, lay, partners_under, rank_of_side
from .._growth.hypothesis import Hypothesis, Seed, Start
from .._growth.local import company
from .._growth.seeds import Group
from .._inputs.scene import Scene
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints

FIRST_PROBE, PATTERN_PROBE = 16, 96  # points: enough to notice a copy, and to tell copies apart by their holes
NEAR = 32  # targets around the leader's place and the target's centre, which reach a few steps of any pattern
EVERYWHERE_UP_TO = 3000  # a larger target is probed everywhere only if it repeats itself nearby
MAX_ANCHORS = 30_000
NOISE_RANGE = 0.01, 0.2  # in gaps: the least that a probe allows for, and the most at which it tells poses apart
BASE_IN_NOISE = 12.0  # the length of a base that fixes a direction within a tenth
STRETCH = 0.04  # that a slant or a bend adds between one place and the next
COPY = 0.5  # the share of the best pose's score that makes a copy
TURNS = 24  # poses per anchor: those of a cube
BY_SCORE, BY_OUTLINE, BY_NEARNESS = 4, 6, 6  # copies of each sort that are grown
N_DECOYS, DECOY_SHIFT, DECOY_NOISES = 4, 1.5, 3.0  # shifted by so many spacings and so many times the noise
LOOKALIKES = 24


def copies(scene: Scene, leader: Hypothesis) -> list[Iterator[Group]]:
    """Places where a piece of the source fits as well as under the leader, in three orders of promise.

    They are: by how well the piece fits, by how well the outlines of the sets would then agree, and by nearness to the
    leader. There are none where the target does not repeat itself.
    """
    source, target, d = scene.source, scene.target, scene.source.xy.shape[1]
    sources, targets, _ = leader.sure
    if d > 3 or len(sources) < 3:
        return []
    xy = source.xy[sources]
    middle = np.argmin(np.square(xy - xy.mean(axis=0)).sum(axis=1))
    first, gap = int(sources[middle]), target.density(d)[targets[middle]] ** (-1 / d)
    if (noise := max(leader.noise / gap, NOISE_RANGE[0])) > NOISE_RANGE[1]:
        return []
    rank = int(np.clip((BASE_IN_NOISE * leader.relative_noise) ** d * d / 2, 1, 4 * d))
    n_base, share = d if scene.settings.model.turns else 1, float(np.clip(company(source, sources), 0.25, 0.95))
    terms = Terms(n_base, noise, share, STRETCH * bool(leader.flex), scale=1)

    probe = choose_probe(scene, first, rank, FIRST_PROBE, n_base, _nearest(sources, xy, middle, FIRST_PROBE))
    anchors = np.arange(len(target)) if len(target) <= EVERYWHERE_UP_TO else _likely_anchors(scene, probe, leader)
    seen = leader.expected_of(probe)
    poses = lay(scene, probe, seen, terms, anchors, 2)
    poses = poses.take(np.flatnonzero(poses.scores >= COPY * poses.scores.max(initial=0))).best(LOOKALIKES)
    if len(poses.scores) < 2 or all(
        leader.holds(probe, own).mean() > COPY for own in partners_under(scene, probe, seen, poses, noise)
    ):
        return []
    return _in_pattern(scene, leader, first, rank, terms)


def _in_pattern(scene: Scene, leader: Hypothesis, first: int, rank: int, terms: Terms) -> list[Iterator[Group]]:
    source, target, d = scene.source, scene.target, scene.source.xy.shape[1]
    sources, targets, _ = leader.sure
    scale = fit_similarity(source.xy[sources], target.xy[targets], may_mirror=True).scale.item()
    own = leader.expected_of(np.array([first]))[0]
    found = []

    def probe_from(first: int, anchors: Ints, terms: Terms, as_led: bool = False) -> None:
        among = _nearest(leader.points, source.xy[leader.points], leader.points.searchsorted(first), PATTERN_PROBE)
        probe = choose_probe(scene, first, rank, PATTERN_PROBE, terms.n_base, among if as_led else None)
        xy = leader.expected_of(probe) if as_led else source.xy[probe] @ scene.upright * scale
        if not terms.scale:
            terms = terms._replace(most_rank=4 * rank_of_side(scene, probe) + 4)
        poses = lay(scene, probe, xy, terms, anchors, TURNS if len(anchors) <= 2 * NEAR else 2)
        found.append((probe, xy, poses))

    centre = int(source.around(np.zeros(d), 1)[0])
    free = terms if scene.rigid_scale else terms._replace(scale=0)
    probe_from(first, target.around(own, NEAR), terms, as_led=True)
    probe_from(first, target.around(own, MAX_ANCHORS), terms)
    for middle in (centre, *source.neighbours[centre, :1].tolist()):  # one may have no partner
        probe_from(middle, target.around(np.zeros(d), NEAR), free)
        if d == 2 and scene.settings.model.stretches:
            probe_from(middle, target.around(np.zeros(d), NEAR), free._replace(n_base=3))

    keys = np.concatenate([_keys(scene, leader, *each) for each in found])
    which = [(number, pose) for number, each in enumerate(found) for pose in range(len(each[2].scores))]
    is_copy = np.flatnonzero(keys[:, 0] <= COPY * keys[:, 0].min(initial=0))

    def groups(order: Ints) -> Iterator[Group]:
        for number, pose in (which[place] for place in order):
            probe, xy, poses = found[number]
            left, _, right = np.linalg.svd(np.linalg.lstsq(*_offsets(source.xy[probe], xy))[0] @ poses.maps[pose, 1:])
            partners = partners_under(scene, probe, xy, poses.take(np.array([pose])), terms.noise)[0]
            if scene.allows(left @ right) and np.count_nonzero(partners >= 0) >= 3:
                yield Group(probe[partners >= 0], partners[partners >= 0], is_pose=True)

    return [groups(is_copy[np.argsort(key[is_copy], kind="stable")]) for key in keys.T]


def _offsets(*sets: Floats) -> tuple[Floats, ...]:
    return tuple(xy - xy[0] for xy in sets)


def _keys(scene: Scene, leader: Hypothesis, probe: Ints, xy: Floats, poses: Poses) -> Floats:
    """For each pose, less being better: minus its score, how far it leaves the outlines apart, and the leader."""
    source, target = scene.source, scene.target
    linear = np.linalg.lstsq(*_offsets(source.xy[probe], xy), rcond=None)[0] @ poses.maps[:, 1:]
    centres = poses.maps[:, 0] - source.xy[probe[0]] @ linear
    moments = linear.swapaxes(1, 2) * np.square(source.widths) @ linear
    outlines = np.square(centres).sum(axis=1) + np.square(moments - np.diag(np.square(target.widths))).sum(axis=(1, 2))
    sample = leader.points[:: len(leader.points) // NEAR + 1]
    apart = np.square(centres[:, None] + source.xy[sample] @ linear - leader.expected_of(sample)).sum(axis=(1, 2))
    return np.column_stack([-poses.scores, outlines, apart])


def decoys(scene: Scene, leader: Hypothesis, points: Ints) -> Iterator[Seed]:
    """The leader's warp on some of its points, shifted so far that every one loses its partner."""
    expected = leader.expected_of(points)
    length = leader.noise * (DECOY_SHIFT / leader.relative_noise + DECOY_NOISES)
    axes = np.linalg.eigh(np.cov(expected.T))[1].T[::-1]
    start = Start(leader.relative_noise, leader.flex, leader.flex, horizon=np.inf)
    for direction in islice(chain.from_iterable(zip(axes, -axes, strict=True)), N_DECOYS):
        yield Seed(points, expected + length * direction, start)


def _nearest(points: Ints, xy: Floats, middle: np.integer | int, count: int) -> Ints:
    distances = np.square(xy - xy[middle]).sum(axis=1)
    return points if count >= len(points) else points[np.sort(np.argpartition(distances, count)[:count])]


def _likely_anchors(scene: Scene, probe: Ints, leader: Hypothesis) -> Ints:
    """The targets near the leader's place and, if they have an index, those of triangles like the probe's first."""
    anchors = [scene.target.around(leader.expected_of(probe[:1])[0], NEAR)]
    for index in scene.target.derived.copy().values():
        if hasattr(index, "query"):
            anchors.append(index.query(scene.source.xy, probe[None, :3].astype(np.int32), LOOKALIKES)[1].ravel())
    return np.unique(np.concatenate(anchors))
