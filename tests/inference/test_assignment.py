"""The final choice of matches, against the enumeration of all matchings."""

from itertools import permutations

import numpy as np
import pytest

from hgmatch._inference import high_noise
from hgmatch._inference.assignment import PLAUSIBLE, choose_matches
from hgmatch._inference.posterior import Posterior
from kernel_scenes import hypothesis_of, scene_of


@pytest.mark.parametrize("shape", [(5, 6), (6, 5)], ids=["as given", "swapped"])
def test_the_matching_has_the_most_expected_to_be_right(rng, shape):
    scene = scene_of(rng.random((shape[0], 2)), rng.random((shape[1], 2)))
    for _ in range(30):
        table = rng.random((5, 6)) ** 3 * (rng.random((5, 6)) < 0.4)
        table[table <= PLAUSIBLE] = 0
        best = hypothesis_of(*np.nonzero(table), table[table > 0], points=np.arange(5))
        sources, targets, weights = choose_matches(scene, Posterior(best, best.links, 1.0))
        assert len(set(sources)) == len(set(targets)) == len(weights)
        np.testing.assert_array_equal(weights, table[sources, targets])
        assert weights.sum() == pytest.approx(max(table[range(5), order].sum() for order in permutations(range(6), 5)))


def test_under_heavy_noise_the_matching_has_the_least_squared_distance(rng):
    scene, everyone = scene_of(*rng.random((2, 6, 2))), np.arange(6)
    predicted = rng.normal(size=(6, 2))
    partners = high_noise.assign_among(scene, hypothesis_of(everyone, everyone), predicted, everyone)
    best = min(permutations(everyone), key=lambda order: np.square(predicted - scene.target.xy[list(order)]).sum())
    np.testing.assert_array_equal(partners, best)
