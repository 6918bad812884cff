"""Checks of the matrices, graphs and hyperedges that the solvers take."""

import sys
from collections import defaultdict
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, issparse

from .._support.resources import require_memory
from .._support.types import Floats, Ints
from .checks import as_array

MAX_POINTS = 2**31 - 1  # Budget: points are numbered in 32 bits
BYTES_PER_NONZERO = 64  # Budget: of a user's matrix, with the copies that are made while it is read
BYTES_PER_TRIPLE = 400  # Budget: of a hypergraph, in its six orders while they are sorted


def check_shape(shape: Any) -> tuple[int, int]:
    """The numbers of items on the two sides."""
    sizes = as_array(shape, "shape")
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or sizes.min() < 1 or sizes.max() > MAX_POINTS:
        raise ValueError(f"shape must be two integers (n1, n2) from 1 to {MAX_POINTS:,}, not {shape!r}.")
    n1, n2 = sizes.tolist()
    require_memory(32 * (n1 + n2), f"A problem of shape {shape}", "Number only the points that take part.")
    return n1, n2


def as_matrix(matrix: Any, name: str, shape: tuple[int, int] | None = None) -> Any:
    """A real matrix, dense or sparse as it came, and not copied."""
    if np.ma.is_masked(matrix):
        raise ValueError(f"{name} has masked values. Fill them first.")
    wanted = f"{name} must be a real matrix" + ("" if shape is None else f" of shape {shape}")
    try:
        array = matrix if issparse(matrix) else np.asarray(matrix)
    except ValueError as error:
        raise ValueError(f"{wanted}. {error}") from None
    if array.ndim != 2 or shape not in (None, array.shape) or array.dtype.kind not in "biuf":
        raise ValueError(f"{wanted}, not {array.dtype} with shape {array.shape}.")
    return array


def check_finite(values: Floats, name: str) -> None:
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite, but contains NaN or infinity.")


def nonzeros(matrix: Any, name: str, shape: tuple[int, int] | None = None) -> coo_array:
    """A float copy of the entries that are not zero, each once."""
    array = as_matrix(matrix, name, shape)
    count = array.nnz if issparse(array) else int(np.count_nonzero(array))
    require_memory(BYTES_PER_NONZERO * count, f"{name}, with {count:,} entries,", "Leave out the weakest.")
    with np.errstate(over="ignore", invalid="ignore"):  # what is left is reported below
        entries = coo_array(array if array.dtype == bool else array.astype(float, copy=False), copy=True)
        if not getattr(array, "has_canonical_format", not issparse(array)):
            entries.sum_duplicates()
    entries.eliminate_zeros()
    check_finite(entries.data, name)
    entries.data = entries.data.astype(float, copy=False)
    return entries


def by_pair(matrix: Any, name: str, shape: tuple[int, int]) -> tuple[Ints, Floats]:
    """The pairs ``i * n2 + j`` at which a matrix is not zero, ascending, and its values there."""
    entries = nonzeros(matrix, name, shape)
    pairs = entries.row.astype(np.int64) * shape[1] + entries.col
    order = np.argsort(pairs, kind="stable")
    return pairs[order], entries.data[order]


def check_boolean(flags: np.ndarray) -> None:
    """The entries of a mask."""
    if flags.dtype != bool and (odd := (flags != 0) & (flags != 1)).any():
        raise ValueError(f"mask must be boolean, but holds {flags[odd][0]}. Pass weights as unary.")


def as_dense(matrix: Any, name: str, shape: tuple[int, int]) -> np.ndarray:
    """A finite array, which may be the user's own."""
    array = as_matrix(matrix, name, shape)
    array = nonzeros(array, name).toarray() if issparse(array) else array
    check_finite(array, name)
    return array


def as_adjacency(graph: Any, name: str) -> csr_array:
    """A new square matrix, from a matrix or from a NetworkX graph with its ``weight`` attributes."""
    networkx = sys.modules.get("networkx")  # whoever has such a graph has imported it
    if networkx is not None and isinstance(graph, networkx.Graph):
        try:
            graph = networkx.to_scipy_sparse_array(graph, dtype=float) if len(graph) else np.empty((0, 0))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must have numbers as its edges' weights. {error}") from None
    entries = nonzeros(graph, name)
    if entries.shape[0] != entries.shape[1]:
        raise ValueError(f"{name} must be a square matrix, not of shape {entries.shape}.")
    require_memory(32 * entries.shape[0], f"{name}, with {entries.shape[0]:,} nodes,", "Leave out isolated nodes.")
    return entries.tocsr()


def as_edges_and_triples(hyperedges: Any, name: str) -> tuple[Ints, Ints, int]:
    """The different edges (m, 2) and triples (m, 3), each ascending, and the highest node's number plus 1."""
    by_size = defaultdict(list)
    for number, nodes in enumerate(_each(hyperedges, name, "a sequence of hyperedges")):
        members = list(_each(nodes, f"{name}[{number}]", "a sequence of node numbers"))
        for node in members:
            if not isinstance(node, int | np.integer) or isinstance(node, bool) or not 0 <= int(node) < MAX_POINTS:
                raise ValueError(
                    f"{name}[{number}] holds {node!r}, but nodes are integers from 0 to {MAX_POINTS - 1:,}."
                )
        distinct = sorted(set(map(int, members)))
        by_size[len(distinct)].append(distinct)
    count = sum(comb(size, 3) * len(edges) for size, edges in by_size.items())
    require_memory(BYTES_PER_TRIPLE * count, f"The {count:,} triples of {name}", "Leave out its largest hyperedges.")
    n_nodes = max((edge[-1] + 1 for edges in by_size.values() for edge in edges if edge), default=0)
    triples = [
        np.array(edges)[:, list(combinations(range(size), 3))].reshape(-1, 3)
        for size, edges in by_size.items()
        if size >= 3
    ]
    edges = np.array(by_size[2], np.int64).reshape(-1, 2)
    return np.unique(edges, axis=0), np.unique(np.vstack([np.empty((0, 3), np.int64), *triples]), axis=0), n_nodes


def _each(items: Any, name: str, what: str) -> Any:
    try:
        if isinstance(items, str | bytes | dict) or issparse(items):
            raise TypeError
        return iter(items)
    except TypeError:
        raise TypeError(f"{name} must be {what}, not {type(items).__name__}.") from None
