"""`match_graphs`, `match_hypergraphs` and `quadratic_assignment`."""

import signal
import threading
import time
from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import optimize, sparse

from graph_problems import planted_triples, random_networks
from hgmatch import match_graphs, match_hypergraphs, quadratic_assignment

RING = np.roll(np.eye(12), 1, axis=1)
A, B = np.random.default_rng(0).integers(10, size=(2, 7, 7))


def test_two_noisy_networks_are_aligned():
    source, target, truth = random_networks(200, 1500, dropped=0.15)
    solution = match_graphs(source, target)
    assert_array_equal(solution.indices, truth)
    assert solution.objective == source.nnz
    assert_array_equal(solution.x.toarray(), np.eye(200)[truth])


def test_a_part_is_found_in_the_whole_either_way_round():
    _, whole, _ = random_networks(100, 800, dropped=0)
    part = whole[10:][:, 10:]
    assert_array_equal(match_graphs(part, whole).indices, np.arange(10, 100))
    assert_array_equal(match_graphs(whole, part).indices, np.r_[[-1] * 10, :90])


def test_known_pairs_are_kept_and_rescue_a_hard_alignment():
    source, target, truth = random_networks(200, 800, dropped=0.5)
    assert np.mean(match_graphs(source, target, n_init=1).indices == truth) < 0.2
    known = np.column_stack([np.arange(40), truth[:40]])
    found = match_graphs(source, target, known=known, n_init=1).indices
    assert_array_equal(found[:40], truth[:40])
    assert np.mean(found[40:] == truth[40:]) > 0.7


def test_a_graph_whose_nodes_all_look_alike(rng):
    order = rng.permutation(12)
    assert match_graphs(RING + RING.T, (RING + RING.T)[np.ix_(order, order)]).objective == 24


def test_graphs_without_edges_and_masks_without_pairs():
    assert sorted(match_graphs(np.zeros((3, 3)), RING[:3, :3]).indices) == [0, 1, 2]
    assert match_graphs([[2]], [[3]]).objective == 6
    assert (match_graphs(RING, RING, mask=np.zeros((12, 12), bool)).indices == -1).all()


def test_networkx_nodes_count_in_their_own_order():
    nx = pytest.importorskip("networkx")
    source = nx.DiGraph([("b", "a", {"weight": 5}), ("a", "c")])
    target = nx.DiGraph([(7, 3), (9, 7, {"weight": 4})])
    solution = match_graphs(source, target)
    assert dict(zip(source, np.array(target)[solution.indices], strict=True)) == {"b": 9, "a": 7, "c": 3}
    assert solution.objective == 21


@pytest.mark.parametrize("n_init", [1, 3])
def test_threads_change_nothing(n_init):
    source, target, _ = random_networks(70, 200, dropped=0.6)
    one, two = (match_graphs(source, target, n_init=n_init, n_jobs=n_jobs).indices for n_jobs in (1, 2))
    assert_array_equal(one, two)
    sides = [planted_triples(0, kept=0.5).arrays[name] for name in ("a_triples", "b_triples")]
    one, two = (match_hypergraphs(*sides, n_init=n_init, n_jobs=n_jobs).indices for n_jobs in (1, 2))
    assert_array_equal(one, two)


@pytest.mark.parametrize("scale", [2.0**-400, 2.0**400])
def test_the_scale_of_the_weights_does_not_matter(scale):
    assert_array_equal(match_graphs(scale * A, scale * B).indices, match_graphs(A, B).indices)


