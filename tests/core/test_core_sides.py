import numpy as np
import pytest
from numpy.testing import assert_array_equal
from test_core_assembly import triples

from hgmatch._core.tensor.sides import add_sharers, count_sharers


def naive_sharers(rows, first, targets):
    groups = np.repeat(np.arange(len(rows)), np.diff(first))
    pairs = np.stack([rows[groups], targets], axis=2).tolist()
    sides = [[frozenset(map(tuple, (entry[c], entry[(c + 1) % 3]))) for entry in pairs] for c in range(3)]
    namers = {}
    for of_entries in sides:
        for side, group in zip(of_entries, groups, strict=True):
            namers.setdefault(side, set()).add(group)
    return np.minimum([[len(namers[side]) - 1 for side in of_entries] for of_entries in sides], 255)


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize(("n_groups", "n1", "n2"), [(0, 3, 3), (1, 3, 3), (40, 7, 9), (900, 3, 3), (30, 5, 2000)])
def test_sharers_agree_with_sets_of_sides(rng, n_groups, n1, n2, n_threads):
    first = np.r_[0, np.cumsum(rng.integers(0, 12, n_groups))].astype(np.int64)
    groups = triples(rng, n_groups, n1), first, triples(rng, first[-1], n2)
    expected, values = naive_sharers(*groups), rng.integers(3, size=first[-1]).astype(np.float32) / 2
    assert_array_equal(count_sharers(*groups, n_threads), expected)
    assert_array_equal(add_sharers(*groups, values, n_threads), np.where(values, values + expected.sum(axis=0), 0))
