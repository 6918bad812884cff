"""The options of the solvers."""

from dataclasses import dataclass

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
    max_pooling: bool = False
    n_threads: int = 1


def check_options(options: Options) -> None:
    check_choice(options.solver, "solver", SOLVER_NAMES)
    check_flag(options.one_to_one, "one_to_one")
    check_flag(options.rescale, "rescale")
    check_flag(options.max_pooling, "max_pooling")
    if options.max_pooling and options.solver != "bcagm":
        raise ValueError(f"max_pooling is an option of solver='bcagm', not of {options.solver!r}.")
    check_number(options.sigma0, "sigma0", 0, LARGEST_CONSTANT, open_low=True)
    check_number(options.M, "M", 1, LARGEST_CONSTANT)
    check_number(options.tol, "tol", 0)
    check_integer(options.max_steps, "max_steps", 1)
    check_integer(options.inner_steps, "inner_steps", 1)
