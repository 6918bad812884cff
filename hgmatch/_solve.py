"""The solvers for a tensor of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, issparse

from ._inputs.checks import check_n_jobs
from ._inputs.options import Options, check_options
from ._solvers import relax, round_to_indices
from ._solvers.problem import Problem
from ._support.resources import thread_count
from ._support.types import Floats, Ints
from ._tensor.packed import Tensor
from ._tensor.sparse import SparseSymmetricTensor, unwrap


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`.

    Attributes
    ----------
    indices : ndarray of shape (n1,)
        The target point of each source point, or -1.
    x : csr_array of shape (n1, n2)
        The last iterate, before rounding.
    objective : float
        The paper's matching score of `indices`: the sum of the values whose three pairs it holds, plus the `unary`
        affinities of its pairs.
    n_iter : int
        The number of outer steps.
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
    tensor: SparseSymmetricTensor,
    solver: str = "qppg",
    *,
    one_to_one: bool = True,
    unary: Any = None,
    mask: Any = None,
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
    """Find the correspondence with the highest matching score on a tensor.

    The candidates are the pairs that occur in an entry or have a positive `unary`, and that `mask` allows. A source
    point without candidates gets -1.

    Parameters
    ----------
    tensor : SparseSymmetricTensor
        The affinities.
    solver : {"qppg", "tm", "rrwhm", "hgm", "bcagm"}, default="qppg"
        The quadratic penalty method, tensor power iteration, reweighted random walks, probabilistic matching by
        marginalisation, or block coordinate ascent.
    one_to_one : bool, default=True
        Whether each target point is used at most once.
    unary : array-like or sparse matrix of shape (n1, n2), optional
        What each pair adds to the score by itself. Finite and non-negative. If the best correspondence by `unary`
        alone scores higher than the solver's, it becomes `indices`.
    mask : array-like or sparse matrix of bool, shape (n1, n2), optional
        True where a pair is allowed. An entry that holds a forbidden pair is left out.
    callback : callable, optional
        Called with a `Step` after each outer step.
    sigma0 : float, default=10.0
        QPPG's first penalty weight.
    M : float, default=1e4
        QPPG's upper bound on x, at least 1.
    tol : float, default=1e-5
        For QPPG, the residual at which a step is not taken and, with `rescale`, the change in x that ends the run.
        TM and RRWHM end at this relative change in the relaxed score, and HGM at this change in x per sweep.
        BCAGM ends when its score stops rising.
    max_steps : int, default=1000
        The cap on outer steps. Reaching it gives a ``ConvergenceWarning``.
    inner_steps : int, default=1
        QPPG's projected gradient steps for each value of sigma.
    rescale : bool, default=True
        Whether to make QPPG independent of the tensor's scale and size. False is the published method, which
        crawls on a tensor that is weak beside `sigma0`.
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
    """
    if not isinstance(tensor, SparseSymmetricTensor):
        raise TypeError(f"tensor must be a SparseSymmetricTensor, not {type(tensor).__name__}.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, not {callback!r}.")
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
        max_pooling=max_pooling,
        n_threads=thread_count(n_jobs),
    )
    check_options(options)
    problem = _pose(unwrap(tensor), unary, mask)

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


def _pose(tensor: Tensor, unary: Any, mask: Any) -> Problem:
    """The problem over the candidates alone, so that no solver need know of the mask."""
    if unary is None and mask is None:
        return Problem(tensor, np.zeros(tensor.entries.n_variables))
    liked, affinities = _nonzeros(coo_array(tensor.shape) if unary is None else unary, "unary", tensor.shape)
    if (affinities < 0).any():
        raise ValueError("unary must be non-negative. Turn costs into affinities, as np.exp(-cost) does.")
    pairs = np.union1d(tensor.pairs, liked)
    if mask is not None:
        allowed, flags = _nonzeros(mask, "mask", tensor.shape)
        if (flags != 1).any():
            raise ValueError(f"mask must be boolean, but holds {flags[flags != 1][0]}. Pass weights as unary.")
        pairs = np.intersect1d(pairs, allowed, assume_unique=True)
    weights = np.zeros(len(pairs))
    weights[np.isin(pairs, liked)] = affinities[np.isin(liked, pairs)]
    return Problem(tensor.over(pairs), weights)


def _nonzeros(matrix: Any, name: str, shape: tuple[int, int]) -> tuple[Ints, Floats]:
    """The pairs at which a user's matrix is not zero, ascending, and its values there."""
    if np.ma.is_masked(matrix):
        raise ValueError(f"{name} has masked values. Fill them first, and pass the allowed pairs as mask.")
    try:
        array = matrix if issparse(matrix) else np.asarray(matrix)
    except ValueError as error:
        raise ValueError(f"{name} must be a matrix of shape {shape}. {error}") from None
    if array.shape != shape or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be real with the tensor's shape {shape}, not {array.dtype} with {array.shape}.")
    entries = coo_array(array if array.dtype == bool else array.astype(float, copy=False), copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if not np.isfinite(entries.data).all():
        raise ValueError(f"{name} must be finite, but contains NaN or infinity.")
    pairs = entries.row.astype(np.int64) * shape[1] + entries.col
    order = np.argsort(pairs, kind="stable")
    return pairs[order], entries.data[order].astype(float)


def _as_matrix(tensor: Tensor, x: Floats) -> csr_array:
    matrix = csr_array((x, tensor.candidates, tensor.block_start), shape=tensor.shape, copy=True)
    matrix.eliminate_zeros()
    return matrix
