"""Block coordinate ascent on the multilinear form of the score, over three assignments.

    max  F(x, y, z) = A x y z / 6 + unary . (x + y + z) / 3 - alpha D(x, y, z),   where F(u, u, u) is the score of u.

Nguyen, Tudisco, Gautier and Hein, "An efficient multilinear optimization framework for hypergraph matching", IEEE
Trans. Pattern Anal. Mach. Intell. (2017): the third-order scheme, in its adaptive variant, which raises alpha only as
far as it must. Each block is a linear assignment. With max-pooling y = z, and that block is a quadratic assignment
that is solved approximately.

D is the paper's convexifying term up to a factor and a constant, written as a disagreement: it is 0 when x = y = z,
also for the partial assignments that candidate lists bring.
"""

import numpy as np

from .._core.solvers.pooling import max_pool
from .._inputs.options import Options
from .._support.types import Floats
from .iteration import Constraints, Objective
from .problem import Problem, Relaxed, Report
from .rounding import best_one_to_one, best_per_row

Triple = tuple[Floats, Floats, Floats]

RISE = 1e-9  # Tolerance: a smaller relative rise may be rounding error
OVERSHOOT = 1.01  # Tolerance: of the alpha at which a stalled triple ties with its best member
POOLING_STEPS = 50  # Budget: of max-pooling, for one update


def bcagm(problem: Problem, options: Options, report: Report | None) -> Relaxed:
    form = Form(problem, options)
    sweep = form.pooled_sweep if options.max_pooling else form.sweep
    ones = np.ones(len(problem.unary))
    triple: Triple = ones, ones, ones
    value = best_score = -np.inf
    for step in range(1, options.max_steps + 1):
        before = value
        triple, value = sweep(*triple)
        score, leader = max(((form.score(u), u) for u in _distinct(triple)), key=lambda item: item[0])
        if score > best_score:
            best_score, best = score, leader
        if report:
            report(step, best, None)
        if _rises(before, value):
            continue
        if _rises(value, score):
            triple, value = (leader, leader, leader), score
        elif _rises(score, value):
            disagreement = form.disagreement(*triple)
            raised = OVERSHOOT * (form.alpha + (value - score) / disagreement)
            form.alpha, value = raised, value - (raised - form.alpha) * disagreement
        else:
            return Relaxed(best, form.objective.pull(best), step, converged=True)
    return Relaxed(best, form.objective.pull(best), options.max_steps, converged=False)


class Form:
    """F, and the steps that raise it. Assignments are binary vectors over the tensor's variables."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.tensor, self.sources, self.tol = problem.tensor, problem.tensor.sources, options.tol
        self.objective = Objective(problem, options.n_threads)
        self.choose = best_one_to_one if options.one_to_one else best_per_row
        self.triple_weight = 2 / Constraints(problem, options.one_to_one).n_matches
        self.alpha = 0.0

    def score(self, u: Floats) -> float:
        return float(((self.objective.pull(u) + 2 * self.objective.unary) * u).sum()) / 3

    def disagreement(self, x: Floats, y: Floats, z: Floats) -> float:
        total = x + y + z
        return float((total - x * y - y * z - z * x + self.triple_weight * (total / 3 - x * y * z)).sum())

    def slope(self, y: Floats, z: Floats) -> Floats:
        """The gradient of F in its first block, in which it is affine."""
        cubic = self.objective.weight * self.objective.entries.bilinear(y, z) / 6
        return cubic + self.objective.unary / 3 + self.alpha * (y + z - 1 + self.triple_weight * (y * z - 1 / 3))

    def value(self, x: Floats, y: Floats, z: Floats, slope: Floats) -> float:
        """F, given ``slope(y, z)``."""
        linear = (x * slope + self.objective.unary * (y + z) / 3).sum()
        return float(linear) - self.alpha * self.disagreement(np.zeros_like(x), y, z)

    def assign(self, weights: Floats) -> Floats:
        """The assignment with the largest total weight."""
        useful, columns = weights >= 0, self.tensor.candidates
        indices = self.choose(self.sources[useful], columns[useful], weights[useful], self.tensor.shape)
        return (indices[self.sources] == columns).astype(float)

    def sweep(self, x: Floats, y: Floats, z: Floats) -> tuple[Triple, float]:
        """Maximise over each block in turn."""
        x = self.assign(self.slope(y, z))
        y = self.assign(self.slope(x, z))
        z = self.assign(slope := self.slope(x, y))
        return (x, y, z), self.value(z, x, y, slope)

    def pooled_sweep(self, x: Floats, y: Floats, z: Floats) -> tuple[Triple, float]:
        """Maximise over x; then take the y = z that max-pooling proposes, if it is better."""
        first = x.all()  # all ones is no assignment, and anything replaces it
        x = self.assign(slope := self.slope(y, y))
        value, proposal = self.value(x, y, y, slope), self.assign(self._pool(x))
        proposed = self.value(x, proposal, proposal, self.slope(proposal, proposal))
        return ((x, proposal, proposal), proposed) if first or proposed > value else ((x, y, y), value)

    def _pool(self, x: Floats) -> Floats:
        """Weights for the y that makes F(x, y, y) large. Since y is binary, its linear terms are a diagonal."""
        from scipy.sparse import coo_array  # slow to import

        rows, columns, values = self.objective.entries.matrix(x)
        matrix = coo_array((self.objective.weight / 6 * values, (rows, columns)), shape=(len(x), len(x))).tocsr()
        diagonal = 2 * self.objective.unary / 3 + self.alpha * (2 + self.triple_weight) * x
        structure = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
        return max_pool(*structure, matrix.data, diagonal, self.sources.astype(np.int32), POOLING_STEPS, self.tol)


def _rises(before: float, after: float) -> bool:
    return after - before > RISE * abs(after)


def _distinct(triple: Triple) -> list[Floats]:
    return list({u.tobytes(): u for u in triple}.values())