def test_a_large_hyperedge_stands_for_its_triples_and_repeats_count_once():
    solution = match_hypergraphs([{0, 1, 2, 3}, (2, 1, 0), [4], [3, 4, 4]], [*combinations(range(1, 5), 3), [0, 1]])
    assert (solution.objective, *solution.indices[3:]) == (5, 1, 0)
    assert len(match_hypergraphs([[0, 1, 2]], [], shape=(5, 6)).indices) == 5


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("fixed", [[], [[0, 3], [5, 0]]])
def test_quadratic_assignment_has_scipys_result_and_the_optimum(maximize, fixed):
    options = {"maximize": maximize, "partial_match": np.array(fixed, int).reshape(-1, 2)}
    ours = quadratic_assignment(A, B, options=options)
    theirs = optimize.quadratic_assignment(A, B, options=options | {"rng": np.random.default_rng(0)})
    assert (type(ours), ours.keys()) == (type(theirs), theirs.keys())
    orders = np.array([p for p in permutations(range(7)) if all(p[i] == j for i, j in fixed)])
    sums = (A * B[orders[:, :, None], orders[:, None]]).sum(axis=(1, 2))
    assert ours.fun == (sums.max() if maximize else sums.min()) == (A * B[np.ix_(ours.col_ind, ours.col_ind)]).sum()
    assert all(ours.col_ind[i] == j for i, j in fixed)


def test_quadratic_assignment_treats_its_options_as_scipy_does(rng):
    a, b = rng.random((2, 30, 30))
    assert len({quadratic_assignment(a, b, options={"rng": rng, "n_init": 2}).fun for _ in range(3)}) > 1
    with pytest.warns(optimize.OptimizeWarning, match="P0"):
        quadratic_assignment(A, B, "QPPG", {"P0": "randomized"})
    assert quadratic_assignment(np.empty((0, 0)), np.empty((0, 0))).fun == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: match_graphs(np.ones((3, 4)), RING), "source must be a square"),
        (lambda: match_graphs(RING, np.full((3, 3), np.nan)), "target must be finite"),
        (lambda: match_graphs(RING, np.empty((0, 0))), "target has no nodes"),
        (lambda: match_graphs(1e200 * RING, 1e200 * RING), "source and target .* floating point"),
        (lambda: match_graphs(RING, A, unary=np.ones((7, 12))), r"unary .* \(12, 7\)"),
        (lambda: match_graphs(A, B, unary=np.full((7, 7), -np.inf)), "unary must be finite"),
        (lambda: match_graphs(A, B, mask=B), "mask must be boolean"),
        (lambda: match_graphs(A, B, known=[[0, 7]]), "known"),
        (lambda: match_graphs(A, B, known=[[0, 1]], mask=np.eye(7)), "known .* mask forbids"),
        (lambda: match_graphs(A, B, n_init=0), "n_init"),
        (lambda: match_graphs(*[sparse.eye_array(3_000_000)] * 2), "GB of memory"),
        (lambda: match_hypergraphs([0, 1, 2], [[0, 1]]), r"source\[0\] must be a sequence"),
        (lambda: match_hypergraphs([[0, 1]], [[0, 1], [2, -1]]), r"target\[1\] holds -1"),
        (lambda: match_hypergraphs([[0, 1.5]], [[0, 1]]), r"source\[0\] holds 1.5"),
        (lambda: match_hypergraphs([[0, 1]], []), "target has no nodes"),
        (lambda: match_hypergraphs([[0, 5]], [[0, 1]], shape=(5, 5)), "source has node 5"),
        (lambda: match_hypergraphs([range(50_000)], [[0, 1]]), "triples of source .* GB of memory"),
        (lambda: match_hypergraphs([[0, 10**9]], [[0, 10**9]]), "GB of memory"),
        (lambda: quadratic_assignment(A, RING), "A and B must have the same shape"),
        (lambda: quadratic_assignment(A, B, "faq"), "method"),
        (lambda: quadratic_assignment(A, B, options={"partial_match": [[0, 1], [0, 2]]}), "partial_match"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.measures_resources
@pytest.mark.parametrize(("n", "n_jobs"), [(2500, 1), (30, 1), (600, 2)])
def test_ctrl_c_ends_the_work_and_its_threads(n, n_jobs):
    source = random_networks(n, 5 * n, dropped=0)[0]
    other = random_networks(n, 5 * n, dropped=0, seed=1)[0]
    match_graphs(RING, RING, n_jobs=n_jobs)  # for the imports
    n_threads, previous = threading.active_count(), signal.signal(signal.SIGPROF, signal.default_int_handler)
    start = time.process_time()
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_PROF, 0.2)
            match_graphs(source, other, n_init=10**9, n_jobs=n_jobs)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    assert time.process_time() - start < 1.2
    assert threading.active_count() == n_threads
