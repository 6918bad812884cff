"""What every solver takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from .._support.types import Floats, Ints
from .._tensor.packed import Tensor


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `hgmatch.solve`, validated."""

    solver: str = "qppg"
    one_to_one: bool = True
    sigma0: float = 10.0
    M: float = 1e4
    tol: float = 1e-5
    max_steps: int = 1000
    inner_steps: int = 1
    rescale: bool = True
    brief: bool = False  # QPPG ends before x is feasible: for callers that verify its answer anyway
    max_pooling: bool = False
    n_threads: int = 1


class Problem(NamedTuple):
    """Maximise A x^3 / 6 + unary . x over the tensor's variables."""

    tensor: Tensor
    unary: Floats  # per variable, non-negative

    def score(self, indices: Ints) -> float:
        """The objective of a correspondence."""
        return self.tensor.objective(indices) + float((self.unary * self.tensor.indicator(indices)).sum())


class Relaxed(NamedTuple):
    """A solver's last iterate, before rounding."""

    x: Floats  # per variable
    pull: Floats  # the objective's gradient at x, on any scale; it decides between equal entries of x
    n_iter: int
    converged: bool


# Called after each step with its number, x and sigma, which only QPPG has.
Report = Callable[[int, Floats, float | None], None]
