"""At ``min_confidence=0``: give each row that is left the best free partner that the constraints allow."""

import numpy as np

from .._core.candidates.pair_odds import PairOdds
from .._core.spatial.point_tree import PointTree
from .._inputs.pair import ANY, Pair
from .._solvers.rounding import DENSE_UP_TO, best_one_to_one, best_per_row
from .._support.types import Floats, Ints

NEAREST = 4  # Budget: targets that each row of a large set may choose among, at first
WIDENING, ROUNDS = 4, 3  # Budget: for the rows that are left after so many rounds, any target is as good
MAX_CHOICES = 4_000_000  # Budget: pairs in one assignment problem


def fill(pair: Pair, rules: PairOdds, indices: Ints, source: Floats, target: Floats) -> None:
    """In place. ``source`` and ``target`` are the rows in one frame."""
    one_to_one, gate = pair.settings.one_to_one, pair.gate
    for turn in range(ROUNDS):
        rows, free = _left(indices, len(target), one_to_one)
        if not len(rows) or not len(free):
            return
        if is_last := len(rows) * len(free) <= DENSE_UP_TO:
            choices = np.broadcast_to(np.arange(len(free)), (len(rows), len(free)))
        else:
            k = min(NEAREST * WIDENING**turn, len(free), MAX_CHOICES // len(rows) + 1)
            here, there = (gate.source, gate.target) if gate else (source, target)
            choices = PointTree(there[free]).query(here[rows], k)[1]
        own, places = np.nonzero(rules(rows[:, None], free[choices]))
        columns = choices[own, places]
        squares = np.square(source[rows[own]] - target[free[columns]]).sum(axis=1)
        # Without a limit, the root keeps near pairs together, where plain distances would shift whole chains by one.
        chosen = cheapest(own, columns, squares if gate else squares**0.25, (len(rows), len(free)), one_to_one)
        indices[rows[chosen >= 0]] = free[chosen[chosen >= 0]]
        if is_last:
            return
    _fill_anyhow(pair, rules, indices)


def cheapest(rows: Ints, columns: Ints, costs: Floats, shape: tuple[int, ...], one_to_one: bool = True) -> Ints:
    """Each row's column, or -1: as many as the ascending pairs allow, within reason, at the least cost."""
    choose = best_one_to_one if one_to_one else best_per_row
    return choose(rows, columns, 2 * costs.max(initial=0) - costs, (shape[0], shape[1]))


def _left(indices: Ints, n_targets: int, one_to_one: bool) -> tuple[Ints, Ints]:
    taken = np.bincount(indices[indices >= 0], minlength=n_targets) * one_to_one
    return np.flatnonzero(indices < 0), np.flatnonzero(taken == 0)


def _fill_anyhow(pair: Pair, rules: PairOdds, indices: Ints) -> None:
    """Pair the rest in order: first within each kind, then each side's points of any kind with the other's."""
    n1, n2 = len(indices), len(pair.target.points)
    first, second = pair.kinds or (np.zeros(n1, int), np.zeros(n2, int))
    for here, there in (first, second), (first != ANY, second == ANY), (first == ANY, np.ones(n2, bool)):
        rows, free = _left(indices, n2, pair.settings.one_to_one)
        rows, free = rows[np.argsort(here[rows], kind="stable")], free[np.argsort(there[free], kind="stable")]
        rank = (np.arange(len(rows)) - np.searchsorted(here[rows], here[rows])) * pair.settings.one_to_one
        places = np.searchsorted(there[free], here[rows]) + rank
        fits = places < np.searchsorted(there[free], here[rows], "right")
        rows, partners = rows[fits], free[places[fits]]
        allowed = rules(rows, partners) > 0
        indices[rows[allowed]] = partners[allowed]
