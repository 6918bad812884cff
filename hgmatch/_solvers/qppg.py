"""The quadratic penalty projected gradient method.

    min  -A x^3 / 6 + sigma / 2 * sum_i (sum_j x_ij - 1)^2   over 0 <= x <= M,   for a rising sigma.

Algorithm 2 of Cui, Li, Qi and Yan, "A quadratic penalty method for hypergraph matching", J. Glob. Optim. (2017).
The steps of Algorithm 3 are in ``_core/qppg.pyx``, and doc/method.md lists where both depart from the paper.
"""

from collections import deque

import numpy as np

from .._core.qppg import PenaltyProblem
from .._inputs.options import Options
from .._support.types import Floats, Mask
from .problem import Problem, Relaxed, Report

# Section 5.1 of the paper.
SIGMA_CAP = 1e5
FAST_GROWTH, SLOW_GROWTH = 1.3, 1.2
NEARLY_FEASIBLE = 0.1
VIOLATION_MEMORY = 5
SPARSE_ENOUGH = 1.2
PATIENCE = 10

# The paper moves x by up to n1 in a step and leaves the tensor's scale to chance. These give every problem the
# proportions of its 30-point experiments instead, where x first grows as in a power iteration and is then pruned.
REACH = 30.0
PULL_PER_CANDIDATE = 4.0  # the mean gradient at all ones, over the mean length of a block
# A brief run keeps x small, where the penalty has a say from the first step, and so has its answer in half the steps.
# It would then crawl towards feasibility, so it ends when x passes its peak.
BRIEF_REACH = 1.0
BRIEF_PULL_PER_CANDIDATE = 25.0  # just above the default penalty's push on rows and columns, 2 sigma0
GROWN = 2.0  # x has left its start behind once an entry has doubled
ROUNDING = 1e-12  # no tolerance below this can be told from 0 in a sum of x


def qppg(problem: Problem, options: Options, report: Report | None) -> Relaxed:
    tensor, entries = problem.tensor, problem.tensor.entries
    used_rows = np.diff(tensor.block_start) > 0
    # Only the targets in use get a column, since a patch's candidates are few among a large set's.
    columns = np.cumsum(np.bincount(tensor.candidates, minlength=1) > 0, dtype=np.int32)
    n_rows, n_columns = int(used_rows.sum()), int(columns[-1])
    n_matches = min(n_rows, n_columns) if options.one_to_one else n_rows
    reach, pull = (BRIEF_REACH, BRIEF_PULL_PER_CANDIDATE) if options.brief else (REACH, PULL_PER_CANDIDATE)
    gain = pull * _gain(problem, n_matches) if options.rescale else 1.0
    state = PenaltyProblem(
        entries,
        columns[tensor.candidates] - 1,
        gain * problem.unary,
        _floor(used_rows, equality=n_rows == n_matches),
        _floor(np.ones(n_columns, bool), equality=n_columns == n_matches) if options.one_to_one else None,
        scale=gain * tensor.unit,
        upper=options.M,
        reach=reach if options.rescale else n_rows,
        n_threads=options.n_threads,
    )
    # With the paper's cap, x can outgrow the penalty and keep its full support for ever.
    cap = np.inf if options.rescale else max(SIGMA_CAP, options.sigma0)
    sigma, unchanged, peak = options.sigma0, 0, 0.0
    violations: deque[float] = deque(maxlen=VIOLATION_MEMORY)
    for step in range(1, options.max_steps + 1):
        before = state.support
        change = max(state.step(sigma, options.tol) for _ in range(options.inner_steps))
        if report:
            report(step, state.x, sigma)
        pruning = state.support < entries.n_variables or sigma >= cap
        unchanged = unchanged + 1 if pruning and state.support == before else 0
        sparse = state.support < SPARSE_ENOUGH * n_matches and not state.has_empty_block
        largest = state.x.max()
        peak = max(peak, largest)
        past_peak = options.brief and peak > GROWN and largest < peak
        still = options.rescale and not state.has_empty_block and _is_still(state, change, sigma, options.tol)
        if sparse or still or past_peak or unchanged >= PATIENCE:
            return Relaxed(state.x, state.pull, step, converged=True)
        violations.append(state.violation)
        sigma = min(cap, sigma * _growth(violations))
    return Relaxed(state.x, state.pull, options.max_steps, converged=False)


def _is_still(state: PenaltyProblem, change: float, sigma: float, tol: float) -> bool:
    """Whether x has stopped changing, or the penalty is so heavy that the tensor can no longer move it by ``tol``."""
    return (change <= tol and state.violation < NEARLY_FEASIBLE) or state.pull.max() <= max(tol, ROUNDING) * sigma


def _growth(violations: deque[float]) -> float:
    """Equation 5.1."""
    if violations[-1] >= NEARLY_FEASIBLE:
        return FAST_GROWTH
    return SLOW_GROWTH if violations[-1] >= max(violations) else 1.0


def _floor(used: Mask, *, equality: bool) -> Floats:
    """The smaller side must sum to 1; the larger side, and a point without candidates, to at most 1."""
    return np.where(used & equality, -np.inf, 0.0)


def _gain(problem: Problem, n_matches: int) -> float:
    """The factor that makes the mean gradient at all ones equal the mean length of a block."""
    tensor = problem.tensor
    n_variables = len(problem.unary)
    mean_pull = (3 * tensor.unit * tensor.values.sum(dtype=float) + problem.unary.sum()) / n_variables
    return n_variables / n_matches / mean_pull if mean_pull > 1e-290 else 1.0
