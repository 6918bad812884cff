import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

import oracles
from hgmatch import SparseSymmetricTensor, affinity_tensor
from hgmatch._tensor.sparse import unwrap


@pytest.mark.parametrize(("shape", "density"), [((3, 3), 1), ((4, 6), 0.3), ((6, 4), 0.01), ((4, 4), 0)])
def test_products_agree_with_a_dense_einsum(rng, shape, density):
    tensor = oracles.random_tensor(shape, rng, density)
    full = oracles.dense(tensor)
    x, y, z = rng.normal(size=(3, len(full)))
    assert tensor.contract(x, x, x) == pytest.approx(np.einsum("ijk,i,j,k", full, x, x, x))
    assert tensor.contract(x, y, z) == pytest.approx(np.einsum("ijk,i,j,k", full, x, y, z))
    assert_allclose(tensor.contract(x, x), np.einsum("ijk,j,k", full, x, x), atol=1e-12)
    assert_allclose(tensor.contract(x, y), np.einsum("ijk,j,k", full, x, y), atol=1e-12)
    assert_allclose(tensor.contract(x).toarray(), np.einsum("ijk,k", full, x), atol=1e-12)


def test_gradient_agrees_with_finite_differences(rng):
    tensor, x = oracles.random_tensor((4, 5), rng), rng.random(20)
    slopes = [(tensor.contract(*[x + h] * 3) - tensor.contract(*[x - h] * 3)) / 6 / 2e-6 for h in 1e-6 * np.eye(20)]
    assert_allclose(tensor.contract(x, x) / 2, slopes, rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, csr_array, np.ndarray.tolist, np.asfortranarray])
def test_a_vector_may_be_a_matrix(rng, form):
    tensor, x = oracles.random_tensor((4, 5), rng), rng.integers(3, size=(4, 5))
    assert_allclose(tensor.contract(form(x), form(x)), tensor.contract(x.ravel(), x.ravel()))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_entries_come_back_in_any_order_and_on_any_scale(rng, scale):
    triples = oracles.all_triples((4, 3))
    values, order = scale * rng.uniform(0.1, 1, len(triples)), rng.permutation(len(triples))
    tensor = SparseSymmetricTensor(rng.permuted(triples[order], axis=1), values[order], (4, 3))
    for copy in tensor, pickle.loads(pickle.dumps(tensor)):
        assert (copy.shape, copy.nnz) == ((4, 3), len(triples))
        stored = dict(zip(map(tuple, copy.indices), copy.values, strict=True))
        assert_allclose([stored[tuple(triple)] for triple in triples], values, rtol=1e-7)


def test_pairs_beyond_32_bits():
    n = 100_000
    triple = [5, 7 * n + 3, n * n - 1]
    assert_array_equal(SparseSymmetricTensor([triple], [1], (n, n)).indices, [triple])


@pytest.mark.parametrize(
    ("indices", "values", "shape", "message"),
    [
        ([[0, 4, 9]], [1], (3, 3), r"indices\[0\] is out of range"),
        ([[0, 4, 8], [-1, 4, 8]], [1, 1], (3, 3), r"indices\[1\] is out of range"),
        ([[0, 4, 8]], [np.nan], (3, 3), "finite"),
        ([[0, 4, 8]], [np.inf], (3, 3), "finite"),
        ([[0, 4, 8]], [-1], (3, 3), "non-negative"),
        ([[0, 4, 8], [1, 4, 8], [8, 0, 4]], [1, 1, 1], (3, 3), r"indices\[2\] is a repeated triple.*indices\[0\]"),
        ([[0, 1, 8]], [1], (3, 3), "same source point twice"),
        ([[0.0, 4.0, 8.0]], [1], (3, 3), "indices must be integers"),
        ([0, 4, 8], [1], (3, 3), r"shape \(nnz, 3\)"),
        ([[0, 4, 8]], [1, 2], (3, 3), "one per row"),
        ([[0, 4, 8]], [1j], (3, 3), "real numbers"),
        ([[0, 4, 8]], [1], (3, 0), "shape must be"),
        ([[0, 4, 8]], [1], 9, "shape must be"),
    ],
)
def test_a_bad_tensor_is_refused(indices, values, shape, message):
    with pytest.raises(ValueError, match=message):
        SparseSymmetricTensor(indices, values, shape)


@pytest.mark.parametrize("n_candidates", [2**16, 2**16 + 1])
def test_the_longest_block_of_candidates(n_candidates):
    n2 = 70_000
    triples = np.column_stack(np.broadcast_arrays(np.arange(n_candidates), n2, 2 * n2))
    if n_candidates > 2**16:
        with pytest.raises(ValueError, match="more than 65,536 candidates"):
            SparseSymmetricTensor(triples, np.ones(n_candidates), (3, n2))
    else:
        assert_array_equal(SparseSymmetricTensor(triples, np.ones(n_candidates), (3, n2)).indices, triples)


@pytest.mark.parametrize(
    ("vectors", "message"),
    [([], "not 0"), ([np.ones(9)] * 4, "not 4"), ([np.ones(8)], "shape"), ([np.full(9, np.nan)], "NaN")],
)
def test_bad_vectors_are_refused(vectors, message):
    with pytest.raises(ValueError, match=message):
        SparseSymmetricTensor([[0, 4, 8]], [1], (3, 3)).contract(*vectors)


@pytest.mark.parametrize(("n1", "n2"), [(12, 20), (20, 12), (150, 500)])
def test_an_affinity_tensor_equals_one_built_from_its_entries(rng, n1, n2):
    source, target = rng.random((n1, 2)), rng.random((n2, 2))
    tensor = affinity_tensor(np.vstack([source[:1], source]), target)
    rebuilt = SparseSymmetricTensor(tensor.indices, tensor.values, tensor.shape)
    x = rng.random(tensor.shape)
    assert_allclose(tensor.contract(x, x), rebuilt.contract(x, x), rtol=1e-6)
    assert_array_equal(unwrap(tensor).pairs, unwrap(rebuilt).pairs)
