"""The options of the solvers."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .checks import check_choice, check_flag, check_integer, check_number

SOLVER_NAMES = ("qppg", "tm", "rrwhm", "hgm", "bcagm")
LARGEST_CONSTANT = 1e30  # keeps sigma M^2 and M^3 far from overflow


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
    search: bool = False  # QPPG solves its subproblems by proximal steps, polishes the answer and restarts
    n_init: int | str = "auto"  # the starts of that search
    seed: int = 0  # of their random numbers
    max_pooling: bool = False
    n_threads: int = 1


def check_n_init(value: Any, name: str = "n_init") -> None:
    if not isinstance(value, str):
        check_integer(value, name, 1)
    elif value != "auto":
        raise ValueError(f"{name} must be 'auto' or an integer of at least 1, not {value!r}.")


def seed_from(random_state: Any, name: str = "random_state") -> int:
    """A generator is read and not advanced, and None draws from NumPy's global one, as in the estimator."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(deepcopy(random_state).bytes(16))
    if random_state is None:
        return int(np.random.randint(2**31))  # noqa: NPY002  # so np.random.seed holds
    check_integer(random_state, name, 0)
    return int(random_state)


SOLVER_CHECKS: dict[str, Callable[[Any, str], None]] = {
    "solver": partial(check_choice, choices=SOLVER_NAMES),
    "one_to_one": check_flag,
    "rescale": check_flag,
    "max_pooling": check_flag,
    "sigma0": partial(check_number, low=0, high=LARGEST_CONSTANT, open_low=True),
    "M": partial(check_number, low=1, high=LARGEST_CONSTANT),
    "tol": partial(check_number, low=0),
    "max_steps": partial(check_integer, low=1),
    "inner_steps": partial(check_integer, low=1),
}


def check_options(options: Options) -> None:
    for name, check in SOLVER_CHECKS.items():
        check(getattr(options, name), name)
    check_n_init(options.n_init)
    if options.max_pooling and options.solver != "bcagm":
        raise ValueError(f"max_pooling is an option of solver='bcagm', not of {options.solver!r}.")
