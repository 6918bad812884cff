from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from hgmatch._core.tensor.kept_lengths import length_triples


@pytest.mark.parametrize(("n", "d"), [(1, 3), (30, 2), (64, 3), (150, 3)])
def test_triples_match_a_full_search(rng, n, d):
    starts, ends = rng.uniform(0, 10, (2, n, d))
    before, after = cdist(starts, starts), cdist(ends, ends)
    errors = np.square(before - after)
    linked = (errors < 0.8**2) & (np.minimum(before, after) > 2)
    shared = (linked.astype(int) @ linked) * linked
    expected, weights = [], []
    for i in range(n):
        fellows = [j for j in np.argsort(-shared[i], kind="stable")[:5] if shared[i, j]]
        for p, q in sorted(combinations(range(len(fellows)), 2), key=lambda two: two[::-1]):
            if linked[j := fellows[p], k := fellows[q]]:
                expected.append((i, j, k))
                weights.append(shared[i, k] * np.exp(-(errors[i, j] + errors[i, k] + errors[j, k]) / (2 * 0.8**2)))
    triples, values = length_triples(starts, ends, 0.8, 2, 5)
    assert len(expected) > 10 or n == 1
    assert_array_equal(triples, np.reshape(expected, (-1, 3)))
    assert_allclose(values, weights, rtol=1e-4)
