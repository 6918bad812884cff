"""Solvers of the matching problem. They know nothing of geometry."""

import warnings

import numpy as np

from .._inputs.options import Options
from .._support.types import Floats, Ints
from .bcagm import bcagm
from .hgm import hgm
from .objective import Objective
from .problem import Problem, Relaxed, Report
from .qppg import qppg
from .restarts import search
from .rounding import best_one_to_one, best_per_row
from .rrwhm import rrwhm
from .tm import tm

RIVALS = {"tm": tm, "rrwhm": rrwhm, "hgm": hgm, "bcagm": bcagm}

TIE_BREAK = 1e-6  # Tolerance: the gradient's weight beside x in rounding: it only decides ties


def relax(problem: Problem, options: Options, report: Report | None = None, *, restart: bool = True) -> Relaxed:
    """Run the chosen solver. ``restart`` is QPPG's."""
    if not len(problem.unary):
        return Relaxed(np.zeros(0), np.zeros(0), 0, converged=True)
    if options.solver in RIVALS:
        relaxed = RIVALS[options.solver](problem, options, report)
    elif options.search and not options.brief:
        found = search(Objective.of(problem), options, report)
        x = problem.tensor.indicator(found.indices)
        relaxed = Relaxed(x, np.zeros_like(x), found.n_iter, found.converged)
    else:
        relaxed = qppg(problem, options, report, restart)
    if not relaxed.converged:
        warn_of_max_steps(options)
    return relaxed


def warn_of_max_steps(options: Options) -> None:
    from sklearn.exceptions import ConvergenceWarning  # it takes a second to import

    message = f"The solver {options.solver!r} did not converge in max_steps={options.max_steps} steps."
    warnings.warn(message, ConvergenceWarning, stacklevel=3)


def round_to_indices(problem: Problem, x: Floats, pull: Floats, one_to_one: bool) -> Ints:
    """The correspondence nearest to x."""
    tensor = problem.tensor
    weights = x / (x.max(initial=0) or 1) + pull * (TIE_BREAK / (pull.max(initial=0) or 1))
    choose = best_one_to_one if one_to_one else best_per_row
    return choose(tensor.sources, tensor.candidates, weights, tensor.shape)
