"""From a user's terms, mask and known pairs to a problem for the solvers."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from .._inputs.matrices import as_dense, by_pair, check_boolean, check_finite, nonzeros
from .._support.types import Floats, Ints
from .._tensor.packed import Tensor
from .objective import Candidates, Graphs, Objective, Stored, Term
from .problem import Problem
from .restarts import require_room

BYTES_PER_UNARY = 18  # Budget: per variable, for it, its scaled copy and the mask


def published_problem(tensor: Tensor, unary: Any, mask: Any, solver: str) -> Problem:
    """The problem over the candidates alone, so that no solver need know of the mask. ``solver`` is for errors."""
    if unary is None and mask is None:
        return Problem(tensor, np.zeros(tensor.entries.n_variables))
    pairs, weights = _candidates(tensor.pairs, unary, mask, tensor.shape)
    if (weights < 0).any():
        raise ValueError(f"unary must be non-negative with {solver}. Only the default solver takes any sign.")
    return Problem(tensor.over(pairs), weights)


def stored_objective(
    tensor: Tensor | None, pairwise: Any, unary: Any, mask: Any, shape: tuple[int, int], partial: bool
) -> Objective:
    """The objective of `hgmatch.solve`. Its variables are the allowed pairs that occur in some term."""
    size = shape[0] * shape[1]
    matrix = None if pairwise is None else nonzeros(pairwise, "pairwise", (size, size))
    in_use: list[Ints] = [np.empty(0, np.int64)]
    if tensor is not None:
        in_use.append(tensor.pairs)
    if matrix is not None:
        in_use += [matrix.row, matrix.col]
    pairs, weights = _candidates(_distinct(np.concatenate(in_use), size), unary, mask, shape)
    candidates = Candidates.of(pairs, shape)
    terms: list[Term] = []
    if tensor is not None:
        entries, values = tensor.entries.variables(), tensor.values
        if not np.array_equal(pairs, tensor.pairs):
            entries = _places(pairs, tensor.pairs, size)[entries]
            kept = (entries >= 0).all(axis=1)
            entries, values = entries[kept], values[kept]
        terms.append(Stored(candidates, entries, values, tensor.unit))
    if matrix is not None and len(pairs):
        u, v = _places(pairs, matrix.row, size), _places(pairs, matrix.col, size)
        low, high = np.minimum(u, v), np.maximum(u, v)
        on_diagonal, above = (low >= 0) & (low == high), (low >= 0) & (low < high)
        with np.errstate(over="ignore"):
            weights[low[on_diagonal]] += matrix.data[on_diagonal]  # x is binary, so its square is itself
        upper = csr_array((matrix.data[above], (low[above], high[above])), shape=(len(pairs), len(pairs))).tocoo()
        check_finite(np.append(upper.data, weights), "The sum of pairwise, its transpose and unary")
        terms.append(Stored(candidates, np.column_stack([upper.row, upper.col]), upper.data))
    return Objective(candidates, weights, terms, partial)


def graph_objective(
    source: csr_array, target: csr_array, unary: Any, mask: Any, known: Ints, names: str, *others: Term
) -> Objective:
    """The sum of ``source[i, k] * target[p[i], p[k]]`` and of further terms, over every pair.

    ``names`` is what an error calls the two matrices.
    """
    shape = source.shape[0], target.shape[0]
    has_loops = source.diagonal().any() and target.diagonal().any()
    has_unary = has_loops or unary is not None or mask is not None or len(known) > 0
    require_room(shape[0] * shape[1], BYTES_PER_UNARY if has_unary else 0)
    peaks = [float(np.abs(matrix.data).max(initial=0)) for matrix in (source, target)]
    if min(peaks) > 0 and not np.finfo(float).tiny < peaks[0] * peaks[1] * min(source.nnz, target.nnz) < np.inf:
        raise ValueError(f"The products of the entries of {names} are beyond floating point. Rescale them.")
    weights: Floats | None = None
    if has_unary:
        weights = np.outer(source.diagonal(), target.diagonal())
        if unary is not None:
            with np.errstate(over="ignore"):
                weights += as_dense(unary, "unary", shape)
            check_finite(weights, "unary")
        _forbid(weights, mask, known)
        weights = weights.ravel()
    terms = [Graphs(_without_diagonal(source), _without_diagonal(target)), *others]
    return Objective(Candidates.every_pair(shape), weights, terms)


def _forbid(weights: Floats, mask: Any, known: Ints) -> None:
    """Set to -inf what the mask forbids, and what would take the place of a known pair."""
    if mask is not None:
        allowed = as_dense(mask, "mask", (weights.shape[0], weights.shape[1]))
        check_boolean(allowed)
        weights[allowed == 0] = -np.inf
    rows, columns = known.T
    kept = weights[rows, columns]
    if (kept == -np.inf).any():
        raise ValueError(f"known holds {tuple(known[np.argmin(kept)].tolist())}, which mask forbids.")
    weights[rows] = -np.inf
    weights[:, columns] = -np.inf
    weights[rows, columns] = kept


def _without_diagonal(matrix: csr_array) -> csr_array:
    entries = matrix.tocoo()
    kept = entries.row != entries.col
    return coo_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=matrix.shape).tocsr()


def _candidates(in_use: Ints, unary: Any, mask: Any, shape: tuple[int, int]) -> tuple[Ints, Floats]:
    """The allowed pairs among ``in_use`` and those of ``unary``, ascending, and the `unary` of each."""
    weighted, values = (in_use[:0], np.empty(0)) if unary is None else by_pair(unary, "unary", shape)
    pairs = np.union1d(in_use, weighted)
    weights = np.zeros(len(pairs))
    weights[pairs.searchsorted(weighted)] = values
    if mask is None:
        return pairs, weights
    allowed, flags = by_pair(mask, "mask", shape)
    check_boolean(flags)
    kept = np.isin(pairs, allowed, assume_unique=True)
    return pairs[kept], weights[kept]


def _distinct(numbers: Ints, limit: int) -> Ints:
    """``np.unique``, without sorting where a table of all numbers below ``limit`` is no larger than they are."""
    return np.flatnonzero(np.bincount(numbers)) if limit <= len(numbers) else np.unique(numbers)


def _places(pairs: Ints, wanted: Ints, limit: int) -> Ints:
    """The place of each wanted pair among the ascending ``pairs``, or -1. All are below ``limit``."""
    if limit <= len(wanted):
        table = np.full(limit, -1, np.int32)
        table[pairs] = np.arange(len(pairs))
        return table[wanted]
    places = pairs.searchsorted(wanted)
    return np.where(np.append(pairs, -1)[places] == wanted, places, -1)
