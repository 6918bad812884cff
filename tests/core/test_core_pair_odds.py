from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from hgmatch._core.candidates.pair_odds import PairOdds

N1, N2 = 9, 12
NAMES = "listed", "kinds", "gate", "known", "traits"
MIXTURES = [names for count in range(len(NAMES) + 1) for names in combinations(NAMES, count)]


def draw(rng, names):
    partners, taken = np.full(N1, -1, np.int32), np.zeros(N2, np.uint8)
    partners[[1, 4]], taken[[7, 2]] = [7, 2], 1
    table = rng.uniform(1, 5, (N1, N2)) * (rng.random((N1, N2)) < 0.7)
    table[[1, 4], [7, 2]] = 3  # the known pairs
    first = np.r_[0, np.count_nonzero(table, axis=1).cumsum()]
    factors = {
        "listed": (first, np.nonzero(table)[1].astype(np.int32), table[table > 0]),
        "kinds": (*(rng.integers(-1, 2, n, np.int32) for n in (N1, N2)), np.array([1.5, 40])),
        "gate": (rng.random((N1, 3)), rng.random((N2, 3)), 0.9),
        "known": (partners, taken),
        "traits": (rng.normal(size=(N1, 2)), rng.normal(size=(N2, 2)), rng.normal(0, 20, N1), rng.normal(size=N2)),
    }
    return {name: factors[name] for name in names}


def naive_odds(listed=None, kinds=None, gate=None, known=None, traits=None):
    odds = np.full((N1, N2), float(listed is None))
    if listed:
        odds[np.repeat(np.arange(N1), np.diff(listed[0])), listed[1]] = listed[2]
    if kinds:
        first, second, rarity = kinds[0][:, None], *kinds[1:]
        odds *= np.where((first < 0) | (second < 0), 1, (first == second) * rarity[second])
    if gate:
        odds *= cdist(*gate[:2]) <= gate[2]
    allowed = odds > 0
    if traits:
        log_odds = traits[2][:, None] + traits[3] - cdist(*traits[:2], "sqeuclidean") / 2
        odds *= 0.05 + 0.95 * np.exp(np.minimum(log_odds, 30))
    if known:
        settled = (known[0][:, None] >= 0) | (known[1] > 0)
        odds = np.where(settled, N2 * allowed * (known[0][:, None] == np.arange(N2)), odds)
    return odds


@pytest.mark.parametrize("names", MIXTURES, ids="+".join)
def test_odds(rng, names):
    factors = draw(rng, names)
    odds = PairOdds(**factors)
    assert odds.is_even == (not names)
    np.testing.assert_allclose(odds(np.arange(N1)[:, None], np.arange(N2)), naive_odds(**factors))


@pytest.mark.parametrize("names", [(), ("kinds", "gate"), ("known", "traits")], ids="+".join)
def test_weighing_a_tensor(rng, names):
    factors, counts = draw(rng, names), [40, 0, 25, 60]
    rows, targets = rng.integers(N1, size=(4, 3), dtype=np.int32), rng.integers(N2, size=(125, 3), dtype=np.int32)
    values = rng.random(125, np.float32)
    corners = np.minimum(naive_odds(**factors), 30)[np.repeat(rows, counts, axis=0), targets]
    expected = values * np.cbrt(corners.prod(axis=1))
    PairOdds(**factors).weigh(rows, np.r_[0, np.cumsum(counts)], targets, values)
    np.testing.assert_allclose(values, expected, rtol=1e-6)
