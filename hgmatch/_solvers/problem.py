"""What every solver takes and gives."""

from collections.abc import Callable
from typing import NamedTuple

from .._support.types import Floats, Ints
from .._tensor.packed import Tensor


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
