"""The solvers for an objective of the user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ._inputs.checks import check_flag, check_n_jobs
from ._inputs.matrices import as_matrix, check_shape
from ._inputs.options import Options, check_options, seed_from
from ._solvers import relax, round_to_indices, warn_of_max_steps
from ._solvers.objective import Objective
from ._solvers.posing import published_problem, stored_objective
from ._solvers.problem import Problem
from ._solvers.restarts import search
from ._solvers.rounding import best_linear
from ._support.resources import thread_count
from ._support.types import Floats, Ints
from ._tensor.packed import Tensor
from ._tensor.sparse import SparseSymmetricTensor, unwrap


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`, `match_graphs` or `match_hypergraphs`.

    Attributes
    ----------
    indices : ndarray of shape (n1,)
        The target item of each source item, or -1.
    x : csr_array of shape (n1, n2)
        The last iterate. The default solver ends at the matching itself, with a 1 for each pair; the published
        methods end before rounding.
    objective : float
        The score of `indices`: the sum of all terms. That of a tensor is the paper's matching score, the sum of the
        values whose three pairs are held.
    n_iter : int
        The number of outer steps, in the start that won.
    """

    indices: Ints
    x: csr_array
    objective: float
    n_iter: int


@dataclass(frozen=True, eq=False)
class Step:
    """What the callback of `solve` gets after each outer step.

    Attributes
    ----------
    step : int
        Counted from 1.
    x : csr_array of shape (n1, n2)
        A copy of the iterate.
    sigma : float or None
        QPPG's penalty weight in this step. None for the other solvers.
    objective : float
        The matching score of the correspondence nearest to `x`.
    """

    step: int
    x: csr_array
    sigma: float | None
    objective: float


def solve(
    tensor: SparseSymmetricTensor | None = None,
    solver: str = "qppg",
    *,
    pairwise: Any = None,
    unary: Any = None,
    mask: Any = None,
    shape: Sequence[int] | None = None,
    one_to_one: bool = True,
    partial: bool = False,
    n_init: int | str = "auto",
    random_state: Any = 0,
    callback: Callable[[Step], object] | None = None,
    sigma0: float = 10.0,
    M: float = 1e4,
    tol: float = 1e-5,
    max_steps: int = 1000,
    inner_steps: int = 1,
    rescale: bool = True,
    max_pooling: bool = False,
    n_jobs: int | None = None,
) -> Solution:
    """Find the correspondence with the highest score, which sums terms over one, two and three pairs.

    The candidates are the pairs that occur in some term, and that `mask` allows. A zero in a matrix does not count as
    occurring. A source item without candidates gets -1.

    Parameters
    ----------
    tensor : SparseSymmetricTensor, optional
        What triples of pairs add to the score.
    solver : {"qppg", "tm", "rrwhm", "hgm", "bcagm"}, default="qppg"
        The quadratic penalty method, tensor power iteration, reweighted random walks, probabilistic matching by
        marginalisation, or block coordinate ascent. The last four are as published: they take no `pairwise`,
        `partial`, negative `unary` or restarts.
    pairwise : array-like or sparse matrix of shape (n1 * n2, n1 * n2), optional
        A matrix K over the pairs ``i * n2 + j``, which adds ``x @ K @ x``. Of any sign, and not necessarily symmetric.
    unary : array-like or sparse matrix of shape (n1, n2), optional
        What each pair adds to the score by itself, of any sign. If the best correspondence by `unary` alone scores
        higher than the solver's, it takes its place.
    mask : array-like or sparse matrix of bool, shape (n1, n2), optional
        True where a pair is allowed. An entry that holds a forbidden pair is left out.
    shape : (int, int), optional
        ``(n1, n2)``, where neither `tensor`, `unary` nor `mask` gives it.
    one_to_one : bool, default=True
        Whether each target item is used at most once.
    partial : bool, default=False
        Whether to leave an item unmatched where that scores higher. Otherwise as many as possible are matched.
    n_init : int or "auto", default="auto"
        The number of starts. "auto" goes on until five have reached the best score, or an effort in proportion to the
        number of items is spent. Effort is counted and never timed, so results repeat.
    random_state : int, numpy.random.Generator, RandomState or None, default=0
        The source of the starts' random numbers.
    callback : callable, optional
        Called with a `Step` after each outer step of the winning start. The last has the returned `x` and `objective`.
    sigma0 : float, default=10.0
        QPPG's first penalty weight.
    M : float, default=1e4
        QPPG's upper bound on x, at least 1.
    tol : float, default=1e-5
        For QPPG, the change in x that ends a run; without `rescale`, the residual at which a step is not taken.
        TM and RRWHM end at this relative change in the relaxed score, and HGM at this change in x per sweep.
        BCAGM ends when its score stops rising.
    max_steps : int, default=1000
        The cap on outer steps. Reaching it gives a ``ConvergenceWarning``.
    inner_steps : int, default=1
        QPPG's gradient steps for each value of sigma.
    rescale : bool, default=True
        Whether QPPG adapts its steps to the objective, polishes its answer by local search, and restarts. False is
        the published method, with the limits of the other four. It crawls on a tensor that is weak beside `sigma0`.
    max_pooling : bool, default=False
        With ``solver="bcagm"``: update two of the three blocks together, by max-pooling.
    n_jobs : int, optional
        Threads. The result does not depend on it.

    Returns
    -------
    Solution
        With ``indices``, ``x``, ``objective`` and ``n_iter``.

    Examples
    --------
    >>> tensor = SparseSymmetricTensor([[1, 5, 6], [0, 4, 8]], [2.0, 1.0], shape=(3, 3))
    >>> solve(tensor).indices
    array([1, 2, 0])
    >>> solve(tensor, "rrwhm", unary=np.eye(3)).objective
    4.0
    >>> solve(tensor, "bcagm", mask=np.eye(3, dtype=bool)).indices
    array([0, 1, 2])
    >>> K = np.zeros((4, 4))
    >>> K[1, 2] = 4  # for the pairs (0, 1) and (1, 0) together
    >>> solve(pairwise=K, unary=[[1, -1], [-1, -2]], partial=True).indices
    array([1, 0])
    """
    if not isinstance(tensor, SparseSymmetricTensor | None):
        hint = " Pass a matrix as pairwise= or unary=." if getattr(tensor, "ndim", 0) == 2 else ""
        raise TypeError(f"tensor must be a SparseSymmetricTensor, not {type(tensor).__name__}.{hint}")
    if tensor is None and pairwise is None and unary is None:
        raise TypeError("There is nothing to solve. Pass a tensor, pairwise or unary.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, not {callback!r}.")
    check_flag(partial, "partial")
    check_n_jobs(n_jobs)
    options = Options(
        solver=solver,
        one_to_one=one_to_one,
        sigma0=sigma0,
        M=M,
        tol=tol,
        max_steps=max_steps,
        inner_steps=inner_steps,
        rescale=rescale,
        n_init=n_init,
        seed=seed_from(random_state),
        max_pooling=max_pooling,
        n_threads=thread_count(n_jobs),
    )
    check_options(options)
    sizes = _find_shape(tensor, unary, mask, shape)
    if solver == "qppg" and rescale:
        packed = None if tensor is None else unwrap(tensor)
        return best_solution(stored_objective(packed, pairwise, unary, mask, sizes, partial), options, callback)

    method = "rescale=False" if solver == "qppg" else f"solver={solver!r}"
    for name, is_given in {
        "pairwise": pairwise is not None,
        "partial": partial,
        "n_init": n_init not in ("auto", 1),
    }.items():
        if is_given:
            raise ValueError(f"{method} is a published method, which cannot take {name}. The default solver can.")
    packed = unwrap(SparseSymmetricTensor([], [], sizes) if tensor is None else tensor)
    return _published_solution(published_problem(packed, unary, mask, method), options, callback)


