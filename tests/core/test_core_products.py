import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hgmatch._core.tensor.products import Entries


def ragged_entries(rng, n_groups, n_blocks=12):
    """Entries on blocks of unequal length, some groups empty; also their positions in x, and their values."""
    lengths = rng.integers(1, 9, n_blocks)
    block_start = np.r_[0, np.cumsum(lengths)].astype(np.int32)
    rows = np.ascontiguousarray(np.argsort(rng.random((n_groups, n_blocks)))[:, :3], np.int32)
    sizes = rng.integers(0, 40, n_groups)
    blocks = np.repeat(rows, sizes, axis=0)
    slots = rng.integers(lengths[blocks]).astype(np.uint16)
    values = rng.random(len(slots), np.float32)
    first = np.r_[0, np.cumsum(sizes)].astype(np.int64)
    return Entries(block_start, rows, first, slots, values), block_start[blocks] + slots, values


def naive_bilinear(variables, values, x, y):
    out = np.zeros(len(x))
    for shift in range(3):
        i, j, k = np.roll(variables, shift, axis=1).T
        out += np.bincount(i, values * (x[j] * y[k] + x[k] * y[j]), len(x))
    return out


@pytest.mark.parametrize("n_groups", [0, 1, 50, 10_000])
def test_products_agree_with_bincount(rng, n_groups):
    entries, variables, values = ragged_entries(rng, n_groups)
    x, y = rng.normal(size=(2, entries.n_variables))
    assert_array_equal(entries.variables(), variables)
    assert_allclose(entries.bilinear(x, y), naive_bilinear(variables, values, x, y), atol=1e-9)
    assert_allclose(entries.gradient(x), naive_bilinear(variables, values, x, x) / 2, atol=1e-9)


def test_gradient_is_the_same_to_the_bit_on_any_number_of_threads(rng):
    entries, _, _ = ragged_entries(rng, 10_000)
    x = rng.random(entries.n_variables)
    assert entries.n_chunks > 1
    for n_threads in 2, 3:
        assert_array_equal(entries.gradient(x, n_threads), entries.gradient(x, 1))


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_entries_within_the_support_give_the_whole_gradient(rng, share):
    entries, variables, _ = ragged_entries(rng, 200)
    support = rng.random(entries.n_variables) < share
    x = support * rng.random(entries.n_variables)
    live = entries.within(support.view(np.uint8))
    assert_array_equal(live.variables(), variables[support[variables].sum(axis=1) >= 2])
    assert_allclose(live.gradient(x), entries.gradient(x))


def test_the_triangles_that_a_correspondence_holds(rng):
    rows = np.ascontiguousarray(np.argsort(rng.random((60, 12)))[:, :3], np.int32)
    slots, first = rng.integers(3, size=(600, 3), dtype=np.uint16), np.arange(61, dtype=np.int64) * 10
    entries = Entries(np.arange(13, dtype=np.int32) * 3, rows, first, slots, np.ones(600, np.float32))
    candidates, indices = np.tile(np.array([2, 5, 7], np.int32), 12), rng.choice([2, 5, 7, 5, 7, -1, 3], 12)
    is_held = (candidates[slots].reshape(60, 10, 3) == indices[rows][:, None]).all(axis=2).any(axis=1)
    assert 0 < is_held.sum() < 60
    assert_array_equal(entries.held(candidates, indices), rows[is_held])
