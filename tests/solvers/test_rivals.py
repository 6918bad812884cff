import json
from itertools import combinations, permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, linear_sum_assignment, minimize
from scipy.sparse import csr_array, random_array
from sklearn.exceptions import ConvergenceWarning

from hgmatch import HypergraphMatcher, SparseSymmetricTensor, affinity_tensor, solve
from hgmatch._core.solvers.assignment import heaviest_matching
from hgmatch._core.solvers.pooling import max_pool
from hgmatch._inputs.options import Options
from hgmatch._solvers.bcagm import Form
from hgmatch._solvers.problem import Problem
from hgmatch._tensor.sparse import unwrap
from hgmatch.datasets import make_shape, make_synthetic
from hgmatch.metrics import accuracy, matching_score

RIVALS = ["tm", "rrwhm", "hgm", "bcagm"]
VARIANTS = [{"solver": name} for name in RIVALS] + [{"solver": "bcagm", "max_pooling": True}]
every_variant = pytest.mark.parametrize("variant", VARIANTS, ids=[*RIVALS, "bcagm+mp"])


def random_tensor(shape, seed=0, density=0.5):
    """Affinities with no planted answer, on which a solver has to work."""
    rng, (n1, n2) = np.random.default_rng(seed), shape
    triples = np.array([np.multiply(i, n2) + j for i in combinations(range(n1), 3) for j in permutations(range(n2), 3)])
    triples = triples[rng.random(len(triples)) < density]
    return SparseSymmetricTensor(triples, rng.random(len(triples)), shape)


def dense(tensor):
    full = np.zeros([np.prod(tensor.shape)] * 3)
    for order in permutations(range(3)):
        full[tuple(tensor.indices[:, order].T)] = tensor.values
    return full


def papers_tensor(source, target, s=100):
    return affinity_tensor(source, target, triangles="random", features="sines", refine=False, s=s)


def steps_of(tensor, solver, **options):
    steps = []
    solution = solve(tensor, solver, callback=steps.append, **options)
    assert [step.step for step in steps] == list(range(1, solution.n_iter + 1))
    return steps


@every_variant
@pytest.mark.parametrize("one_to_one", [True, False])
@pytest.mark.parametrize(("n1", "n2"), [(15, 15), (11, 15), (15, 11)])
def test_finds_a_planted_answer(variant, one_to_one, n1, n2):
    source, target, truth = make_synthetic(15, noise=0.001)
    tensor = papers_tensor(source[:n1], target[:n2], s=20)
    truth = np.where(truth < n2, truth, -1)[:n1]
    solution = solve(tensor, one_to_one=one_to_one, **variant)
    assert accuracy(truth, solution.indices) >= (0.9 if variant["solver"] == "hgm" else 1)
    assert solution.objective == matching_score(tensor, solution.indices)
    assert np.sum(solution.indices >= 0) == (min(n1, n2) if one_to_one else n1)


@every_variant
def test_long_candidate_lists_stay_sparse(variant, rng):
    """Each of 2,000 points has its partner and three decoys; a dense x would have 10^9 entries."""
    n1, n2 = 2000, 500_000
    candidates = rng.choice(n2, (n1, 4), replace=False) + n2 * np.arange(n1)[:, None]
    rows = (np.arange(n1)[:, None, None] + [[0, 1, 2], [0, 3, 7]]).reshape(-1, 3) % n1
    triples = [candidates[rows, 0], candidates[rows, rng.integers(1, 4, rows.shape)]]
    tensor = SparseSymmetricTensor(np.vstack(triples), np.repeat([1, 0.1], len(rows)), (n1, n2))
    assert_array_equal(solve(tensor, **variant).indices, candidates[:, 0] % n2)


@every_variant
def test_candidates_that_cannot_all_be_served(variant):
    """Rows 0 and 1 both have only column 0, and row 4 has nothing."""
    tensor = SparseSymmetricTensor([[0, 13, 20], [6, 13, 20], [6, 15, 22]], [3, 1, 0.5], shape=(5, 6))
    solution = solve(tensor, **variant)
    assert_array_equal(solution.indices, [0, -1, 1, 2, -1])
    assert np.isfinite(solution.x.data).all()


