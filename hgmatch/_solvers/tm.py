"""Tensor matching: a power iteration with l1 constraints on the rows.

    y <- y * A (y * y)^2,   each row of y scaled to unit length,   x = y * y.

Duchenne, Bach, Kweon and Ponce, "A tensor-based algorithm for high-order graph matching", IEEE Trans. Pattern Anal.
Mach. Intell. (2011). Only one side is constrained, so it is the rounding that makes the answer one-to-one.
"""

import numpy as np

from .._inputs.options import Options
from .._support.types import Floats
from .iteration import Constraints, Objective, to_fixed_point
from .problem import Problem, Relaxed, Report

NEGLIGIBLE = 1e-20  # Tolerance: below the rounding error of a row's sum; such entries become 0, and a 0 stays 0


def tm(problem: Problem, options: Options, report: Report | None) -> Relaxed:
    objective, constraints = Objective(problem, options.n_threads), Constraints(problem, options.one_to_one)
    n_covered = len(problem.unary)

    def advance(x: Floats, pull: Floats) -> Floats:
        nonlocal n_covered
        x = constraints.normalise(x * constraints.normalise(pull) ** 2)
        x[x < NEGLIGIBLE] = 0
        if 0 < 2 * (support := np.count_nonzero(x)) <= n_covered:  # as QPPG does, skip the entries that add nothing
            objective.entries, n_covered = objective.entries.within((x > 0).view(np.uint8)), int(support)
        return x

    return to_fixed_point(advance, objective, options, report)
