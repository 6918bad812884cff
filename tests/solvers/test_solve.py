from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import oracles
from common import similar_sets
from hgmatch import SparseSymmetricTensor, affinity_tensor, solve


def every_correspondence(n1, n2, one_to_one):
    if not one_to_one:
        return np.array(list(product(range(n2), repeat=n1)))
    return np.array(list(permutations([*range(n2), *[-1] * (n1 - n2)], n1)))


@pytest.fixture
def tensor(rng):
    return oracles.planted_tensor(rng.permutation(7), 7, rng)


@pytest.mark.parametrize(
    ("n1", "n2", "one_to_one"), [(5, 5, False), (5, 5, True), (4, 6, False), (5, 6, True), (6, 5, True)]
)
@pytest.mark.parametrize("rescale", [True, False])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # unscaled, a weak tensor can crawl
def test_finds_the_brute_force_optimum_of_an_exact_problem(n1, n2, one_to_one, rescale, seed):
    points = np.random.default_rng(seed).normal(size=(6, 2))
    tensor = affinity_tensor(points[:n1], points[:n2][::-1], triangles="random", features="sines", refine=False, s=3)
    best = oracles.matching_score(tensor, every_correspondence(n1, n2, one_to_one)).max()
    solution = solve(tensor, one_to_one=one_to_one, rescale=rescale)
    assert solution.objective == pytest.approx(best)
    assert solution.objective == pytest.approx(oracles.matching_score(tensor, solution.indices))


def test_only_one_to_one_keeps_two_rows_off_one_target(rng):
    truth = [0, 1, 2, 3, 4, 5, 5]
    tensor = oracles.planted_tensor(truth, 7, rng, noise=0.05)
    assert solve(tensor, one_to_one=False).indices.tolist() == truth
    assert sorted(solve(tensor).indices) == list(range(7))


@pytest.mark.parametrize("one_to_one", [True, False])
def test_blocks_may_differ_in_length_or_be_empty(rng, one_to_one):
    truth = rng.permutation(9)[:8]
    full = oracles.planted_tensor(truth, 9, rng)
    allowed = rng.random((8, 9)) < np.linspace(0, 1, 8)[:, None]
    allowed[np.arange(8), truth] = True
    allowed[3], truth[3] = False, -1
    kept = allowed.ravel()[full.indices].all(axis=1)
    solution = solve(SparseSymmetricTensor(full.indices[kept], full.values[kept], (8, 9)), one_to_one=one_to_one)
    assert_array_equal(solution.indices, truth)
    assert not solution.x.toarray()[~allowed].any()


def test_an_empty_tensor_matches_nothing():
    solution = solve(SparseSymmetricTensor([], [], (4, 5)))
    assert (solution.indices.tolist(), solution.objective, solution.x.shape) == ([-1] * 4, 0, (4, 5))


@pytest.mark.parametrize("scale", [2.0**-500, 2.0**500])
def test_the_scale_of_the_values_does_not_matter(tensor, scale):
    plain, scaled = solve(tensor), solve(SparseSymmetricTensor(tensor.indices, scale * tensor.values, tensor.shape))
    assert (scaled.indices.tolist(), scaled.n_iter) == (plain.indices.tolist(), plain.n_iter)
    assert scaled.objective / scale == pytest.approx(plain.objective)


def test_the_callback_gets_each_step_to_keep(tensor):
    steps = []
    solution = solve(tensor, callback=steps.append, sigma0=12)
    assert [step.step for step in steps] == list(range(1, solution.n_iter + 1))
    assert steps[0].sigma == 12
    assert (np.diff([step.sigma for step in steps]) >= 0).all()
    assert (steps[0].x != steps[-1].x).nnz
    assert_array_equal(steps[-1].x.toarray(), solution.x.toarray())
    assert steps[-1].objective == solution.objective


def test_an_error_in_the_callback_reaches_the_caller(tensor):
    with pytest.raises(ZeroDivisionError):
        solve(tensor, callback=lambda step: 1 / 0)


def test_reaching_max_steps_warns(tensor):
    with pytest.warns(ConvergenceWarning, match="max_steps=2"):
        assert solve(tensor, max_steps=2).n_iter == 2


def test_threads_change_no_bit_of_x():
    source, target, *_ = similar_sets(30, noise=0.02)
    tensor = affinity_tensor(source, target, triangles="random", features="sines", refine=False)
    assert_array_equal(solve(tensor, n_jobs=2).x.toarray(), solve(tensor).x.toarray())


@pytest.mark.parametrize(
    ("name", "value"),
    [("solver", "x"), ("one_to_one", 1), ("sigma0", 0), ("M", 0.5), ("tol", -1), ("inner_steps", 0), ("n_jobs", 0)],
)
def test_a_bad_option_is_named(tensor, name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        solve(tensor, **{name: value})


def test_arguments_of_the_wrong_type_are_named(tensor):
    with pytest.raises(TypeError, match="SparseSymmetricTensor"):
        solve(np.ones((9, 9, 9)))
    with pytest.raises(TypeError, match="callback"):
        solve(tensor, callback=3)