@every_variant
def test_degenerate_values(variant):
    assert_array_equal(solve(SparseSymmetricTensor([], [], (3, 3)), **variant).indices, [-1, -1, -1])
    assert_array_equal(solve(SparseSymmetricTensor([[0, 4, 8]], [0], (3, 3)), **variant).indices, [0, 1, 2])
    tensor = random_tensor((5, 6))
    for scale in 2.0**-900, 2.0**900:
        scaled = SparseSymmetricTensor(tensor.indices, scale * tensor.values, tensor.shape)
        assert_array_equal(solve(scaled, **variant).x.toarray(), solve(tensor, **variant).x.toarray())


@every_variant
def test_threads_change_nothing(variant):
    tensor = papers_tensor(*make_synthetic(28)[:2])
    assert unwrap(tensor).entries.n_chunks > 1
    assert_array_equal(solve(tensor, n_jobs=2, **variant).x.toarray(), solve(tensor, **variant).x.toarray())


@every_variant
def test_the_step_cap_warns(variant):
    with pytest.warns(ConvergenceWarning, match=variant["solver"]):
        assert solve(random_tensor((5, 5)), max_steps=1, **variant).n_iter == 1


def test_max_pooling_belongs_to_bcagm():
    with pytest.raises(ValueError, match="max_pooling"):
        solve(random_tensor((3, 3)), "tm", max_pooling=True)


