"""Solve tensors over listed candidates."""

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
        """The answer, and the candidate that each of its variables is."""
        tensor, variables = pack(candidates, triples, values)
        relaxed = relax(Problem(tensor, np.zeros(len(variables))), replace(self.settings.options, brief=True))
        self.n_iter, self.first = self.n_iter + relaxed.n_iter, self.first or [(triples, values)]
        return relaxed, variables

    def objective(self, kept: Mask) -> float:
        return float(sum(values[all_of(kept, triples)].sum(dtype=float) for triples, values in self.first))


def all_of(mask: Mask, triples: Ints) -> Mask:
    return mask[triples[:, 0]] & mask[triples[:, 1]] & mask[triples[:, 2]]
