"""`solve` with pairwise terms, signs, partial matchings and restarts."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import hgmatch
from common import similar_sets
from graph_problems import planted_triples
from hgmatch import SparseSymmetricTensor, solve

K = np.random.default_rng(0).normal(size=(240, 240))  # a rugged problem, on which starts disagree
SHAPE = 15, 16


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_equals_dense_and_neither_is_changed(form):
    dense = K * (np.abs(K) > 1)
    given = form(dense)
    assert_array_equal(
        solve(pairwise=given, shape=SHAPE, n_init=1).indices, solve(pairwise=dense, shape=SHAPE, n_init=1).indices
    )
    assert_array_equal(given.toarray(), K * (np.abs(K) > 1))
    assert_array_equal(dense, given.toarray())


def test_repeated_entries_add_up_and_are_left_as_they_came():
    given = sparse.csr_array((np.array([1, 3, 1], np.int8), [2, 3, 2], [0, 0, 3, 3, 3]), shape=(4, 4))
    assert solve(pairwise=given, shape=(2, 2)).objective == 2
    assert (given.data.tolist(), given.indices.tolist()) == ([1, 3, 1], [2, 3, 2])


def test_more_starts_only_add_to_those_before():
    scores = [solve(pairwise=K, shape=SHAPE, n_init=n).objective for n in (1, 2, 4, 12)]
    assert scores == sorted(scores)
    assert scores[0] < scores[-1]


@pytest.mark.parametrize("n_init", [5, "auto"])
def test_the_seed_decides_and_the_threads_do_not(n_init):
    one, two = (solve(pairwise=K, shape=SHAPE, n_init=n_init, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (one.indices.tolist(), one.n_iter) == (two.indices.tolist(), two.n_iter)
    assert len({solve(pairwise=K, shape=SHAPE, n_init=1, random_state=seed).objective for seed in range(6)}) > 1


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_callback_sees_the_winning_start(n_jobs):
    steps = []
    solution = solve(pairwise=K, shape=SHAPE, n_init=6, callback=steps.append, n_jobs=n_jobs)
    assert [step.step for step in steps] == list(range(1, solution.n_iter + 1))
    assert steps[-1].objective == solution.objective == solve(pairwise=K, shape=SHAPE, n_init=6).objective
    assert_array_equal(steps[-1].x.toarray(), np.eye(16)[solution.indices])


def test_sigma_and_tol_keep_their_meaning():
    def first_excess(sigma0):
        steps = []
        solve(pairwise=np.abs(K), shape=SHAPE, partial=True, n_init=1, sigma0=sigma0, callback=steps.append)
        return steps[0].x.sum(axis=1).max() - 1

    assert first_excess(0.1) > 10 * abs(first_excess(100))
    assert (
        solve(pairwise=K, shape=SHAPE, n_init=1, tol=100).n_iter == 1 < solve(pairwise=K, shape=SHAPE, n_init=1).n_iter
    )


@pytest.mark.parametrize("shape", [(60, 80), (80, 60)])
def test_a_first_order_term_alone_is_solved_exactly(shape, rng):
    cost = rng.random(shape) + 1
    assert solve(unary=-cost).objective == pytest.approx(-cost[linear_sum_assignment(cost)].sum())
    assert (solve(unary=-cost, partial=True).indices == -1).all()


def test_a_costly_match_is_made_unless_matching_is_partial():
    unary, mask = [[100, -50], [-50, 1]], [[True, True], [True, False]]
    pairwise = sparse.coo_array(([1.0], ([1], [2])), shape=(4, 4))
    assert solve(pairwise=pairwise, unary=unary, mask=mask).indices.tolist() == [1, 0]
    assert solve(pairwise=pairwise, unary=unary, mask=mask, partial=True).indices.tolist() == [0, -1]


def test_a_sparse_problem_takes_no_memory_for_its_other_pairs():
    n = 200_000
    pairwise = sparse.coo_array(([2.0, 1.0], ([5, 6], [n * n - 1, n * n - 1])), shape=(n * n, n * n))
    solution = solve(pairwise=pairwise, shape=(n, n))
    assert (solution.indices[0], solution.indices[-1], solution.objective) == (5, n - 1, 2)


def test_the_shared_triples_of_two_random_hypergraphs_are_found():
    problem = planted_triples(0, kept=0.95)
    a, b = problem.arrays["a_triples"], problem.arrays["b_triples"]
    orders = b[:, [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]].reshape(-1, 3)
    triples = (a[:, None] * 40 + orders).reshape(-1, 3)
    assert problem.gap(solve(SparseSymmetricTensor(triples, np.ones(len(triples)), (40, 40))).indices) == 0


def test_the_unrefined_matcher_returns_what_solve_does():
    source, target, *_ = similar_sets(15, noise=0.1, n_clutter=15)
    tensor = hgmatch.affinity_tensor(source, target, refine=False)
    matching = hgmatch.match(source, target, refine=False, min_confidence=0)
    assert_array_equal(matching.indices, solve(tensor).indices)


@pytest.mark.parametrize(
    "method", [{"solver": name} for name in ("tm", "rrwhm", "hgm", "bcagm")] + [{"rescale": False}]
)
@pytest.mark.parametrize(
    ("name", "value"), [("pairwise", np.eye(9)), ("partial", True), ("n_init", 2), ("unary", -np.eye(3))]
)
def test_a_published_method_names_what_it_cannot_take(method, name, value):
    with pytest.raises(ValueError, match=name) as caught:
        solve(SparseSymmetricTensor([[0, 4, 8]], [1], (3, 3)), **method, **{name: value})
    assert str(*method.values()) in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to solve"),
        ({"tensor": np.eye(4)}, "Pass a matrix as pairwise"),
        ({"pairwise": np.eye(4)}, "shape="),
        ({"pairwise": np.eye(4), "shape": (2, 3)}, r"pairwise .* shape \(6, 6\)"),
        ({"pairwise": np.full((4, 4), np.nan), "shape": (2, 2)}, "pairwise must be finite"),
        ({"pairwise": np.full((4, 4), 1e308), "shape": (2, 2)}, "pairwise.* must be finite"),
        ({"pairwise": np.triu(np.full((9, 9), 1e308), 1), "shape": (3, 3)}, "pairwise .* floating point"),
        ({"unary": np.full((3, 3), 1e308)}, "unary.* floating point"),
        ({"unary": np.eye(2), "shape": (2, 3)}, "unary .* shape"),
        ({"unary": np.empty((0, 2))}, "unary must have a row"),
        ({"tensor": SparseSymmetricTensor([], [], (3, 3)), "shape": (3, 4)}, "shape is"),
        ({"unary": np.eye(2), "partial": 1}, "partial must be"),
        ({"unary": np.eye(2), "n_init": 0}, "n_init must be"),
        ({"unary": np.eye(2), "n_init": "many"}, "n_init must be"),
        ({"unary": np.eye(2), "random_state": 0.5}, "random_state must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**arguments)
