"""The default solver: the best of several starts, within an effort that follows the problem's size."""

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from itertools import count
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from .._core.solvers.terms import Variables
from .._inputs.options import Options
from .._support.resources import require_memory
from .._support.types import Ints
from .objective import Objective
from .penalty import Outcome, Worker
from .problem import Report
from .rounding import best_linear

# Budget: operations for n_init="auto", per item of a square problem with as many variables: about 3 ms.
WORK_PER_ITEM = 1_500_000
ENTRIES_PER_VARIABLE = 20  # Budget: so many stored entries cost a visit as much as one more variable
SEARCH_SHARE = 1 / 8  # Budget: the share of those operations that the local search of one start may take
AGREEMENT = 5  # Prior: a score that so many starts have reached, and none has exceeded, is seldom exceeded later
SAME_SCORE = 1e-9  # Tolerance: relative; the search's sums carry rounding errors
BYTES_PER_VARIABLE = 28  # Budget: of a worker: x, the gradient, and the list of x's positive entries
# Budget: with more variables than this, threads share one start's products, so that memory does not multiply.
LARGE = 2**22
WAKE_EVERY = 0.1  # Tolerance: seconds by which Ctrl-C may be late


class Found(NamedTuple):
    """The best matching, and the relaxation that led to it."""

    indices: Ints
    n_iter: int
    converged: bool


def require_room(n_variables: int, bytes_besides: int = 0) -> None:
    """Refuse a problem whose variables cannot fit, each with so many further bytes."""
    n_bytes = n_variables * (BYTES_PER_VARIABLE + bytes_besides)
    require_memory(
        n_bytes,
        f"Matching source and target items in {n_variables:,} pairs",
        "Split it, or pass solve() only the likely pairs.",
    )


def search(objective: Objective, options: Options, report: Report | None = None) -> Found:
    """Maximise the objective. ``report`` sees the winning start, whose last step ends at the polished matching."""
    candidates = objective.candidates
    if not min(objective.n_in_use):
        return Found(np.full(candidates.shape[0], -1, np.intp), 0, converged=True)
    require_room(len(candidates))
    _check_range(objective)
    if objective.terms:
        workers = _workers(objective, options)
        number, best = _best_start(objective, workers, options)
        worker = workers[0]
        # Between two large graphs, a linear assignment over every pair would take more memory than all the rest.
        if objective.largest_unary > 0 and (candidates.columns is not None or len(candidates) <= LARGE):
            # Where the first-order term dominates, its exact optimum is a better start than any other.
            worker.local.start_at(best_by_unary(objective, options.one_to_one))
            worker.local.descend()
            if worker.local.score > best.score + SAME_SCORE * abs(best.score):
                best = best._replace(indices=worker.local.indices)
        if report:
            worker.relax(number, report)
    else:
        best = Outcome(best_by_unary(objective, options.one_to_one), 0.0, 0, 1, options.sigma0, converged=True)
    if report:
        x = np.zeros(len(candidates))
        x[candidates.held_by(best.indices)] = 1
        report(best.n_steps, x, best.sigma)
    return Found(best.indices, best.n_steps, best.converged)


def compile_variables(objective: Objective, options: Options) -> Variables:
    candidates, unary = objective.candidates, objective.unary
    scaled = unary if unary is None or objective.unit == 1 else unary / objective.unit
    return Variables(
        candidates.shape, candidates.first, candidates.columns, scaled, options.one_to_one, objective.partial
    )


def budgets(objective: Objective) -> tuple[int, int]:
    """The operations of all starts together under ``n_init="auto"``, and the most for the local search of one."""
    n_variables = len(objective.candidates)
    n_items = (n_variables + sum(term.n_stored for term in objective.terms) / ENTRIES_PER_VARIABLE) ** 0.5
    total = WORK_PER_ITEM * n_items
    return int(total), int(SEARCH_SHARE * total)


def best_by_unary(objective: Objective, one_to_one: bool) -> Ints:
    """The exact optimum of the first-order term."""
    rows, columns = objective.candidates.pairs
    weights = np.zeros(len(rows)) if objective.unary is None else objective.unary
    kept = weights > (0 if objective.partial else -np.inf)
    return best_linear(
        rows[kept], columns[kept], weights[kept], objective.candidates.shape, one_to_one, objective.partial
    )


def _check_range(objective: Objective) -> None:
    """Refuse coefficients whose sum over a matching might overflow."""
    n_rows = objective.n_in_use[0]
    most = objective.largest_unary * n_rows + sum(term.largest * term.n_stored for term in objective.terms)
    if most == np.inf:
        raise ValueError("The sum of unary, pairwise and the tensor may be beyond floating point. Rescale them.")


def _workers(objective: Objective, options: Options) -> list[Worker]:
    """One for each start that runs at a time. A single one uses the threads for its products."""
    n_variables = len(objective.candidates)
    count = 1 if n_variables > LARGE else options.n_threads
    if not isinstance(options.n_init, str):
        count = min(count, options.n_init)
    n_bytes = count * n_variables * BYTES_PER_VARIABLE
    require_memory(n_bytes, f"Running {count} starts at a time", "Lower n_jobs.")
    variables = compile_variables(objective, options)
    return [Worker(objective, variables, options, options.n_threads if count == 1 else 1) for _ in range(count)]


def _best_start(objective: Objective, workers: list[Worker], options: Options) -> tuple[int, Outcome]:
    """The first start with the highest score, and its number. Starts are judged in order, whichever ends first."""
    total_work, search_work = budgets(objective)
    ceiling, n_agreeing, spent = objective.ceiling / objective.unit, 0, 0
    numbers = count() if isinstance(options.n_init, str) else range(options.n_init)
    if len(workers) > 1:
        outcomes = _in_threads(workers, numbers, search_work, ceiling)
    else:
        outcomes = (workers[0].run(number, search_work, ceiling) for number in numbers)
    winner: tuple[int, Outcome] | None = None
    with closing(outcomes):
        for number, outcome in enumerate(outcomes):
            margin = SAME_SCORE * abs(outcome.score)
            if winner is None or outcome.score > winner[1].score + margin:
                winner, n_agreeing = (number, outcome), 0
            n_agreeing += outcome.score >= winner[1].score - margin
            spent += outcome.work
            if outcome.score + margin >= ceiling:
                break
            next_would_overrun = spent + spent / (number + 1) / 2 > total_work
            if options.n_init == "auto" and (n_agreeing >= AGREEMENT or next_would_overrun):
                break
    assert winner is not None
    return winner


def _in_threads(
    workers: list[Worker], numbers: Iterable[int], work: int, ceiling: float
) -> Generator[Outcome, None, None]:
    """The outcomes in order. Closing the generator, as Ctrl-C does too, ends the starts that are under way."""
    idle: SimpleQueue[Worker] = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(number: int) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(number, work, ceiling)
        finally:
            idle.put(worker)

    pending: deque[Future[Outcome]] = deque()
    pool = ThreadPoolExecutor(len(workers))
    try:
        for number in numbers:
            pending.append(pool.submit(run, number))
            if len(pending) == 2 * len(workers):
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        for worker in workers:
            worker.effort.is_cancelled = True
        pool.shutdown(cancel_futures=True)
        for worker in workers:
            worker.effort.is_cancelled = False


def _result(future: Future[Outcome]) -> Outcome:
    """Wait in short spells, since a signal that another thread has received does not wake this one."""
    while not wait([future], WAKE_EVERY).done:
        pass
    return future.result()
