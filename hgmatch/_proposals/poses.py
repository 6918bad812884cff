"""Which probes to lay. Each kind of trouble has its own, and the kind that has had the least effort goes next."""

from collections.abc import Iterator
from itertools import chain, islice, product
from math import log
from typing import NamedTuple

import numpy as np

from .._candidates.triangles import TriangleIndex
from .._core.proposals.probes import choose_probe
from .._inputs.scene import Scene
from .._support.types import Floats, Ints
from .pose_scoring import Limits, Poses, Terms, lay, partners_under, rank_of_side
from .proposal import Ballot

EXACT, PRECISE, NOISY = 0.003, 0.025, 0.13  # noise, in gaps between targets: each serves up to about half as much again
FINEST = 1e-6  # the least that a user's noise level makes of the first
NEAR = 200  # targets around a rough guess, or around the centre
SHIFTS = 8  # probes that are only shifted; a pose from one point succeeds as often as that has a partner
DENSER = 3.0  # a probe's side may span this many times more targets, or fewer, than the densities suggest
MAX_RANK = 4000  # targets within a side's length
CLOSE = 0.45  # spacings: a shorter side is cheaper to lay, since it spans few targets, but fixes no direction
SHORT_PROBE, LONG_PROBE = 16, 64  # points: enough where each says much, and where each says little
MAX_PROBES, CENTRAL_PROBES = 300, 20
PASSES = 3  # over the points that begin probes, each time with the next neighbour
INDEXED_PROBES, GROWING = 18, 1.25  # each looks at so many times more triangles, and all cost as much as one tensor
INDEXED_SHARE = 5e-7  # of the index, for each unit of s: at the default, it holds a triangle with noise of 1%

# A kind of trouble may take so many look-ups: for each pair of points up to a limit, and for each target.
EFFORT_PER_PAIR, MOST_EFFORT, EFFORT_PER_TARGET = 40, 1_300_000, 60
MODEST, SPARE = 600, 1.6  # among so few targets the tensors are cheap, which leaves more for the rarest good probes
PROBE_EFFORT, BALLOT_EFFORT = 5000, 100_000  # setting a probe up takes as long as so many, and so does growing poses

POSES_KEPT = 12  # of each probe, for the solver to choose among
FEW_WITNESSES = 2  # so few cannot lift a pose above chance, but growth may, once it has found the noise
AHEAD = 4.0  # of the last pose kept: the best of many chance scores is ahead of it by about 3
BEYOND_DOUBT = 25.0  # a score so far above chance needs no further anchors


class Trouble(NamedTuple):
    rank: int  # of the neighbour that ends the base's first side
    size: int  # of the probe
    terms: Terms
    effort: float  # its share
    ratio: float = 1.0  # how many times denser the target may be
    is_central: bool = False  # whether both sets are taken to show the same field, so that their centres match


def shift_ballots(scene: Scene) -> Iterator[Ballot]:
    """Where the turn and the scale are roughly known, one point fixes a pose."""
    settings, source, d = scene.settings, scene.source, scene.source.xy.shape[1]
    if d > 3 or (scene.guess is None and settings.model.rotates):
        return
    seen_at = scene.guess if scene.guess is not None else source.xy @ scene.upright * (scene.rigid_scale or 1)
    for turn, first in enumerate(islice(_firsts(scene, None), SHIFTS)):
        is_rough = scene.guess is not None and settings.max_shift is None
        probe = choose_probe(scene.source.cloud, first, 1, LONG_PROBE, 1)
        anchors = scene.target.around(seen_at[first], NEAR if is_rough else len(scene.target))
        terms = Terms(1, PRECISE if turn % 2 else NOISY, 0.7, 0.03 * settings.model.rotates)
        yield from _ballot(scene, probe, seen_at[probe], terms, lay(scene, probe, seen_at[probe], terms, anchors))


