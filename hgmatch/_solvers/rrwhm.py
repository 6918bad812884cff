"""Reweighted random walks: a walk on the hypergraph of pairs, with jumps towards an assignment.

    w = A x^2,   y = Sinkhorn(exp(beta w / max w)),   x <- alpha w / |w|_1 + (1 - alpha) y / |y|_1.

Lee, Cho and Lee, "Hyper-graph matching via reweighted random walks", IEEE Conf. Computer Vision and Pattern
Recognition (2011). Here x sums to the number of matches instead of 1, so that the unary term keeps its weight.
"""

import numpy as np

from .._inputs.options import Options
from .._support.types import Floats
from .iteration import Constraints, Objective, to_fixed_point
from .problem import Problem, Relaxed, Report

ALPHA, BETA = 0.2, 30.0  # Prior: the authors' values
# Budget and tolerance: weights that span e^30 take very long to balance exactly, and a jump only needs their drift.
MAX_SWEEPS, SWEEP_TOL = 100, 1e-3


def rrwhm(problem: Problem, options: Options, report: Report | None) -> Relaxed:
    objective, constraints = Objective(problem, options.n_threads), Constraints(problem, options.one_to_one)

    def advance(x: Floats, pull: Floats) -> Floats:
        walk = pull / pull.max() if pull.any() else np.ones_like(x)
        jump = constraints.balance(np.exp(BETA * walk), MAX_SWEEPS, SWEEP_TOL)
        return constraints.n_matches * (ALPHA / walk.sum() * walk + (1 - ALPHA) / jump.sum() * jump)

    return to_fixed_point(advance, objective, options, report)
