"""Where hypotheses start."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.seeds import agreement
from .._core.similarity import similarity_errors
from .._inputs.scene import Scene
from .._support.types import Floats, Ints, Mask
from .._tensor.packed import Tensor
from .hypothesis import Hypothesis, Start

TOLERANCE = 0.25  # the change of proportions within which a match supports a triangle
SUPPORTERS = 3  # beside the d + 1 matches that fix an affine map; farther ones agree by chance too often
FROM_SOLVER = Start(noise=0.3, affine=0.3, bend=0.25)

N_TURNS = 12  # a hypothesis recovers from half the angle between two of them
FROM_OUTLINE = Start(noise=0.15, affine=0.45, bend=0.25, horizon=np.inf, caution=0.2)  # this noise is in radii

CORE = 0.5  # the share of its matches from which a hypothesis restarts

SMALLEST_HALF = 6  # matches, as many as a seed has
DRAWS, SAMPLE = 30, 100  # of three matches, among so many: one draw lies within a motion that holds half of them
TIGHTER = 4.0  # a third of Gaussian errors never fit so many times more tightly than all
UNEVEN = 1.9  # under noise alone, one neighbourhood in twenty fits 1.4 times worse than a third of them do
TREND = 1.5  # standard errors, and more in a large set, where a needless growth is costly
WITHIN = 4.0  # standard deviations of the noise


class Group(NamedTuple):
    """Matches that may be right together."""

    sources: Ints
    targets: Ints
    is_pose: bool = False  # whether they are enough to show their own noise


def agreeing_groups(tensor: Tensor, indices: Ints, patch: Ints, seen_at: Floats, target: Floats) -> Iterator[Group]:
    """Small groups of the solver's matches that agree on a similarity, the best supported first."""
    chosen = tensor.indicator(indices) > 0
    entries = tensor.entries.within(chosen.view(np.uint8)).variables()
    variables = np.flatnonzero(chosen)
    triangles = np.searchsorted(variables, entries[chosen[entries].all(axis=1)]).astype(np.int32)
    sources, targets = patch[tensor.sources[variables]], tensor.candidates[variables]
    xy = seen_at[tensor.sources[variables]]
    fits = agreement(xy, target[targets], triangles, TOLERANCE)
    support = fits.sum(axis=1)
    while support.any():
        best = np.argmax(support)
        distances = np.where(fits[best] > 0.5, np.square(xy - xy[triangles[best]].mean(axis=0)).sum(axis=1), np.inf)
        distances[triangles[best]] = 0
        members = np.argsort(distances)[: min(xy.shape[1] + 1 + SUPPORTERS, np.isfinite(distances).sum())]
        yield Group(sources[members], targets[members])
        used = np.bincount(members, minlength=len(xy))
        support[used[triangles].sum(axis=1) >= 2] = 0


def turns(scene: Scene, count: int) -> list[Floats]:
    """Turns of row vectors that the user allows, in ``count`` steps about one axis."""
    source = scene.source
    d = source.xy.shape[1]
    angles = 2 * np.pi * np.arange(count) / count
    rolls = [np.array([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]]) for a in angles]
    if d == 2:
        turns = rolls
    else:  # too many to try, so trust the most distinct principal axis, and roll about it
        axis = 0 if source.widths[0] * source.widths[2] > source.widths[1] ** 2 else 2
        plane, flip = [other for other in range(3) if other != axis], np.r_[-1, 1, -1, np.ones(d - 3)]
        turns = [np.eye(d) for _ in rolls]
        for turn, roll in zip(turns, rolls, strict=True):
            turn[np.ix_(plane, plane)] = roll
        turns += [turn * flip for turn in turns]
    if scene.settings.allow_reflection:
        turns += [turn * np.r_[np.ones(d - 1), -1] for turn in turns]
    if scene.settings.max_rotation is not None or not scene.settings.model.turns:
        turns = [scene.upright, *turns * scene.settings.model.turns]
    return list(filter(scene.allows, turns))