def indexed_ballots(scene: Scene, index: TriangleIndex, patch: Ints) -> Iterator[Ballot]:
    """Against a large target, lay probes only on the triangles that are most like their bases.

    A precise triangle's partner is among a small share of the index, so a few of them cost far less than a tensor of
    all the patch's triangles, each with enough neighbours for any noise.
    """
    source, d = scene.source, scene.source.xy.shape[1]
    if d > 3 or scene.dims < d or index.along_curve or len(patch) <= d + FEW_WITNESSES:
        return
    count = min(INDEXED_SHARE * scene.settings.s * len(index) * (1 if index.handed else 2), len(index))
    # Large triangles suffer least from noise. At the rim they are large for lack of points that the target has.
    is_whole = len(patch) == len(source)
    inner = source.around(np.zeros(d), max(len(patch) // 2, INDEXED_PROBES)) if is_whole else patch
    firsts = inner[np.argsort(-source.distances[inner, min(3, len(source) - 2)], kind="stable")]
    for turn, first in enumerate(firsts[:INDEXED_PROBES]):
        probe = choose_probe(scene.source.cloud, first, d + 1, 2 * SHORT_PROBE, 3)
        corners = probe[None, :3].astype(np.int32)
        distances, alike = index.query(source.xy, corners, int(count * GROWING**turn) + 1)
        order = np.argmax(corners[0] == probe[:d, None], axis=1)  # the query has sorted the corners
        anchors, xy = alike[np.argsort(distances[0], kind="stable")][:, order], source.xy[probe] @ scene.upright
        terms = Terms(d, 2 * PRECISE, 0.8, 0.02, scale=scene.rigid_scale or 0)
        limits = Limits(np.log(len(index)) + BEYOND_DOUBT, np.inf)
        poses = lay(scene, probe, xy, terms, anchors, limits=limits)
        if poses.scores.max(initial=0) > limits.score - BEYOND_DOUBT / 2:
            yield from _ballot(scene, probe, xy, terms, poses)


def ballots(scene: Scene) -> Iterator[Ballot | None]:
    """None marks each round of effort that has found nothing, so that other ideas get their turn."""
    n1, n2, d = len(scene.source), len(scene.target), scene.source.xy.shape[1]
    if d > 3 or scene.dims < 2 or n1 < d or not scene.settings.model.rotates:
        return
    troubles, radii = _troubles(scene), np.linalg.norm(scene.target.xy, axis=1)
    upright = scene.source.xy @ scene.upright
    budget = min(EFFORT_PER_PAIR * n1 * n2, MOST_EFFORT) + EFFORT_PER_TARGET * n2
    spent, pause = [0.0] * len(troubles), 0.0
    firsts = [product(range(PASSES), _firsts(scene, trouble)) for trouble in troubles]
    while min(spent) < budget:
        trouble = troubles[turn := spent.index(min(spent))]
        further, first = next(firsts[turn], (0, None))
        if first is None:
            spent[turn] = np.inf
            continue
        n_base = trouble.terms.n_base
        probe = choose_probe(
            scene.source.cloud, first, trouble.rank + further, trouble.size, n_base, is_tight=n_base > d
        )
        rank, xy = rank_of_side(scene, probe), upright.take(probe, axis=0)
        most = min(DENSER * trouble.ratio * rank + 1, MAX_RANK)
        terms = trouble.terms._replace(least_rank=rank / DENSER, most_rank=most, scale=scene.rigid_scale or 0)
        anchors = scene.target.around(np.zeros(d), NEAR) if trouble.is_central else np.arange(n2)
        if n2 > NEAR:  # if the sets show the same field, a partner is as far from the centre as its point
            anchors = anchors[np.argsort(np.abs(radii[anchors] - np.linalg.norm(xy[0])), kind="stable")]
        limits = Limits(log(n2 * most) + BEYOND_DOUBT, trouble.effort * budget)
        poses = lay(scene, probe, xy, terms, anchors, limits=limits, is_screened=True)
        spent[turn] += (PROBE_EFFORT + poses.work) / trouble.effort
        for ballot in _ballot(scene, probe, xy, terms, poses):
            spent[turn] += BALLOT_EFFORT / trouble.effort
            yield ballot
        if min(spent) > pause + budget / SHIFTS:
            pause = min(spent)
            yield None


def _troubles(scene: Scene) -> list[Trouble]:
    d, ratio, precise = scene.source.xy.shape[1], len(scene.target) / len(scene.source), PRECISE
    if scene.settings.noise is not None and not scene.swapped:
        gap = np.median(scene.target.density(d)) ** (-1 / d) * scene.target.unit
        precise = float(np.clip(scene.settings.noise / gap, FINEST, PRECISE))
    noisy = Trouble(3 * d, LONG_PROBE, Terms(d, NOISY, 0.75, 0.02), effort=1)
    troubles = [noisy]
    if len(scene.target) > NEAR:  # a noisy probe is costly, and likeliest to fit near the centre
        troubles = [noisy._replace(is_central=True, effort=0.6 * (d - 1) ** 2), noisy._replace(effort=0.6)]
    sparse = Trouble(1, SHORT_PROBE, Terms(d, precise, 0.8), effort=1.5 * (d - 1), ratio=ratio)
    while sparse.ratio > DENSER / 2 and len(troubles) < 7:  # the source's field may also be the smaller one
        troubles += [sparse, sparse._replace(terms=sparse.terms._replace(noise=min(precise, EXACT)))][
            : 1 + (precise > EXACT)
        ]
        sparse = sparse._replace(ratio=sparse.ratio / DENSER**2)
    # Where a third of the points are in common, each further corner of the base makes a good probe three times rarer.
    effort = 3 ** (d - 1) * (SPARE if len(scene.source) > 2 * LONG_PROBE and len(scene.target) <= MODEST else 1)
    troubles.append(Trouble(1, 2 * LONG_PROBE, Terms(d, PRECISE, 0.17), effort))
    if d == 2 and scene.settings.model.stretches:
        troubles.append(Trouble(2, 2 * SHORT_PROBE, Terms(3, 2 * PRECISE, 0.8), effort=1, ratio=1.5))  # a stretch
    return troubles


def _firsts(scene: Scene, trouble: Trouble | None) -> Iterator[int]:
    """Points to begin probes at."""
    source = scene.source
    if trouble and trouble.is_central:
        return iter(
            source.tree.query(np.zeros((1, source.xy.shape[1])), min(len(source), CENTRAL_PROBES))[1][0].tolist()
        )
    others = scene.settings.rng().choice(len(source), min(len(source), MAX_PROBES), replace=False)
    if trouble and trouble.rank == 1:
        others = others[
            np.argsort(np.abs(np.log(source.distances[others, 0] / (CLOSE * source.spacing))), kind="stable")
        ]
        nearest = source.neighbours[others, 0]
        others = others[(source.neighbours[nearest, 0] != others) | (nearest > others)]  # each pair once
    elif trouble and trouble.terms.n_base > source.xy.shape[1]:  # the cost grows as the fourth power of the base's size
        others = others[np.argsort(_looseness(source.xy, others, source.neighbours[others]), kind="stable")]
    return iter(dict.fromkeys(chain(scene.known[0][:2].tolist(), others.tolist())))


def _ballot(scene: Scene, probe: Ints, xy: Floats, terms: Terms, poses: Poses) -> Iterator[Ballot]:
    """Nothing, unless some pose does better than the best of so many would by chance."""
    chance = log(1 + poses.work) - 1
    is_judged = len(probe) > terms.n_base + FEW_WITNESSES and len(poses.scores) >= POSES_KEPT
    if is_judged and poses.scores.max() <= chance:
        return
    poses = poses.best(POSES_KEPT)
    if is_judged:
        enough = max(chance, min(poses.scores[-1] + AHEAD, chance + BEYOND_DOUBT))
        poses = poses.take(np.flatnonzero(poses.scores > enough))
    if len(poses.scores):
        targets = partners_under(scene, probe, xy, poses, terms.noise)
        yield Ballot(probe, targets, poses.scores)


def _looseness(xy: Floats, firsts: Ints, neighbours: Ints) -> Floats:
    """Of the triangle that each point forms with its two nearest neighbours: least if it is small and not flat."""
    one, two = (xy[neighbours[:, rank]] - xy[firsts] for rank in (0, 1))
    longest = np.square([one, two, one - two]).sum(axis=2).max(axis=0)
    return longest**2 / np.maximum(np.abs(one[:, 0] * two[:, 1] - one[:, 1] * two[:, 0]), 1e-300)
