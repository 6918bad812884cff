"""What each part of the default solver adds, beside softassign and random starts with the same polish.

Needs HGMATCH_DATA. Prints the mean gap in percent. Effort is counted and not timed, so the table repeats exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from common import load_suite, print_table
from graph_problems import Problem, load, planted_triples
from hgmatch import affinity_tensor
from hgmatch._core.solvers.balance import balance
from hgmatch._inputs.options import Options
from hgmatch._solvers.objective import Objective, Triples
from hgmatch._solvers.penalty import Schedule, Worker
from hgmatch._solvers.posing import graph_objective, stored_objective
from hgmatch._solvers.restarts import budgets, compile_variables, search
from hgmatch._tensor.sparse import unwrap

BETAS = np.geomspace(0.5, 200, 60)  # Prior: softassign's inverse temperatures, over the gradient's spread
LARGEST_NETWORK = 500  # Budget: softassign is written in NumPy, and takes minutes on larger ones
NONE_KNOWN = np.empty((0, 2), int)


def pose(problem: Problem) -> Objective:
    if "edges" in problem.arrays:
        return stored_objective(None, *problem.affinities, None, problem.shape, partial=True)
    if "a_triples" in problem.arrays:
        triples = Triples(np.sort(problem.arrays["a_triples"]), np.sort(problem.arrays["b_triples"]), problem.shape)
        return graph_objective(*(csr_array((n, n)) for n in problem.shape), None, None, NONE_KNOWN, "", triples)
    a, b = problem.adjacency
    return graph_objective(problem.sign * a, b, None, None, NONE_KNOWN, "")


def softassign(objective: Objective, worker: Worker) -> None:
    """Gold and Rangarajan's graduated assignment, on the same gradient, centred and scaled in the same way.

    Half of x is kept in each step, without which it oscillates.
    """
    (rows, columns), (n1, n2), x = objective.candidates.pairs, objective.candidates.shape, worker.x
    first, columns = objective.candidates.first.astype(np.int32), columns.astype(np.int32)
    rng, factors = np.random.default_rng(0), np.ones(n2)
    x[:] = rng.uniform(0.999, 1.001, len(x)) * worker.n_matches / len(x)
    for beta in BETAS:
        worker.relaxation.gradient()
        g = worker.table - (np.bincount(rows, worker.table) / np.maximum(np.bincount(rows), 1))[rows]
        centred = g - (np.bincount(columns, g) / np.maximum(np.bincount(columns), 1))[columns]
        g = (centred if n1 == n2 else g) * (beta / (centred.std() or 1))
        weights = np.exp(np.maximum(g - np.maximum.reduceat(g, first[:-1])[rows], -200))
        x[:] = (x + balance(first, columns, weights, factors, n1 <= n2, n2 <= n1, 100, 0.01)) / 2


def variants(objective: Objective) -> Iterator[tuple[str, np.ndarray]]:
    """Each variant's name and matching."""
    options, rng = Options(), np.random.default_rng(0)
    variables, (total_work, search_work) = compile_variables(objective, options), budgets(objective)
    worker = Worker(objective, variables, options)
    local = worker.local

    def at_random() -> None:
        worker.x[:] = rng.random(len(worker.x))

    starts: dict[str, Callable[[], object]] = {
        "Relaxation": lambda: worker.relax(0),
        "Softassign": lambda: softassign(objective, worker),
        "Random start": at_random,
    }
    for name, start in starts.items():
        start()
        local.start_near(worker.x)
        if start is not at_random:
            yield f"{name}, rounded", local.indices
        worker.polish(0)
        yield f"{name}, descent", local.indices
        worker.polish(search_work)
        yield f"{name}, local search", local.indices

    found, worker.effort.work = [], 0
    while worker.effort.work < total_work:
        at_random()
        local.start_near(worker.x)
        worker.polish(search_work)
        found.append(local.indices)
    yield "Random starts, local search, for the default's whole effort", max(found, key=objective.score)
    yield "Relaxation, local search, restarts: the default", search(objective, options).indices

    for sigma in options.sigma0, 1e5:
        worker.options = replace(options, sigma0=sigma)
        worker.relax(0, schedule=Schedule(sigma_growth=1))
        local.start_near(worker.x)
        worker.polish(0)
        yield f"Relaxation with sigma fixed at {sigma:,.0f}, descent", local.indices


def gaps(problems: list[Problem]) -> list[dict[str, float]]:
    return [{name: problem.gap(indices) for name, indices in variants(pose(problem))} for problem in problems]


def triangle_gaps() -> Iterator[dict[str, float]]:
    """From the best score of any variant, since no other is known."""
    for case in load_suite("car_clutter")[::2]:
        tensor = unwrap(affinity_tensor(case.source, case.target))
        objective = stored_objective(tensor, None, None, None, tensor.shape, partial=False)
        scores = {name: objective.score(indices) for name, indices in variants(objective)}
        yield {name: 100 * (1 - score / max(scores.values())) for name, score in scores.items()}


def main() -> None:
    columns = {
        "Cars": gaps(load("car")),
        "QAPLIB": gaps(load("qaplib")),
        "Networks": gaps([problem for problem in load("net", "brain") if problem.shape[0] <= LARGEST_NETWORK]),
        "Planted triples": gaps([planted_triples(seed) for seed in range(24)]),
        "Triangles": list(triangle_gaps()),
    }
    rows = (
        [name, *(f"{np.mean([problem[name] for problem in column]):.2f}" for column in columns.values())]
        for name in columns["Cars"][0]
    )
    print_table(["Mean gap, %", *columns], rows)


if __name__ == "__main__":
    main()
