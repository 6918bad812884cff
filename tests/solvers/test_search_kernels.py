"""The terms, the local search and the proximal step, against naive NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.sparse import csr_array
from small_problems import KINDS, NONE_KNOWN, draw

from graph_problems import random_networks
from hgmatch._inputs.options import Options
from hgmatch._solvers.penalty import Schedule, Worker
from hgmatch._solvers.posing import graph_objective, stored_objective
from hgmatch._solvers.restarts import compile_variables

every_kind = pytest.mark.parametrize("kind", KINDS[1:])


def worker_for(objective, n_threads=1, **options):
    options = Options(**options)
    return Worker(objective, compile_variables(objective, options), options, n_threads)


def draws(kind, count=12, largest=6):
    rng = np.random.default_rng(1)
    for _ in range(count):
        problem = draw(kind, rng, largest)
        if problem.allowed.any():
            objective = problem.objective()
            yield problem, objective, worker_for(objective, one_to_one=problem.one_to_one)


def gains_of_single_pairs(problem, indices):
    """What each pair would add to the matching, once the pairs that exclude it have left."""
    gains = np.zeros(problem.allowed.shape)
    for i, j in np.argwhere(problem.allowed):
        without = np.where((indices == j) & problem.one_to_one, -1, indices)
        without[i] = -1
        gains[i, j] = np.diff(problem.scores(np.array([without, np.where(np.arange(len(indices)) == i, j, without)])))[
            0
        ]
    return gains


@every_kind
def test_the_table_and_the_score_stay_exact_through_many_moves(kind):
    for problem, objective, worker in draws(kind):
        worker.run(1, 200_000)
        indices, pairs = worker.local.indices, objective.candidates.pairs
        assert worker.local.score * objective.unit == pytest.approx(problem.scores(indices[None])[0], abs=1e-5)
        expected, allowed = gains_of_single_pairs(problem, indices)[pairs], problem.allowed[pairs]
        assert_allclose(worker.table[allowed] * objective.unit, expected[allowed], atol=1e-5)

        worker.x[:] = indices[pairs[0]] == pairs[1]
        worker.relaxation.gradient()
        assert_allclose(worker.table[allowed] * objective.unit, expected[allowed], atol=1e-5)


@every_kind
def test_descent_leaves_no_swap_and_no_move_that_gains(kind, rng):
    for problem, _, worker in draws(kind):
        feasible = problem.feasible()
        worker.local.start_at(feasible[rng.integers(len(feasible))].astype(np.intp))
        worker.local.descend()
        indices = worker.local.indices
        n_changed = (feasible != indices).sum(axis=1)
        is_swap = (n_changed == 2) & (np.sort(feasible) == np.sort(indices)).all(axis=1) & problem.one_to_one
        assert problem.scores(feasible[is_swap | (n_changed <= 1)]).max() <= problem.scores(indices[None])[0] + 1e-5


@every_kind
def test_any_x_is_rounded_to_a_feasible_matching(kind, rng):
    for problem, _, worker in draws(kind, count=30):
        worker.local.start_near(rng.random(len(worker.x)) * (rng.random(len(worker.x)) < 0.5))
        assert (problem.feasible() == worker.local.indices).all(axis=1).any()


@pytest.mark.parametrize("density", [0.02, 0.6])
@pytest.mark.parametrize("n_threads", [1, 2])
def test_the_gradient_of_two_large_graphs(density, n_threads, rng):
    a, b = (rng.normal(size=(n, n)) * (rng.random((n, n)) < density) * (1 - np.eye(n)) for n in (290, 75))
    objective = graph_objective(csr_array(a), csr_array(b), None, None, NONE_KNOWN, "")
    worker = worker_for(objective, n_threads)
    x = rng.random((290, 75)) * (rng.random((290, 75)) < rng.random((290, 1)))  # rows of any density
    worker.x[:] = x.ravel()
    worker.relaxation.gradient()
    assert_allclose(worker.table.reshape(x.shape) * objective.unit, a @ x @ b.T + a.T @ x @ b, atol=1e-10)
    worker.run(0, 10**6)
    assert worker.local.score * objective.unit == pytest.approx(objective.score(worker.local.indices))


@pytest.mark.parametrize(("shape", "partial"), [((5, 5), False), ((4, 6), False), ((6, 4), False), ((5, 5), True)])
@pytest.mark.parametrize("density", [1, 0.8])
def test_a_step_is_the_proximal_point_of_the_penalty(shape, partial, density, rng):
    unary, mask = rng.normal(size=shape), rng.random(shape) < density
    objective, sigma, upper, step = stored_objective(None, None, unary, mask, shape, partial), 3.0, 1.0, 2.0
    worker = worker_for(objective, sigma0=sigma, M=upper, max_steps=1)
    worker.relax(0, schedule=Schedule(first_step=step, noise=0, sum_tolerance=1e-10, max_sweeps=10_000))

    rows, columns = np.nonzero(mask)
    g, uniform = unary[mask], min(shape) / mask.sum()
    row_means = (np.bincount(rows, g) / np.bincount(rows))[rows]
    column_means = (np.bincount(columns, g - row_means) / np.bincount(columns))[columns]
    t = step * np.sqrt(uniform / np.mean((g - row_means - column_means) ** 2))
    is_fixed = [n == min(shape) and not partial for n in shape]
    offset = is_fixed[0] * row_means + is_fixed[1] * (column_means + (not is_fixed[0]) * g.mean())
    y = Schedule().keep * uniform + t * (g - offset)

    def loss(x):
        excess = (
            np.maximum(np.bincount(side, x) - 1, -np.inf if fixed else 0)
            for side, fixed in zip((rows, columns), is_fixed, strict=True)
        )
        return (x - y) @ (x - y) / 2 + sigma / 2 * sum(h @ h for h in excess)

    best = minimize(loss, np.zeros(len(y)), bounds=[(0, upper)] * len(y), tol=1e-14)
    assert_allclose(worker.x, best.x, atol=1e-5)


@pytest.mark.parametrize("first_step", [0.1, 0.3, 1.2])
@pytest.mark.parametrize("first_noise", [0, 2, 20])
def test_a_start_that_spreads_out_again_still_ends_near_a_matching(first_step, first_noise):
    source, target, _ = random_networks(80, 500, dropped=0.1)
    worker = worker_for(graph_objective(source, target, None, None, NONE_KNOWN, ""))
    worker.relax(0, schedule=Schedule(first_step=first_step, first_noise=first_noise))
    assert worker.x @ worker.x / worker.x.sum() > 0.7


def test_a_large_reward_for_every_match_does_not_end_the_relaxation(rng):
    pairwise, unary = rng.normal(size=(100, 100)), np.full((10, 10), 1e5)
    worker = worker_for(stored_objective(None, pairwise, unary, None, (10, 10), partial=True))
    worker.relax(0)
    assert worker.x.reshape(10, 10).max(axis=1).sum() > 0.8 * worker.x.sum()
