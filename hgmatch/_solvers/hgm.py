"""Probabilistic hypergraph matching: marginalise the tensor, then find the nearest soft assignment.

    Y = A 1^2,   min  sum X log(X / Y) - X   over X >= 0 with X 1 <= 1, X' 1 <= 1 and a total of min(n1, n2).

Zass and Shashua, "Probabilistic graph and hypergraph matching", IEEE Conf. Computer Vision and Pattern Recognition
(2008). The problem is convex, and successive projections reach its optimum. With that total the smaller side's sums
are exactly 1, so they are projected on directly. Their code minimises the divergence in the other direction.
"""

import numpy as np

from .._inputs.options import Options
from .iteration import Constraints, Objective
from .problem import Problem, Relaxed, Report

SWEEPS_PER_STEP = 20  # Budget: a sweep is so cheap that fewer would be outweighed by the Python around them


def hgm(problem: Problem, options: Options, report: Report | None) -> Relaxed:
    x = Objective(problem, options.n_threads).pull(np.ones(len(problem.unary)))
    marginals = x / (x.max() or 1)
    constraints, factors = Constraints(problem, options.one_to_one), np.ones(problem.tensor.shape[1])
    for step in range(1, options.max_steps + 1):
        before, x = x, constraints.balance(marginals, SWEEPS_PER_STEP, options.tol, factors)
        if report:
            report(step, x, None)
        if step > 1 and np.abs(x - before).max() <= SWEEPS_PER_STEP * options.tol:
            return Relaxed(x, marginals, step, converged=True)
    return Relaxed(x, marginals, options.max_steps, converged=False)
