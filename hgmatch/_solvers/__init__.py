"""Stage 4: solvers of the matching problem on a tensor. They know nothing of geometry."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._inputs.checks import check_choice, check_flag, check_integer, check_number
from .._support.types import Floats, Ints
from .bcagm import bcagm
from .hgm import hgm
from .problem import Options, Problem, Relaxed, Report
from .qppg import qppg
from .rounding import best_one_to_one, best_per_row
from .rrwhm import rrwhm
from .tm import tm

SOLVERS = {"qppg": qppg, "tm": tm, "rrwhm": rrwhm, "hgm": hgm, "bcagm": bcagm}

TIE_BREAK = 1e-6  # the gradient's weight beside x in rounding: it only decides ties
LARGEST_CONSTANT = 1e30  # keeps sigma M^2 and M^3 far from overflow


def check_options(options: Options) -> None:
    check_choice(options.solver, "solver", SOLVERS)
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


def relax(problem: Problem, options: Options, report: Report | None = None) -> Relaxed:
    """Run the chosen solver."""
    if not len(problem.unary):
        return Relaxed(np.zeros(0), np.zeros(0), 0, converged=True)
    relaxed = SOLVERS[options.solver](problem, options, report)
    if not relaxed.converged:
        message = f"The solver {options.solver!r} did not converge in max_steps={options.max_steps} steps."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return relaxed


def round_to_indices(problem: Problem, x: Floats, pull: Floats, one_to_one: bool) -> Ints:
    """The correspondence nearest to x."""
    tensor = problem.tensor
    x, pull = (values / (values.max(initial=0) or 1) for values in (x, pull))
    choose = best_one_to_one if one_to_one else best_per_row
    return choose(tensor.sources, tensor.candidates, x + TIE_BREAK * pull, tensor.shape)
