"""What the rival solvers share: the objective on a safe scale, the constraints, and a loop to a fixed point."""

from collections import deque
from collections.abc import Callable

import numpy as np

from .._core.solvers.balance import balance
from .._inputs.options import Options
from .._support.types import Floats
from .problem import Problem, Relaxed, Report

LONGEST_CYCLE = 6  # Budget: covers swings among two points and among three, at once


class Objective:
    """The problem's objective, divided by its largest coefficient. No rival depends on the scale."""

    def __init__(self, problem: Problem, n_threads: int) -> None:
        largest = max(problem.tensor.unit if problem.tensor.nnz else 0, problem.unary.max()) or 1.0
        self.entries, self.n_threads = problem.tensor.entries, n_threads
        self.weight = problem.tensor.unit / largest if problem.tensor.nnz else 0.0
        self.unary = problem.unary / largest

    def pull(self, x: Floats) -> Floats:
        """The gradient, A x^2 / 2 + unary."""
        return self.weight * self.entries.gradient(x, self.n_threads) + self.unary


class Constraints:
    """The smaller side's sums are 1 and the larger side's at most 1; without ``one_to_one``, the rows' are 1."""

    def __init__(self, problem: Problem, one_to_one: bool) -> None:
        tensor = problem.tensor
        self.one_to_one, self._block_start = one_to_one, tensor.block_start
        self._columns = tensor.candidates
        n_rows, n_columns = (np.count_nonzero(np.bincount(side)) for side in (tensor.sources, self._columns))
        self.n_matches = int(min(n_rows, n_columns) if one_to_one else n_rows)
        self._fill_rows, self._fill_columns = bool(n_rows == self.n_matches), bool(n_columns == self.n_matches)
        self._smaller_side = tensor.sources if self._fill_rows else self._columns.astype(np.intp)
        self._n_columns = tensor.shape[1]

    def normalise(self, weights: Floats) -> Floats:
        """Make the weights of each point of the smaller side sum to 1, unless they are all 0."""
        sums = np.bincount(self._smaller_side, weights)
        return weights / np.where(sums > 0, sums, 1)[self._smaller_side]

    def balance(self, weights: Floats, max_sweeps: int, tol: float, factors: Floats | None = None) -> Floats:
        """Approach the feasible x nearest to ``weights`` in relative entropy.

        ``factors``, one per column, are updated in place, so that another call can go on from there.
        """
        if not self.one_to_one:
            return self.normalise(weights)
        factors = np.ones(self._n_columns) if factors is None else factors
        sides = self._fill_rows, self._fill_columns
        return balance(self._block_start, self._columns, weights, factors, *sides, max_sweeps, tol)


def to_fixed_point(
    advance: Callable[[Floats, Floats], Floats], objective: Objective, options: Options, report: Report | None
) -> Relaxed:
    """Repeat ``x = advance(x, pull)`` from all ones, until x . pull comes back to a recent value within ``tol``.

    x itself is a poor guide: it drifts between two nearly equal candidates for thousands of steps, and may cycle.
    """
    x: Floats = np.ones(len(objective.unary))
    pull, recent = objective.pull(x), deque[float](maxlen=LONGEST_CYCLE)
    for step in range(1, options.max_steps + 1):
        x = advance(x, pull)
        pull = objective.pull(x)
        if report:
            report(step, x, None)
        value = float((x * pull).sum())
        if any(abs(value - earlier) <= options.tol * value for earlier in recent):
            return Relaxed(x, pull, step, converged=True)
        recent.append(value)
    return Relaxed(x, pull, options.max_steps, converged=False)
