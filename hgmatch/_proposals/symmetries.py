"""Where the rivals of a leading hypothesis may be: its shifted, turned and completed copies.

In a repeated pattern they are the other answers. Elsewhere they show what chance can earn on these very sets.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import log
from typing import NamedTuple

import numpy as np

from .._candidates.triangles import TriangleIndex
from .._core.candidates.pair_odds import PairOdds
from .._core.linalg.small_matrices import eigen
from .._core.proposals.probes import choose_probe
from .._core.refine.propagation import Queue
from .._core.spatial.frame import scatter
from .._inputs.scene import Scene
from .._refine.diagnostics import company, is_regular
from .._refine.hypothesis import Hypothesis, Seeds, Start
from .._refine.refiner import WHOLE_UP_TO
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints
from .pose_scoring import Poses, Terms, lay, partners_under, rank_of_side
from .seeds import MAX_SEEDS

FIRST_PROBE, PATTERN_PROBE = 16, 96  # points: enough to notice a copy, and to tell copies apart by their holes
NEAR = 32  # targets around the leader's place and the target's centre, which reach a few steps of any pattern
EVERYWHERE_UP_TO = 1000  # a larger target is probed everywhere only if it repeats itself nearby
LOOKALIKES = 24  # triangles of a larger target that are probed, beside the places nearby
MAX_ANCHORS = 30_000
NOISE_RANGE = 0.01, 0.2  # in gaps: the least that a probe allows for, and the most at which it tells poses apart
EXACT = 1e-4  # the least under a similarity, which whole pixels can fit exactly by chance
SHARES = 0.25, 0.85  # of a probe's points with a partner; with more, one early hole would end a pose
BASE_IN_NOISE = 12.0  # the length of a base that fixes a direction within a tenth
STRETCH = 0.04  # that a slant or a bend adds between one place and the next
COPY = 0.5  # the share of the best pose's score that makes a copy,
NO_ACCIDENT = 20.0  # or a score that none of thousands of poses reaches among targets that lie at random
ABOVE_CHANCE = 2.0  # in a small, irregular target, also so much more than the best pose would have among those
TURNS = 24  # poses per anchor: those of a cube
SAME_TURN = 0.25  # linear maps whose entries differ by less, relative to their size
MAX_BASES, MISSED = 5, 0.02  # probes are repeated until the chance that each base has lacked a partner is so small
COUNTS = 5, 4, 4, 6  # of the copies that are grown, in each order of promise
DECOY_SHIFT, DECOY_NOISES = 1.5, 3.0  # shifted by so many spacings and so many times the noise


class _Laid(NamedTuple):
    """The poses of one probe, which is seen at ``xy``; ``linear`` has each pose's map of the source's row vectors."""

    probe: Ints
    xy: Floats
    poses: Poses
    linear: Floats
    noise: float


class Copies:
    """Places where a piece of the source fits as well as under a leader."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self._far: list[_Laid] = []  # these serve every later leader too

    def of(self, leader: Hypothesis) -> list[tuple[Seeds, int]]:
        """In four orders of promise, each with the number to grow. None where the target does not repeat itself.

        The orders are: each turn that fits, with centre on centre; how well the piece fits; how well the outlines of
        the sets would then agree; and nearness to the leader.
        """
        scene, d = self.scene, self.scene.source.xy.shape[1]
        sources, targets, _ = leader.sure
        if d > 3 or len(sources) < 3:
            return []
        middle = scene.source.cloud.central(sources)
        noise = max(
            leader.noise * scene.target.density(d)[targets[middle]] ** (1 / d),
            NOISE_RANGE[0] if leader.nonrigidity else EXACT,
        )
        if noise > NOISE_RANGE[1]:
            return []
        share = min(max(company(scene.source, sources), SHARES[0]), SHARES[1])
        terms = Terms(
            d if scene.settings.model.rotates else 1, noise, share, STRETCH * bool(leader.nonrigidity), scale=1
        )
        first = int(sources[middle])
        rank = int(min(max((BASE_IN_NOISE * leader.relative_noise) ** d * d / 2, 1), 4 * d))
        if not self._far and not self._repeats(leader, first, rank, terms):
            return []
        probe = choose_probe(
            scene.source.cloud, first, rank, PATTERN_PROBE, terms.n_base, self._nearest(leader.points, first)
        )
        seen = leader.expected_of(probe)
        self._far = self._far or list(self._everywhere(leader, rank, terms))
        laid = [self._lay(probe, seen, terms, scene.target.around(seen[0], NEAR)), *self._far]
        keys = np.concatenate([self._keys(leader, each) for each in laid])
        counts = [len(each.linear) for each in laid]
        places = np.column_stack(
            [np.repeat(np.arange(len(laid)), counts), np.concatenate(list(map(np.arange, counts)))]
        )
        fits = -keys[:, 0] >= COPY * -keys[:, 0].min(initial=0)
        orders = [places[np.argsort(keys[:, 0], kind="stable")]]
        orders += [places[fits][np.argsort(key[fits], kind="stable")] for key in keys.T[1:]]
        groups = [self._groups(laid, order) for order in orders]
        return list(zip([self._centred(), *groups], COUNTS, strict=True))

    def _repeats(self, leader: Hypothesis, first: int, rank: int, terms: Terms) -> bool:
        """Whether a few of the leader's matches fit elsewhere too."""
        scene, target = self.scene, self.scene.target
        if scene.pair.kinds:  # labels hide a pattern's copies from so few points
            scene = replace(scene, odds=PairOdds())
        probe = choose_probe(
            scene.source.cloud, first, rank, FIRST_PROBE, terms.n_base, self._nearest(leader.sure.sources, first)
        )
        if len(probe) < FIRST_PROBE:
            probe = np.r_[probe, np.setdiff1d(self._nearest(leader.points, first), probe)][:FIRST_PROBE]
        seen, anchors = leader.expected_of(probe), np.arange(min(len(target), EVERYWHERE_UP_TO))
        if len(target) > EVERYWHERE_UP_TO:
            indexes = (each for each in list(target.derived.values()) if isinstance(each, TriangleIndex))
            alike = (
                index.query(seen, np.arange(3, dtype=np.int32)[None], LOOKALIKES)[1].ravel()
                for index in islice(indexes, 1)
            )
            anchors = np.unique(np.concatenate([target.around(seen[0], NEAR), *alike]))
        poses = lay(scene, probe, seen, terms, anchors, 2)
        enough = min(COPY * poses.scores.max(initial=0), NO_ACCIDENT)
        if len(target) <= WHOLE_UP_TO and not is_regular(target):  # a noisy pattern scores no more than chance may
            enough = max(enough, log(1 + poses.work) + ABOVE_CHANCE)
        if len(fitting := (poses.scores >= enough).nonzero()[0]) < 2:
            return False
        poses = poses.take(fitting).best(LOOKALIKES)
        partners = partners_under(scene, probe, seen, poses, terms.noise + terms.stretch)
        return min(leader.shares(np.broadcast_to(probe, partners.shape), partners), default=1) < COPY

    def _everywhere(self, leader: Hypothesis, rank: int, terms: Terms) -> Iterator[_Laid]:
        """Probes of the source as it is, since the leader may have sheared it onto the pattern."""
        scene, source, target = self.scene, self.scene.source, self.scene.target
        (sources, targets, _), origin = leader.sure, np.zeros(source.xy.shape[1])
        scale = fit_similarity(source.xy[sources], target.xy[targets], may_mirror=True).scale.item()
        may_shear = len(origin) == 2 and scene.settings.model.stretches
        middles = source.xy[sources].mean(axis=0), target.xy[targets].mean(axis=0)
        n_bases = min(round(np.log(MISSED) / np.log(1 - terms.share**terms.n_base)), MAX_BASES, len(source))
        firsts = (source.tree.query(middle[None], n_bases)[1][0] for middle in (middles[0], origin))
        for matched, central in zip(*firsts, strict=True):
            tries = [(matched, terms.n_base, target.around(middles[1], MAX_ANCHORS))]
            tries += [(central, n_base, target.around(origin, NEAR)) for n_base in [terms.n_base, 3][: 1 + may_shear]]
            for first, n_base, anchors in tries:
                own = terms._replace(n_base=n_base, scale=1 if scene.rigid_scale else 0)
                probe = choose_probe(scene.source.cloud, first, rank, PATTERN_PROBE, own.n_base)
                own = own._replace(most_rank=4 * rank_of_side(scene, probe) + 4)
                yield self._lay(probe, source.xy[probe] @ scene.upright * scale, own, anchors)

    def _lay(self, probe: Ints, xy: Floats, terms: Terms, anchors: Ints) -> _Laid:
        poses = lay(self.scene, probe, xy, terms, anchors, TURNS if len(anchors) <= NEAR else 2)
        own = self.scene.source.xy[probe]
        poses = poses.best(max(int(np.count_nonzero(poses.scores >= COPY * poses.scores.max(initial=0))), LOOKALIKES))
        view = np.linalg.lstsq(own - own[0], xy - xy[0], rcond=None)[0]
        return _Laid(probe, xy, poses, view @ poses.maps[:, 1:], terms.noise + terms.stretch)

    def _keys(self, leader: Hypothesis, laid: _Laid) -> Floats:
        """For each pose, less being better: minus its score, how far it leaves the outlines apart, and the leader."""
        source, target, linear = self.scene.source, self.scene.target, laid.linear
        centres = laid.poses.maps[:, 0] - source.xy[laid.probe[0]] @ linear
        moments = linear.swapaxes(1, 2) * np.square(source.widths) @ linear - np.diag(np.square(target.widths))
        sample = leader.points[:: len(leader.points) // NEAR + 1]
        apart = np.square(centres[:, None] + source.xy[sample] @ linear - leader.expected_of(sample)).sum(axis=(1, 2))
        outlines = np.square(centres).sum(axis=1) + np.maximum(np.square(moments).sum(axis=(1, 2)) - laid.noise**2, 0)
        return np.column_stack([-laid.poses.scores, outlines, apart])

    def _centred(self) -> Seeds:
        """One pose for each turn, moved so that the sets' centres meet. Under noise, no probe may have found that."""
        laid = self._far[0]
        if not len(laid.linear):
            return self._groups([], np.empty((0, 2), np.intp))
        turns = np.round(laid.linear / np.linalg.norm(laid.linear[0]) / SAME_TURN)
        firsts = np.sort(np.unique(turns, axis=0, return_index=True)[1])
        maps = laid.poses.maps.copy()
        maps[:, 0] = self.scene.source.xy[laid.probe[0]] @ laid.linear
        moved = laid._replace(poses=laid.poses._replace(maps=maps), noise=max(laid.noise, NOISE_RANGE[1] / 2))
        return self._groups([moved], np.column_stack([np.zeros_like(firsts), firsts]))

    def _groups(self, laid: list[_Laid], order: Ints) -> Seeds:
        """The matches under the first poses. Each row of ``order`` has the number of a probe, and one of its poses."""
        if self.scene.settings.max_rotation is not None:
            turns = ((place, np.linalg.svd(laid[number].linear[pose])) for place, (number, pose) in enumerate(order))
            order = order[list(islice((place for place, (u, _, v) in turns if self.scene.allows(u @ v)), MAX_SEEDS))]
        order = order[:MAX_SEEDS]
        sources, targets = np.full((2, len(order), PATTERN_PROBE), -1)
        for number, (probe, xy, poses, _, noise) in enumerate(laid):
            if len(own := np.flatnonzero(order[:, 0] == number)):
                sources[own, : len(probe)] = probe
                targets[own, : len(probe)] = partners_under(self.scene, probe, xy, poses.take(order[own, 1]), noise)
        kept = np.count_nonzero(targets >= 0, axis=1) >= 3
        return Seeds(sources[kept], targets[kept])

    def _nearest(self, points: Ints, first: int) -> Ints:
        if len(points) <= PATTERN_PROBE:
            return points
        xy = self.scene.source.xy
        return points[
            np.sort(np.argpartition(np.square(xy[points] - xy[first]).sum(axis=1), PATTERN_PROBE)[:PATTERN_PROBE])
        ]


def decoys(leader: Hypothesis, points: Ints) -> Queue:
    """The leader's warp on some of its points, shifted so far that every one loses its partner."""
    expected = leader.expected_of(points)
    length = leader.noise * (DECOY_SHIFT / leader.relative_noise + DECOY_NOISES)
    first, second = eigen(scatter(expected - expected.mean(axis=0)))[1].T[:2]
    goals = expected + length * np.array([first, -first, second, -second])[:, None]
    return Seeds.at(points, goals).queue(
        Start(leader.relative_noise, leader.nonrigidity, leader.nonrigidity, horizon=np.inf)
    )
