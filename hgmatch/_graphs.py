"""Matching of graphs and hypergraphs, and the quadratic assignment problem."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from ._inputs.checks import check_choice, check_flag, check_known, check_n_jobs
from ._inputs.matrices import as_adjacency, as_edges_and_triples, check_shape
from ._inputs.options import Options, check_n_init, seed_from
from ._solve import Solution, best_solution
from ._solvers.objective import Triples
from ._solvers.posing import graph_objective
from ._solvers.restarts import require_room
from ._support.resources import thread_count
from ._support.types import Ints

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

QAP_OPTIONS: dict[str, Any] = {"maximize": False, "partial_match": None, "rng": 0, "n_init": "auto", "n_jobs": None}


def match_graphs(
    source: Any,
    target: Any,
    *,
    unary: Any = None,
    mask: Any = None,
    known: Any = None,
    n_init: int | str = "auto",
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> Solution:
    """Align two networks: find the matching p of their nodes with the largest sum of ``A[i, k] * B[p[i], p[k]]``.

    Every node of the smaller graph is matched, as far as `mask` allows. Memory is about 28 bytes for each of the
    n1 n2 pairs of nodes, or 46 with `unary`, `mask`, `known` or loops.

    Parameters
    ----------
    source, target : array-like, sparse matrix or NetworkX graph
        The adjacency matrices A and B, of any two sizes; weighted, signed or directed. The nodes of a NetworkX graph
        count in their own order, and its edges have their ``weight``, or 1.
    unary : array-like or sparse matrix of shape (n1, n2), optional
        What each pair of nodes adds to the score by itself, of any sign. To forbid a pair, use `mask`.
    mask : array-like or sparse matrix of bool, shape (n1, n2), optional
        True where a pair is allowed.
    known : array-like of int, shape (k, 2), optional
        Pairs of a source node's and a target node's number, which the answer keeps.
    n_init : int or "auto", default="auto"
        The number of starts, as in `solve`.
    random_state : int, numpy.random.Generator, RandomState or None, default=0
        The source of the starts' random numbers.
    n_jobs : int, optional
        Threads. The result does not depend on it.

    Returns
    -------
    Solution
        ``indices`` has the target node of each source node, or -1. ``objective`` counts an undirected edge twice.

    Examples
    --------
    >>> path = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0]])  # 0 -> 1 -> 2
    >>> match_graphs(path, path.T).indices
    array([2, 1, 0])
    """
    options = _options(n_init, seed_from(random_state), n_jobs)
    a, b = as_adjacency(source, "source"), as_adjacency(target, "target")
    for name, matrix in ("source", a), ("target", b):
        if not matrix.shape[0]:
            raise ValueError(f"{name} has no nodes.")
    seeds = check_known(known, a.shape[0], b.shape[0], one_to_one=True)
    return best_solution(graph_objective(a, b, unary, mask, seeds, "source and target"), options)


def match_hypergraphs(
    source: Iterable[Iterable[int]],
    target: Iterable[Iterable[int]],
    *,
    shape: Sequence[int] | None = None,
    unary: Any = None,
    mask: Any = None,
    known: Any = None,
    n_init: int | str = "auto",
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> Solution:
    """Align two hypergraphs: find the matching of their nodes under which they share the most edges and triples.

    Parameters
    ----------
    source, target : iterable of sequences of int
        The hyperedges, each as its nodes' numbers in any order. One of more than three nodes stands for the triples
        in it, and one of a single node for nothing. An edge or triple counts once, however often it occurs.
    shape : (int, int), optional
        The numbers of nodes, ``(n1, n2)``. By default, each side's highest number plus 1.
    unary, mask, known, n_init, random_state, n_jobs
        As in `match_graphs`.

    Returns
    -------
    Solution
        ``indices`` has the target node of each source node, or -1. ``objective`` is the number of shared edges and
        triples, plus the `unary` of the matched pairs.

    Examples
    --------
    >>> found = match_hypergraphs([[0, 1, 2], [1, 3], [0, 1], [3, 4]], [[4, 3, 2], [3, 1], [4, 3], [1, 0]])
    >>> found.indices, found.objective
    (array([4, 3, 2, 1, 0]), 4.0)
    """
    options = _options(n_init, seed_from(random_state), n_jobs)
    source_edges, source_triples, n1 = as_edges_and_triples(source, "source")
    target_edges, target_triples, n2 = as_edges_and_triples(target, "target")
    sizes = (n1, n2) if shape is None else check_shape(shape)
    for name, needed, size in zip(("source", "target"), (n1, n2), sizes, strict=True):
        if not size:
            raise ValueError(f"{name} has no nodes. Pass their number in shape.")
        if needed > size:
            raise ValueError(f"{name} has node {needed - 1}, but shape gives it only {size} nodes.")
    require_room(sizes[0] * sizes[1])
    seeds = check_known(known, *sizes, one_to_one=True)
    # A shared edge is met in both directions, so one side weighs it by a half.
    a, b = _adjacency(source_edges, sizes[0]) / 2, _adjacency(target_edges, sizes[1])
    triples = Triples(source_triples, target_triples, sizes)
    return best_solution(graph_objective(a, b, unary, mask, seeds, "source and target", triples), options)


def quadratic_assignment(
    A: Any, B: Any, method: str = "qppg", options: Mapping[str, Any] | None = None
) -> "OptimizeResult":
    """Find the permutation p with the least sum of ``A[i, k] * B[p[i], p[k]]``, as ``scipy.optimize`` does.

    Parameters
    ----------
    A, B : array-like or sparse matrix of shape (n, n)
        Such as the flows between facilities and the distances between locations.
    method : {"qppg"}, default="qppg"
        The solver of `solve`.
    options : dict, optional
        ``maximize`` (False): whether to find the largest sum instead. ``partial_match`` (None): a (k, 2) array of
        rows of A and of B that must be matched. ``rng`` (0): a seed, or a generator, which is advanced. ``n_init``
        ("auto") and ``n_jobs`` (None): as in `solve`. Any other gives an ``OptimizeWarning``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``col_ind`` is p, ``fun`` its sum, and ``nit`` the number of steps in the start that found it.

    Examples
    --------
    >>> flow = [[0, 5, 2], [5, 0, 3], [2, 3, 0]]
    >>> distance = [[0, 8, 15], [8, 0, 13], [15, 13, 0]]
    >>> found = quadratic_assignment(flow, distance)
    >>> found.col_ind, found.fun
    (array([0, 1, 2]), 218.0)
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning  # slow to import

    check_choice(method.lower() if isinstance(method, str) else method, "method", ("qppg",))
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict or None, not {type(options).__name__}.")
    given = QAP_OPTIONS | dict(options or {})
    if unknown := given.keys() - QAP_OPTIONS:
        warnings.warn(f"Unknown solver options: {', '.join(sorted(map(str, unknown)))}", OptimizeWarning, stacklevel=2)
    check_flag(given["maximize"], "maximize")
    rng = given["rng"]
    is_generator = isinstance(rng, np.random.RandomState | np.random.Generator)
    seed = int.from_bytes(rng.bytes(16)) if is_generator else seed_from(rng, "rng")
    settings = _options(given["n_init"], seed, given["n_jobs"])
    a, b = as_adjacency(A, "A"), as_adjacency(B, "B")
    if a.shape != b.shape:
        raise ValueError(f"A and B must have the same shape, not {a.shape} and {b.shape}.")
    try:
        seeds = check_known(given["partial_match"], a.shape[0], b.shape[0], one_to_one=True)
    except ValueError as error:
        raise ValueError(str(error).replace("known", "partial_match", 1)) from None
    if not a.shape[0]:
        return OptimizeResult(col_ind=np.empty(0, np.intp), fun=0.0, nit=0)
    sign = 1 if given["maximize"] else -1
    found = best_solution(graph_objective(sign * a, b, None, None, seeds, "A and B"), settings)
    return OptimizeResult(col_ind=found.indices, fun=sign * found.objective + 0.0, nit=found.n_iter)  # not -0.0


def _options(n_init: int | str, seed: int, n_jobs: int | None) -> Options:
    check_n_init(n_init)
    check_n_jobs(n_jobs)
    return Options(n_init=n_init, seed=seed, n_threads=thread_count(n_jobs))


def _adjacency(edges: Ints, n_nodes: int) -> csr_array:
    return csr_array((np.ones(edges.size), (edges.ravel(), edges[:, ::-1].ravel())), shape=(n_nodes, n_nodes))
