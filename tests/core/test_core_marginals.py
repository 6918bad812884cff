from itertools import product

import numpy as np
from numpy.testing import assert_allclose

from hgmatch._core.inference.marginals import log_partition, marginals, swap_odds


def test_marginals_are_exact_on_a_chain():
    candidates = np.column_stack([np.arange(5), np.arange(1, 6)]).astype(np.int32)
    odds, expected, total = np.random.default_rng(0).uniform(0, 20, (5, 2)), np.zeros((5, 2)), 0
    for choice in map(np.array, product([-1, 0, 1], repeat=5)):
        pairs = np.flatnonzero(choice >= 0), choice[choice >= 0]
        if len(set(candidates[pairs])) == len(pairs[0]):
            expected[pairs] += odds[pairs].prod()
            total += odds[pairs].prod()
    found = marginals(candidates, odds, 6, 100)
    assert_allclose(found, expected / total, atol=1e-3)
    assert_allclose(log_partition(candidates, odds, found, 6), np.log(total), atol=1e-2)


def test_swap_odds_sum_over_all_swaps():
    rng = np.random.default_rng(0)
    table, partners = rng.uniform(0.1, 5, (5, 6)), np.array([3, 0, -1, 5, 1])
    candidates = np.array([rng.permutation(6) for _ in table], np.int32)
    chosen = np.where(partners < 0, -1, np.argmax(candidates == partners[:, None], axis=1)).astype(np.int32)
    expected = [
        sum(
            table[i, b] * table[j, a] / (table[i, a] * table[j, b])
            for j, b in enumerate(partners)
            if j != i and min(a, b) >= 0
        )
        for i, a in enumerate(partners)
    ]
    assert_allclose(swap_odds(candidates, np.take_along_axis(table, candidates, axis=1), chosen, 6), expected)
