"""One start of the default solver: the penalty relaxation, rounding, and local search.

``_core/solvers/relaxation.pyx`` and ``local_search.pyx`` have the loops, and doc/method.md describes them. Effort is
counted in elementary operations, of which a core does about half a billion a second.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.solvers.local_search import LocalSearch
from .._core.solvers.relaxation import Relaxation
from .._core.solvers.terms import Effort, Variables
from .._inputs.options import Options
from .._support.types import Floats, Ints
from .objective import Objective


class Schedule(NamedTuple):
    """How the relaxation proceeds. A step's size is the length of its centred move, over that of a matching."""

    keep: float = 0.5  # Fitted: the share of x that a step keeps; 0.25 to 0.75 do about as well
    first_step: float = 0.1  # Fitted: short enough to leave x spread out, on 12 nodes as on 10,000
    change: float = 0.3  # Fitted: the step adapts so that x changes by this share; more makes it oscillate
    step_growth: float = 1.3  # Tolerance: the most by which it grows at once
    largest_step: float = 1000.0  # Tolerance: what has not been decided by then is a tie
    sigma_growth: float = 1.2  # Prior: the paper's factor for an x that is nearly feasible
    noise: float = 1e-3  # Tolerance: beside a step, enough to break symmetries and too little to decide anything else
    first_noise: float = 0.0  # Prior: none at first; later starts add it in the first step, in units of the uniform x
    sharp_enough: float = 0.9  # Tolerance: the run ends when x has gone this share of the way to a matching
    progress: float = 1.02  # Tolerance: or when neither its sharpness nor the step has risen by this factor
    patience: int = 6  # Budget: for so many steps
    sum_tolerance: float = 0.025  # Tolerance: of the sums in a proximal point; at 0.1, hubs take more than their share
    max_sweeps: int = 16  # Budget: over rows and columns, for one proximal point


# Fitted: the second start differs only by a longer first step, since noise hides what the degrees of a network tell.
LONG_FIRST_STEP = 0.6
# Fitted: the later ones draw the length of their first step, and the noise in it, log-uniformly from these ranges.
FIRST_STEPS, FIRST_NOISE = (0.1, 1.2), (0.25, 20.0)
# Budget: the first start's local search takes this share of its relaxation's work, and each later one more by the
# factor after it. So the starts on an easy problem agree while they are cheap.
FIRST_SEARCH, SEARCH_GROWTH = 0.5, 1.5
LEAST_SEARCH = 200_000  # Budget: a shorter one would take less time than the call around it
# Fitted: annealing begins where this times the square root of the matches lose score in a sweep, and cools until
# they are fewer by the factor after it.
FIRST_LOSSES, COOLING = 2.0, 4.0
HIGHEST_LOSS_RATE = 0.3  # Prior: about half of the moves lose at any temperature, so more would be a random walk
ANNEALING_SHARE = 0.75  # Budget: of the local search; iterated descent has the rest
LONGEST_KICK = 0.4  # Fitted: random moves per match; more amount to a new start
NOISE_LENGTH = 2048  # Budget: random numbers are read from a table that fits the first-level cache


class Outcome(NamedTuple):
    """What one start has reached."""

    indices: Ints
    score: float  # in the objective's `unit`, and with the rounding errors of the search
    work: int
    n_steps: int
    sigma: float  # of the last step
    converged: bool


class Worker:
    """The memory for one start at a time. A start's outcome depends on its number and on nothing that went before."""

    def __init__(self, objective: Objective, variables: Variables, options: Options, n_threads: int = 1) -> None:
        self.options, self.effort = options, Effort()
        terms = [
            kernel
            for term in objective.terms
            for kernel in term.kernels(variables, self.effort, objective.unit, n_threads)
        ]
        self.x, self.table = np.zeros(len(objective.candidates)), np.zeros(len(objective.candidates))
        longest_row = np.diff(objective.candidates.first).max()
        noise = np.random.default_rng(options.seed).exponential(size=NOISE_LENGTH + longest_row)
        self.n_matches = min(objective.n_in_use) if options.one_to_one else objective.n_in_use[0]
        self.relaxation = Relaxation(variables, self.effort, terms, self.x, self.table, noise, objective.n_in_use)
        self.local = LocalSearch(variables, self.effort, terms, self.table, noise)

    def run(self, number: int, most_work: int, ceiling: float = np.inf) -> Outcome:
        """Start ``number``, whose local search takes up to ``most_work``, or ends with descent at the ``ceiling``."""
        self.effort.work = 0
        n_steps, sigma, converged = self.relax(number)
        work = self.search_work(number, most_work)
        self.local.start_near(self.x)
        self.polish(work, ceiling)
        return Outcome(self.local.indices, self.local.score, self.effort.work, n_steps, sigma, converged)

    def search_work(self, number: int, most_work: int) -> int:
        """The operations of local search that follow the relaxation which has just run."""
        first = max(FIRST_SEARCH * self.effort.work, LEAST_SEARCH)
        with np.errstate(over="ignore"):
            return int(min(first * np.float64(SEARCH_GROWTH) ** number, most_work))

    def relax(
        self, number: int, report: Callable[[int, Floats, float], None] | None = None, schedule: Schedule | None = None
    ) -> tuple[int, float, bool]:
        """Leave the last iterate in `x`. Return the number of steps, the last sigma, and whether the run converged."""
        options, rng = self.options, np.random.default_rng([number, self.options.seed])
        self.relaxation.random_state, self.local.random_state = rng.integers(2**63, size=2).tolist()
        fields = (schedule or Schedule())._asdict() | {
            "sigma": options.sigma0,
            "upper": options.M,
            "tol": options.tol,
            "max_steps": min(int(options.max_steps), sys.maxsize),
            "inner_steps": min(int(options.inner_steps), sys.maxsize),
        }
        if number == 1:
            fields["first_step"] = LONG_FIRST_STEP
        elif number > 1:
            fields["first_step"] = np.exp(rng.uniform(*np.log(FIRST_STEPS)))
            fields["first_noise"] = np.exp(rng.uniform(*np.log(FIRST_NOISE)))
        return self.relaxation.run(fields, report and (lambda step, sigma: report(step, self.x, sigma)))

    def polish(self, work: int, ceiling: float = np.inf) -> None:
        """Improve the matching that `local` holds: by descent, then for so many operations by annealing and kicks."""
        self.local.descend()
        if work > 0 and self.local.score < ceiling:
            rate = min(FIRST_LOSSES / self.n_matches**0.5, HIGHEST_LOSS_RATE)
            self.local.anneal(int(ANNEALING_SHARE * work) + 1, rate, rate / COOLING)
            self.local.iterate(int((1 - ANNEALING_SHARE) * work), int(LONGEST_KICK * self.n_matches) + 1)
