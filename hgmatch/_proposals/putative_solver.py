"""Solve tensors over putative matches."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._candidates.putative import Candidates
from .._inputs.settings import Settings
from .._solvers import relax
from .._solvers.problem import Problem, Relaxed
from .._support.types import Floats, Ints, Mask
from .._tensor.putative import pack


@dataclass
class Solver:
    """Keeps count of its steps, and the first tensor, on which a `Matching` has its objective."""

    settings: Settings
    n_iter: int = 0
    first: list[tuple[Ints, Floats]] = field(default_factory=list)

    def solve(self, candidates: Candidates, triples: Ints, values: Floats) -> tuple[Relaxed, Ints]:
        """Solve the tensor of (k, 3) ``triples`` of candidates. Also returns the candidate that each variable is."""
        tensor, variables = pack(candidates, triples, values)
        relaxed = relax(Problem(tensor, np.zeros(len(variables))), replace(self.settings.options, brief=True))
        self.n_iter += relaxed.n_iter
        if not self.first:
            self.first.append((triples, values))
        return relaxed, variables

    def objective(self, kept: Mask) -> float:
        """The sum of the first tensor's affinities over the triples of ``kept`` candidates."""
        return float(sum(values[all_of(kept, triples)].sum(dtype=float) for triples, values in self.first))


def all_of(mask: Mask, triples: Ints) -> Mask:
    """Which of the (k, 3) triples have all three corners in ``mask``."""
    return mask[triples[:, 0]] & mask[triples[:, 1]] & mask[triples[:, 2]]
