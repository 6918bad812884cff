"""What the user knows, as the prior odds of each pair of points."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.candidates.pair_odds import PairOdds
from .._inputs.pair import ANY, Pair
from .._inputs.point_set import PointSet
from .._inputs.scene import Scene
from .._support.types import Ints
from .traits import trait_odds

# Budget: the index of a target of so many points serves a source up to twice as large
SWAP_RATIO, WORTH_KEEPING = 2, 600


def set_scene(pair: Pair) -> Scene:
    """Let the smaller set search the larger, since most of its triangles have a partner."""
    settings = pair.settings
    source, target = pair.source.framed(settings.n_threads), pair.target.framed(settings.n_threads)
    is_larger = len(source) > (1 if len(source) <= WORTH_KEEPING else SWAP_RATIO) * len(target)
    may_swap = settings.refine and pair.guess is None and (settings.one_to_one or not len(pair.known))
    sets = (target, source) if (swapped := is_larger and may_swap) else (source, target)
    return Scene(pair, *sets, swapped, _point_odds(pair, *sets, swapped, None))


def learn_traits(scene: Scene, sources: Ints, targets: Ints) -> Scene:
    """The scene with the weight of brightness and features that these matches show."""
    return replace(scene, odds=_point_odds(scene.pair, scene.source, scene.target, scene.swapped, (sources, targets)))


def row_rules(pair: Pair) -> PairOdds:
    """0 for the pairs of the user's rows that the constraints rule out."""
    shape = len(pair.source.points), len(pair.target.points)
    known = _known(pair.known[:, 0], pair.known[:, 1], shape, pair.settings.one_to_one) if len(pair.known) else None
    return PairOdds(kinds=pair.kinds and _with_rarity(*pair.kinds), gate=pair.gate and _places(*pair.gate), known=known)


def _point_odds(
    pair: Pair, source: PointSet, target: PointSet, swapped: bool, matches: tuple[Ints, Ints] | None
) -> PairOdds:
    way, factors = -1 if swapped else 1, {}
    if pair.kinds:
        first, second = pair.kinds[::way]
        factors["kinds"] = _with_rarity(_kinds_of_points(first, source), _kinds_of_points(second, target))
    if pair.gate:
        factors["gate"] = _places(pair.gate.source[source.rows], pair.gate.target[target.rows], pair.gate.reach)
    if len(pair.known):
        rows, columns = pair.known.T[::way]
        sources, targets = source.point_of_row[rows], target.point_of_row[columns]
        # A known copy of a point says nothing about its other copies.
        alone = (np.bincount(source.point_of_row)[sources] == 1) & (np.bincount(target.point_of_row)[targets] == 1)
        factors["known"] = _known(sources[alone], targets[alone], (len(source), len(target)), pair.settings.one_to_one)
    given = (pair.source.points, pair.target.points)[::way]
    return PairOdds(**factors, traits=trait_odds(given, (source.rows, target.rows), matches))


def _with_rarity(source: Ints, target: Ints) -> tuple[Any, ...]:
    counts = np.bincount(target[target != ANY], minlength=max(source.max(), 0) + 1) + np.count_nonzero(target == ANY)
    return source, target, len(target) / np.maximum(counts, 1)


def _places(source: Any, target: Any, reach: float) -> tuple[Any, ...]:
    return np.ascontiguousarray(source), np.ascontiguousarray(target), reach


def _known(sources: Ints, targets: Ints, shape: tuple[int, int], one_to_one: bool) -> tuple[Any, ...]:
    partners, taken = np.full(shape[0], -1, np.int32), np.zeros(shape[1], np.uint8)
    partners[sources], taken[targets] = targets, one_to_one
    return partners, taken


def _kinds_of_points(kinds: Ints, points: PointSet) -> Ints:
    """A point whose copies are of several kinds may match any."""
    own = kinds[points.rows]
    own[points.point_of_row[kinds != own[points.point_of_row]]] = ANY
    return own
