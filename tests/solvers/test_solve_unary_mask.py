import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from hgmatch import SparseSymmetricTensor, affinity_tensor, solve
from hgmatch.datasets import make_synthetic
from hgmatch.metrics import matching_score

every_solver = pytest.mark.parametrize(
    "options",
    [{"solver": name} for name in ("qppg", "tm", "rrwhm", "hgm", "bcagm")] + [{"solver": "bcagm", "max_pooling": True}],
    ids=lambda options: "+".join(map(str, options.values())),
)
TWO_ANSWERS = SparseSymmetricTensor([[1, 5, 6], [0, 4, 8]], [2.0, 1.0], shape=(3, 3))


@pytest.fixture(scope="module")
def planted():
    source, target, truth = make_synthetic(14, noise=0.001)
    return affinity_tensor(source[:12], target, triangles="random", features="sines", refine=False, s=30), truth[:12]


@every_solver
@pytest.mark.parametrize("one_to_one", [True, False])
def test_unary_alone(options, one_to_one, rng):
    truth, unary = rng.permutation(9)[:7], rng.random((7, 9))
    unary[np.arange(7), truth] += 2
    solution = solve(SparseSymmetricTensor([], [], (7, 9)), unary=unary, one_to_one=one_to_one, **options)
    assert_array_equal(solution.indices, truth)
    assert solution.objective == pytest.approx(unary[np.arange(7), truth].sum())


@every_solver
@pytest.mark.parametrize(("weight", "indices", "objective"), [(0.01, [1, 2, 0], 2), (10, [0, 1, 2], 31)])
def test_unary_is_weighed_against_the_tensor(options, weight, indices, objective):
    steps = []
    solution = solve(TWO_ANSWERS, unary=weight * np.eye(3), callback=steps.append, **options)
    assert_array_equal(solution.indices, indices)
    assert solution.objective == steps[-1].objective == objective


@every_solver
def test_a_dominant_unary_overrules_a_clear_tensor(options, planted, rng):
    tensor, _ = planted
    wanted = rng.permutation(14)[:12]
    unary = solve(tensor).objective / 4 * np.eye(14)[wanted]
    assert_array_equal(solve(tensor, unary=unary, **options).indices, wanted)


@every_solver
def test_a_faint_unary_decides_between_equal_answers(options):
    tensor = SparseSymmetricTensor([[1, 5, 6], [0, 4, 8]], [1, 1], shape=(3, 3))
    for wanted in [0, 1, 2], [1, 2, 0]:
        unary = np.zeros((3, 3))
        unary[0, wanted[0]], unary[1, 0] = 0.05, 0.1  # the second is a decoy that unary alone would take
        assert_array_equal(solve(tensor, unary=unary, **options).indices, wanted)


@every_solver
def test_unary_reaches_pairs_outside_the_tensor(options):
    tensor = SparseSymmetricTensor([[0, 5, 10]], [1.0], shape=(4, 4))
    assert_array_equal(solve(tensor, unary=np.diag([0, 0, 0, 1]), **options).indices, [0, 1, 2, 3])


@every_solver
@pytest.mark.parametrize("one_to_one", [True, False])
def test_no_forbidden_pair_is_used(options, one_to_one, planted, rng):
    tensor, truth = planted
    mask, unary = rng.random(tensor.shape) < 0.7, 0.1 * rng.random(tensor.shape)
    mask[np.arange(12), truth] = True
    mask[0, truth[0]] = mask[1] = False
    unary[~mask] = 1e6
    solution = solve(tensor, unary=unary, mask=mask, one_to_one=one_to_one, **options)
    assert not solution.x.toarray()[~mask].any()
    assert mask[0, solution.indices[0]]
    assert_array_equal(solution.indices[1:], np.r_[-1, truth[2:]])
    rows = np.flatnonzero(solution.indices >= 0)
    expected = matching_score(tensor, solution.indices) + unary[rows, solution.indices[rows]].sum()
    assert solution.objective == pytest.approx(expected)


@every_solver
def test_masks_that_allow_all_or_nothing(options, planted):
    tensor, _ = planted
    free = solve(tensor, mask=np.ones(tensor.shape, bool), unary=np.zeros(tensor.shape), **options)
    assert_array_equal(free.x.toarray(), solve(tensor, **options).x.toarray())
    barred = solve(tensor, mask=np.zeros(tensor.shape, bool), unary=np.ones(tensor.shape), **options)
    assert (barred.indices == -1).all()
    assert barred.objective == barred.x.nnz == 0


@every_solver
def test_a_mask_that_leaves_no_entry(options):
    assert_array_equal(solve(TWO_ANSWERS, mask=np.diag([1, 1, 0]), **options).indices, [0, 1, -1])


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.dok_array, list])
def test_sparse_equals_dense(form, planted, rng):
    tensor, _ = planted
    unary, mask = rng.random(tensor.shape) * (rng.random(tensor.shape) < 0.3), rng.random(tensor.shape) < 0.8
    expected = solve(tensor, "hgm", unary=unary, mask=mask).x.toarray()
    assert_allclose(solve(tensor, "hgm", unary=form(unary), mask=form(mask)).x.toarray(), expected)


def test_stored_zeros_and_repeats_mean_what_scipy_says_and_are_left_alone():
    unary = sparse.coo_array(([4.0, 1, 1, 4, 0], ([0, 1, 2, 0, 1], [0, 1, 2, 0, 0])), shape=(3, 3))
    mask = sparse.csr_array(np.ones((3, 3), bool))
    mask.data[8] = False
    assert solve(TWO_ANSWERS, unary=unary).objective == 11
    assert solve(TWO_ANSWERS, unary=unary, mask=mask, partial=True).objective == 9
    assert (unary.nnz, mask.nnz) == (5, 9)


def test_sparse_arguments_are_never_made_dense():
    n = 300_000
    unary = sparse.coo_array(([1.0], ([n - 1], [n - 1])), shape=(n, n))
    assert solve(SparseSymmetricTensor([], [], (n, n)), "tm", unary=unary, mask=unary > 0).indices[-1] == n - 1


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("unary", np.ones((3, 4)), "shape"),
        ("unary", [[1, 2], [3]], "shape"),
        ("unary", np.full((3, 3), np.nan), "finite"),
        ("unary", sparse.csr_array(np.diag([1, 1, np.inf])), "finite"),
        ("unary", 1j * np.eye(3), "real"),
        ("unary", np.ma.masked_equal(np.eye(3), 0), "masked"),
        ("mask", np.ones(9, bool), "shape"),
        ("mask", 0.5 * np.eye(3), "boolean"),
    ],
)
def test_bad_arguments_are_named(name, value, cause):
    with pytest.raises(ValueError, match=f"{name} .*{cause}"):
        solve(TWO_ANSWERS, **{name: value})