def test_tm_follows_its_equation():
    tensor = random_tensor((4, 5))
    full, y = dense(tensor), np.ones(20)
    for step in steps_of(tensor, "tm"):
        rows = (y * (full @ y**2 @ y**2)).reshape(4, 5)
        y = (rows / np.linalg.norm(rows, axis=1, keepdims=True)).ravel()
        assert_allclose(step.x.toarray().ravel(), y**2, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_tm_ends_nearly_binary_at_a_local_maximum(seed):
    tensor = random_tensor((5, 6), seed)
    solution = solve(tensor, "tm", one_to_one=False, tol=1e-9)
    assert solution.x.toarray().max(axis=1).min() > 0.999
    for row, column in product(range(5), range(6)):
        assert matching_score(tensor, np.where(np.arange(5) == row, column, solution.indices)) <= solution.objective


def test_rrwhm_follows_its_equation():
    tensor = random_tensor((4, 4))
    full, x = dense(tensor), np.ones(16)
    for step in steps_of(tensor, "rrwhm"):
        walk = full @ x @ x
        jump = np.exp(30 * walk / walk.max()).reshape(4, 4)
        for _ in range(100):
            jump /= jump.sum(axis=1, keepdims=True)
            jump /= jump.sum(axis=0)
        x = step.x.toarray().ravel() / 4
        assert x.sum() == pytest.approx(1)
        assert_allclose(x, 0.2 * walk / walk.sum() + 0.8 * jump.ravel() / 4, atol=0.01)


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # from the oracle, in SciPy 1.12
@pytest.mark.parametrize("shape", [(4, 4), (4, 5), (5, 4)])
def test_hgm_reaches_the_optimum_of_its_convex_problem(shape):
    even = random_tensor(shape)
    # The first row and column are in demand, so that a bound on the larger side is met.
    demand = 1 + 5 * ((even.indices % shape[1] == 0).any(axis=1) * 1 + (even.indices < shape[1]).any(axis=1))
    tensor = SparseSymmetricTensor(even.indices, even.values * demand, shape)
    y, (n1, n2) = dense(tensor).sum(axis=(1, 2)), shape
    sums = np.vstack([np.kron(np.eye(n1), np.ones(n2)), np.kron(np.ones(n1), np.eye(n2))])
    best = minimize(
        lambda x: (x @ np.log(x / y), np.log(x / y) + 1),
        np.full(n1 * n2, 1 / max(shape)),
        jac=True,
        bounds=[(1e-9, 1)] * len(y),
        constraints=[LinearConstraint(sums, ub=1 + 1e-9), LinearConstraint(np.ones(len(y)), 4, 4)],
        tol=1e-12,
    )
    assert_allclose(solve(tensor, "hgm", tol=1e-10).x.toarray().ravel(), best.x, atol=1e-4)


@pytest.mark.parametrize("max_pooling", [False, True])
def test_bcagm_ascends_through_assignments(max_pooling):
    n_rises = 0
    for seed in range(10):
        steps = steps_of(random_tensor((7, 8), seed, 0.1), "bcagm", max_pooling=max_pooling)
        rises = np.diff([step.objective for step in steps])
        assert (rises >= 0).all()
        n_rises += np.count_nonzero(rises)
        for step in steps:
            assert (step.x.data == 1).all()
            assert step.x.sum(axis=0).max() == step.x.sum(axis=1).max() == 1
    assert n_rises >= 3


@pytest.mark.parametrize("sweep", [Form.sweep, Form.pooled_sweep])
@pytest.mark.parametrize("alpha", [0, 0.05, 5])
def test_bcagm_sweeps_never_lower_the_papers_form(sweep, alpha, rng):
    n, tensor = 5, random_tensor((5, 5))
    full, unary = dense(tensor) / unwrap(tensor).unit, 0.1 * rng.random(n * n)
    form = Form(Problem(unwrap(tensor), unary * unwrap(tensor).unit), Options())
    form.alpha = alpha
    tilted = 1 / 3 + 2 / 3 * np.eye(n * n)

    def convexifier(x, y, z):
        return np.sum((tilted @ x) * (tilted @ y) * (tilted @ z))

    def papers_form(x, y, z):
        agreement = 27 / (4 * n) * (convexifier(x, y, z) - convexifier(x, x, x))
        return full @ x @ y @ z / 6 + unary @ (x + y + z) / 3 + alpha * agreement

    for _ in range(10):
        x, y = (np.eye(n)[rng.permutation(n)].ravel() for _ in range(2))
        before = papers_form(x, y, y)
        assert form.value(x, y, y, form.slope(y, y)) == pytest.approx(before)
        assert form.score(x) == pytest.approx(papers_form(x, x, x))
        triple, after = sweep(form, x, y, y)
        assert after >= before - 1e-12
        if all(u.sum() == n for u in triple):
            assert after == pytest.approx(papers_form(*triple))


def test_max_pool_against_numpy(rng):
    matrix, diagonal = random_array((12, 12), density=0.6, format="csr", random_state=rng), rng.random(12)
    matrix.sort_indices()
    x = np.ones(12)
    for _ in range(5):
        x = diagonal * x + (matrix.toarray() * x).reshape(12, 4, 3).max(axis=2).sum(axis=1)
    structure = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
    pooled = max_pool(*structure, matrix.data, diagonal, np.arange(12, dtype=np.int32) // 3, 5, 0)
    assert_allclose(pooled, x / np.linalg.norm(x))


@pytest.mark.parametrize("n_values", [2, 5, 10**9])
def test_sparse_assignment_against_scipy(n_values, rng):
    for _ in range(200):
        shape = rng.integers(1, 40, 2)
        table = rng.integers(1, n_values, shape) * (rng.random(shape) < rng.random() ** 2)
        graph = csr_array(table.astype(float))
        found = heaviest_matching(graph.indptr.astype(np.int64), graph.indices.astype(np.int32), graph.data, shape[1])
        rows = np.flatnonzero(found >= 0)
        assert len(set(found[rows])) == np.count_nonzero(table[rows, found[rows]]) == len(rows)
        assert table[rows, found[rows]].sum() == table[linear_sum_assignment(table, maximize=True)].sum()


def test_one_vector_gives_the_dense_matrix(rng):
    tensor, x = random_tensor((4, 5)), rng.normal(size=20) * (rng.random(20) < 0.5)
    assert_allclose(tensor.contract(x).toarray(), dense(tensor) @ x, atol=1e-12)


@pytest.mark.parametrize("solver", RIVALS)
def test_in_the_default_estimator(solver):
    source, target, truth = make_shape(50, shape="cloud", deformation=0.01, clutter=0.1)
    assert accuracy(truth, HypergraphMatcher(solver=solver).fit(target).predict(source)) > 0.9


@pytest.mark.parametrize(("solver", "peer"), list(zip(RIVALS, ["TM", "RRWHM", "HGM", "BCAGM3"], strict=True)))
def test_as_accurate_as_the_authors_code(solver, peer, suite, data_folder):
    """On the smallest suite; benchmarks/rivals.py has the others."""
    theirs = json.loads((data_folder / "peers.json").read_text())["suites"]["willow_duck"][peer]["accuracy"]
    cases = suite("willow_duck")
    pairs = [(case.source, case.target) for case in cases]
    found = HypergraphMatcher.paper(solver=solver, s=100, one_to_one=True).fit(pairs).predict(pairs)
    assert accuracy([case.truth for case in cases], found) >= theirs - 0.03
