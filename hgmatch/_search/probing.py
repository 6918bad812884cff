"""Which probes to lay. Each kind of trouble has its own, and the kind that has had the least effort goes next."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._candidates.poses import Terms, choose_probe, lay, partners_under, rank_of_side
from .._inputs.scene import Scene
from .._support.types import Floats, Ints
from .proposals import Ballot

PRECISE, NOISY = 0.025, 0.13  # noise, in gaps between targets: each serves up to about half as much again
POSES_KEPT = 12  # of each probe, for the solver to choose among
NEAR_GUESS = 200  # the targets around a rough guess that a shift may reach
SHIFTS = 4  # probes that are only shifted; a pose from one point succeeds as often as that has a partner
DENSER = 3.0  # a probe's side may span this many times more targets, or fewer, than the densities suggest
MAX_RANK = 4000  # targets within a side's length
# Each kind may look up so many positions for each pair of points, within these limits.
EFFORT_PER_PAIR, MOST_EFFORT, EFFORT_PER_TARGET = 60, 2_000_000, 300


class Trouble(NamedTuple):
    rank: int  # of the neighbour that ends the base's first side
    size: int  # of the probe
    terms: Terms
    look_ups: float  # before a wrong pose is dropped
    ratio: float = 1.0  # how many times denser the target may be
    effort: float = 1.0  # its share


def shift_ballots(scene: Scene, centres: list[int]) -> Iterator[Ballot]:
    """Where the turn and the scale are roughly known, one point fixes a pose."""
    settings, source, d = scene.settings, scene.source, scene.source.xy.shape[1]
    if d > 3 or (scene.guess is None and settings.model.turns):
        return
    seen_at = scene.guess if scene.guess is not None else source.xy @ scene.upright * (scene.rigid_scale or 1)
    for first, noise in zip(_firsts(scene, centres), [NOISY, PRECISE] * SHIFTS, strict=False):
        probe, anchors = choose_probe(scene, first, 1, 48, 1), np.arange(len(scene.target))
        if scene.guess is not None and settings.max_shift is None:
            anchors = scene.target.around(seen_at[first], NEAR_GUESS)
        yield from _ballot(scene, probe, seen_at[probe], Terms(1, noise, 0.7, 0.03 * settings.model.turns), anchors)


def ballots(scene: Scene, centres: list[int]) -> Iterator[Ballot | None]:
    """None stands for a probe that has found nothing beyond chance."""
    n1, n2, d = len(scene.source), len(scene.target), scene.source.xy.shape[1]
    if d > 3 or scene.dims < 2 or n1 <= d or not scene.settings.model.turns:
        return
    troubles = _troubles(scene)
    budget = max(min(EFFORT_PER_PAIR * n1 * n2, MOST_EFFORT), EFFORT_PER_TARGET * n2)
    spent, firsts = np.zeros(len(troubles)), [_firsts(scene, centres, trouble.rank == 1) for trouble in troubles]
    while spent.min() < budget:
        trouble = troubles[turn := int(np.argmin(spent))]
        if (first := next(firsts[turn], None)) is None:
            spent[turn] = np.inf
            continue
        probe = choose_probe(scene, first, trouble.rank, trouble.size, trouble.terms.n_base)
        rank = rank_of_side(scene, probe)
        least, most = rank / DENSER, min(DENSER * trouble.ratio * rank + 1, MAX_RANK)
        terms = trouble.terms._replace(least_rank=least, most_rank=most, scale=scene.rigid_scale or 0)
        anchors = np.flatnonzero(scene.odds(probe[0], np.arange(n2)))
        seconds = min(most, n2) * (0.1 if scene.rigid_scale else 1)
        thirds = min(most, n2) * (0.5 if d == 2 else terms.noise * most ** (-1 / 3) * 3) if terms.n_base == 3 else 1
        spent[turn] += (
            1000 + len(anchors) * (min(most, n2) / 4 + seconds * thirds * trouble.look_ups)
        ) / trouble.effort
        yield from _ballot(scene, probe, scene.source.xy[probe] @ scene.upright, terms, anchors)


def _troubles(scene: Scene) -> list[Trouble]:
    d, ratio = scene.source.xy.shape[1], len(scene.target) / len(scene.source)
    troubles = [
        Trouble(3 * d, 64, Terms(d, NOISY, 0.75, 0.02), 6),  # heavy noise
        Trouble(1, 40, Terms(d, PRECISE, 0.3), 10, effort=3),  # few points in common
    ]
    denser = DENSER
    while denser < DENSER * ratio and len(troubles) < 5:  # a sparse source, in a field that may be smaller
        troubles.append(Trouble(1, 16, Terms(d, PRECISE, 0.8), 2, ratio / denser * DENSER, effort=2))
        denser *= DENSER**2
    if d == 2 and scene.settings.model.stretches:
        troubles.append(Trouble(2, 32, Terms(3, 2 * PRECISE, 0.8), 3, ratio=2, effort=0.5))  # a strong stretch
    return troubles


def _firsts(scene: Scene, centres: list[int], close: bool = False) -> Iterator[int]:
    """Points to begin probes at. A ``close`` pair spans few targets, and so is cheap to lay."""
    source, rng = scene.source, scene.settings.rng()
    others = rng.choice(len(source), min(len(source), 500), replace=False)
    if close:  # but the closest fix no direction
        nearest = source.distances[others, 0] / source.spacing
        others = others[np.argsort(np.abs(np.log(nearest / 0.45)), kind="stable")]
        others = others[
            (source.neighbours[source.neighbours[others, 0], 0] != others) | (source.neighbours[others, 0] > others)
        ]
    return iter(dict.fromkeys(chain(scene.known[0][:2].tolist(), [] if close else centres[:1], others.tolist())))


def _ballot(scene: Scene, probe: Ints, xy: Floats, terms: Terms, anchors: Ints) -> Iterator[Ballot]:
    """Nothing, unless some pose does better than the best of so many would by chance."""
    poses = lay(scene, probe, xy, terms, anchors)
    chance = np.log(max(len(anchors), 1) * max(terms.most_rank, 1))
    poses = poses.take(np.flatnonzero(poses.scores > chance - 1)).best(POSES_KEPT)
    if len(poses.scores):
        targets = partners_under(scene, probe, xy, poses, terms.noise)
        yield Ballot(np.broadcast_to(probe, targets.shape), targets, poses.scores)