def best_solution(objective: Objective, options: Options, callback: Callable[[Step], object] | None = None) -> Solution:
    """Run the default solver."""
    candidates = objective.candidates

    def report(step: int, x: Floats, sigma: float | None) -> None:
        assert callback is not None
        support = np.flatnonzero(x)
        rows, columns = (side[support] for side in candidates.pairs)
        nearest = best_linear(rows, columns, x[support], candidates.shape, options.one_to_one, partial=True)
        callback(Step(step, candidates.matrix(support, x[support]), sigma, objective.score(nearest)))

    found = search(objective, options, None if callback is None else report)
    if not found.converged:
        warn_of_max_steps(options)
    held = candidates.held_by(found.indices)
    x = candidates.matrix(held, np.ones(len(held)))
    return Solution(found.indices, x, objective.score(found.indices), found.n_iter)


def _published_solution(problem: Problem, options: Options, callback: Callable[[Step], object] | None) -> Solution:
    """Run the paper's iteration or a rival once, and round its last iterate."""
    one_to_one = options.one_to_one

    def report(step: int, x: Floats, sigma: float | None) -> None:
        assert callback is not None
        indices = round_to_indices(problem, x, np.zeros_like(x), one_to_one)
        callback(Step(step, _as_matrix(problem.tensor, x), sigma, problem.score(indices)))

    relaxed = relax(problem, options, None if callback is None else report, restart=False)
    indices = round_to_indices(problem, relaxed.x, relaxed.pull, one_to_one)
    if problem.unary.any():
        # A relaxation can lose sight of the unary term: in QPPG, x grows until the cubic one drowns it.
        first_order = round_to_indices(problem, problem.unary, relaxed.x, one_to_one)
        indices = max(indices, first_order, key=problem.score)
    return Solution(indices, _as_matrix(problem.tensor, relaxed.x), problem.score(indices), relaxed.n_iter)


def _find_shape(tensor: SparseSymmetricTensor | None, unary: Any, mask: Any, shape: Any) -> tuple[int, int]:
    """(n1, n2), from the first argument that has it. The matrices are checked against it when they are read."""
    if shape is not None:
        sizes = check_shape(shape)
        if tensor is not None and tensor.shape != sizes:
            raise ValueError(f"shape is {sizes}, but the tensor's is {tensor.shape}.")
        return sizes
    if tensor is not None:
        return tensor.shape
    for name, matrix in ("unary", unary), ("mask", mask):
        if matrix is not None:
            sizes = as_matrix(matrix, name).shape
            if not min(sizes):
                raise ValueError(f"{name} must have a row and a column, but has shape {sizes}.")
            return check_shape(sizes)
    raise ValueError("pairwise does not tell the numbers of items. Pass them as shape=(n1, n2).")


def _as_matrix(tensor: Tensor, x: Floats) -> csr_array:
    matrix = csr_array((x, tensor.candidates, tensor.block_start), shape=tensor.shape, copy=True)
    matrix.eliminate_zeros()
    return matrix
