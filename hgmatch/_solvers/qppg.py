"""The quadratic penalty projected gradient method.

    min  -A x^3 / 6 + sigma / 2 * sum_i (sum_j x_ij - 1)^2   over 0 <= x <= M,   for a rising sigma.

Cui, Li, Qi and Yan, "A quadratic penalty method for hypergraph matching", J. Glob. Optim. (2017). This file poses the
problem, ``_core/qppg.pyx`` has Algorithms 2 and 3, and doc/method.md lists where both depart from the paper.
"""

import sys
from dataclasses import replace

import numpy as np

from .._core.solvers.qppg import PenaltyProblem
from .._inputs.options import Options
from .._support.types import Floats, Mask
from .problem import Problem, Relaxed, Report

# The paper moves x by up to n1 in a step and leaves the tensor's scale to chance. These give every problem the
# proportions of its 30-point experiments instead, where x first grows as in a power iteration and is then pruned.
REACH = 30.0  # Prior: the most by which an entry moves
PULL_PER_CANDIDATE = 4.0  # Fitted: the mean gradient at all ones, over the mean length of a block
# A brief run keeps x small, where the penalty has a say from the first step, and so has its answer in half the steps.
# It would then crawl towards feasibility, so it ends when x passes its peak.
BRIEF_REACH = 1.0  # Fitted
BRIEF_PULL_PER_CANDIDATE = 25.0  # Fitted: just above the default penalty's push on rows and columns, 2 sigma0


def qppg(problem: Problem, options: Options, report: Report | None, restart: bool = True) -> Relaxed:
    """With ``restart``, the published method does not crawl.

    It stalls on a tensor that is too weak for x to grow, and then begins again, once, on the rescaled tensor.
    """
    may_stall = restart and not options.rescale
    first, stalled = _run(problem, options, report, may_stall)
    if not stalled or first.n_iter == options.max_steps:
        return first
    rescaled = replace(options, rescale=True, max_steps=options.max_steps - first.n_iter)
    second, _ = _run(problem, rescaled, report, may_stall)
    return second._replace(n_iter=first.n_iter + second.n_iter)


def _run(problem: Problem, options: Options, report: Report | None, may_stall: bool) -> tuple[Relaxed, bool]:
    """The last iterate, and whether the run stalled."""
    state, n_matches = _pose(problem, options)
    ending = state.run(
        options.sigma0,
        options.tol,
        min(int(options.max_steps), sys.maxsize),
        min(int(options.inner_steps), sys.maxsize),
        n_matches,
        report,
        rescaled=options.rescale,
        brief=options.brief,
        may_stall=may_stall,
    )
    return Relaxed(state.x, state.pull, state.n_steps, converged=ending != "max_steps"), ending == "stalled"


def _pose(problem: Problem, options: Options) -> tuple[PenaltyProblem, int]:
    """The penalty problem at its start, and the number of matches in an answer."""
    tensor = problem.tensor
    used_rows = tensor.block_start[1:] > tensor.block_start[:-1]
    # Only the targets in use get a column, since a patch's candidates are few among a large set's.
    columns = (np.bincount(tensor.candidates, minlength=1) > 0).cumsum(dtype=np.int32)
    n_rows, n_columns = int(np.count_nonzero(used_rows)), int(columns[-1])
    n_matches = min(n_rows, n_columns) if options.one_to_one else n_rows
    reach, pull = (BRIEF_REACH, BRIEF_PULL_PER_CANDIDATE) if options.brief else (REACH, PULL_PER_CANDIDATE)
    gain = pull * _gain(problem, n_matches) if options.rescale else 1.0
    state = PenaltyProblem(
        tensor.entries,
        columns.take(tensor.candidates) - 1,
        gain * problem.unary,
        _floor(used_rows, equality=n_rows == n_matches),
        _floor(np.ones(n_columns, bool), equality=n_columns == n_matches) if options.one_to_one else None,
        scale=gain * tensor.unit,
        upper=options.M,
        reach=reach if options.rescale else n_rows,
        n_threads=options.n_threads,
    )
    return state, n_matches


def _floor(used: Mask, *, equality: bool) -> Floats:
    """The smaller side must sum to 1; the larger side, and a point without candidates, to at most 1."""
    return np.where(used & equality, -np.inf, 0.0)


def _gain(problem: Problem, n_matches: int) -> float:
    """The factor that makes the mean gradient at all ones equal the mean length of a block."""
    tensor = problem.tensor
    n_variables = len(problem.unary)
    mean_pull = (3 * tensor.unit * tensor.values.sum(dtype=float) + problem.unary.sum()) / n_variables
    return n_variables / n_matches / mean_pull if mean_pull > 1e-290 else 1.0
