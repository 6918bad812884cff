"""From weights on candidate pairs to a correspondence."""

import numpy as np

from .._core.solvers.assignment import heaviest_matching
from .._support.types import Floats, Ints

# Budget: the dense assignment is the faster one on up to so many pairs, if this share are candidates. A small problem
# does not repay its import.
SMALL, DENSE_UP_TO, DENSE_SHARE = 2500, 250_000, 0.5
RESOLUTION = 2.0**40  # Tolerance: whole numbers add up exactly, so rounding cannot mislead the sparse assignment
EXACT_UP_TO = 2.0**51  # Tolerance: the assignment adds up to three whole numbers, and their sum must be below 2^53


def best_per_row(sources: Ints, targets: Ints, weights: Floats, shape: tuple[int, int]) -> Ints:
    """Algorithm 1 of the paper: each row's heaviest candidate, or -1 if it has none. ``sources`` is ascending."""
    indices = np.full(shape[0], -1, np.intp)
    starts = np.flatnonzero(np.diff(sources, prepend=-1))
    if len(starts):
        heaviest = np.repeat(np.maximum.reduceat(weights, starts), np.diff(starts, append=len(sources)))
        winners = np.flatnonzero(weights == heaviest)
        winners = winners[np.diff(sources[winners], prepend=-1) > 0]
        indices[sources[winners]] = targets[winners]
    return indices


def best_one_to_one(sources: Ints, targets: Ints, weights: Floats, shape: tuple[int, int]) -> Ints:
    """The heaviest choice of candidates that uses no point twice. Weights are non-negative."""
    n1, n2 = shape
    # Any candidate is worth more than none.
    worth = np.rint(weights / (weights.max(initial=0) or 1) * RESOLUTION, dtype=float) + 1
    if len(weights) < DENSE_SHARE * n1 * n2 or not SMALL <= n1 * n2 <= DENSE_UP_TO:
        order = sources.argsort(kind="stable")
        first = sources[order].searchsorted(np.arange(n1 + 1)).astype(np.int64, copy=False)
        return heaviest_matching(first, targets[order].astype(np.int32, copy=False), worth[order], n2)
    from scipy.optimize import linear_sum_assignment  # slow to import

    table, indices = np.zeros(shape), np.full(n1, -1, np.intp)
    table[sources, targets] = worth
    rows, columns = linear_sum_assignment(table, maximize=True)
    real = table[rows, columns] > 0
    indices[rows[real]] = columns[real]
    return indices


def best_linear(
    sources: Ints, targets: Ints, weights: Floats, shape: tuple[int, int], one_to_one: bool, partial: bool
) -> Ints:
    """The heaviest choice of candidates with weights of any sign: unless ``partial``, among those with most matches.

    ``sources`` is ascending. With ``partial``, the weights must be positive.
    """
    if not one_to_one:
        return best_per_row(sources, targets, weights, shape)
    weights = weights / (np.abs(weights).max(initial=0) or 1)
    if not partial:  # one more match outweighs whatever the others lose by it
        weights = weights + 2 * min(*shape, len(weights)) + 1
    worth = np.rint(weights * (EXACT_UP_TO / weights.max(initial=1)))
    first = sources.searchsorted(np.arange(shape[0] + 1)).astype(np.int64, copy=False)
    return heaviest_matching(first, targets.astype(np.int32, copy=False), worth, shape[1])