def outline_goals(scene: Scene) -> Iterator[Floats]:
    """The source laid over the whole target, in each orientation: right if both show one whole object."""
    source, target, d = scene.source, scene.target, scene.source.xy.shape[1]
    may_stretch = scene.settings.model.stretches and scene.dims == d
    for turn in turns(scene, N_TURNS):
        turned = source.xy @ turn
        if may_stretch:
            strengths, axes = np.linalg.eigh(turned.T @ turned / len(turned))
            turned = turned @ (axes / np.sqrt(np.maximum(strengths, 1e-12))) @ axes.T * target.widths
        yield turned


def core_matches(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """The part of a hypothesis that fits best. A part that has slipped by a point fits worse, and so do its borders."""
    sources, targets, _ = found.sure
    best = np.argsort(_errors_around(scene, found))[: max(3, int(CORE * len(sources)))]
    return sources[best], targets[best]


def is_uneven(scene: Scene, found: Hypothesis) -> bool:
    """Whether some neighbourhoods fit so much worse than most that they may have slipped."""
    errors = np.sort(_errors_around(scene, found))
    return len(errors) > 0 and errors[len(errors) * 19 // 20] > UNEVEN * errors[len(errors) // 3]


def _errors_around(scene: Scene, found: Hypothesis) -> Floats:
    """For each sure match, its error plus those of its neighbours. A neighbour without a match counts as far off."""
    sources, targets, _ = found.sure
    own = np.sqrt(np.square(found.expected_of(sources) - scene.target.xy[targets]).sum(axis=1))
    errors = np.full(len(scene.source), WITHIN * np.sort(own)[len(own) // 2] if len(own) else 0.0)
    errors[sources] = np.minimum(own, errors[sources])
    return errors[sources] + errors[scene.source.neighbours[sources]].sum(axis=1)


def tight_matches(scene: Scene, found: Hypothesis) -> tuple[Ints, Ints]:
    """The matches that one similarity fits best. A loose hypothesis may cover two motions that are each far tighter."""
    sources, targets, _ = found.sure.take(np.arange(0, len(found.sure.sources), len(found.sure.sources) // SAMPLE + 1))
    xy, partners = scene.source.xy[sources], scene.target.xy[targets]
    size = max(xy.shape[1], 3)
    if (count := max(len(sources) // 3, 2 * size)) < len(sources):
        draws = scene.settings.rng().integers(len(sources), size=(DRAWS, size), dtype=np.int32)
        errors = similarity_errors(xy, partners, draws, scene.settings.allow_reflection)[0]
        levels = np.partition(errors, count, axis=1)[:, count]
        if levels.min() < (found.noise / TIGHTER) ** 2:
            best = errors[np.argmin(levels)] <= levels.min()
            return sources[best], targets[best]
    return sources, targets


def halves(scene: Scene, found: Hypothesis) -> Iterator[Mask]:
    """Of the sure matches, on each side of the two widest axes. Where one end has slipped, the other may mend it."""
    for along in scene.source.xy[found.sure.sources, :2].T:
        ranks, size = np.argsort(np.argsort(along)), max(len(along) // 2, SMALLEST_HALF)
        yield from (ranks < size, ranks >= len(along) - size)


def has_trend(scene: Scene, found: Hypothesis) -> bool:
    """Whether neighbouring matches err alike, which shows a bend that the hypothesis has not followed."""
    sources, targets, _ = found.sure
    errors = np.zeros_like(scene.source.xy)
    errors[sources] = scene.target.xy[targets] - found.expected_of(sources)
    products = (errors[sources] * errors[scene.source.neighbours[sources, :2]].sum(axis=1)).sum(axis=1)
    return bool(products.sum() > (TREND + max(np.log(len(sources) / SAMPLE), 0) / 2) * np.linalg.norm(products))


def has_blanks(scene: Scene, found: Hypothesis) -> bool:
    """Whether it leaves more whole neighbourhoods without a match than its share of matches explains."""
    is_matched = np.zeros(len(scene.source), bool)
    is_matched[found.sure.sources] = True
    alone = found.points[~is_matched[found.points]]
    neighbours = scene.source.neighbours[alone]
    expected = len(alone) * (len(alone) / len(found.points)) ** neighbours.shape[1]
    return np.count_nonzero(~is_matched[neighbours].any(axis=1)) > 2 * expected + SMALLEST_HALF
