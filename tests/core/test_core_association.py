from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.special import betaln, gammaln

from hgmatch._core.candidates.pair_odds import PairOdds
from hgmatch._core.inference.association import TAIL_WIDTH as WIDEST_TAIL
from hgmatch._core.inference.association import Association
from kernel_scenes import geometry_of

# Copies of the constants in association.pyx.
MAX_CANDIDATES, CORE_GATE, TAIL_GATE, TAIL, TAIL_SPREAD = 64, 4, 3, 0.1, 4

NOISE, TAIL_WIDTH, ODDS = 0.02, 5.0, 3.0


def associate(centres, target, spread=0.01, density=1.0, dims=None, rounds=200, odds=None):
    """The likelihood and the probability of each pair as dense tables, and the log of the partition function."""
    centres, target = np.array(centres, float), np.array(target, float)
    geometry = geometry_of(centres, target, density, dims, odds)
    association = Association.at(geometry, np.arange(len(centres)), centres, spread)
    log_partition = association.run(NOISE, TAIL_WIDTH, ODDS, rounds)
    first = np.asarray(association.first)
    pairs = np.repeat(np.arange(len(centres)), np.diff(first)), np.asarray(association.candidate)[: first[-1]]
    likelihood, probability = np.zeros((2, len(centres), len(target)))
    likelihood[pairs], probability[pairs] = association.likelihood[: first[-1]], association.probability[: first[-1]]
    return likelihood, probability, log_partition


def naive_likelihood(centres, target, spread, density, dims):
    squares = cdist(centres, target, "sqeuclidean")
    core, tail = spread[:, None] + NOISE, TAIL_SPREAD * spread[:, None] + TAIL_WIDTH * NOISE
    near, far = (np.exp(-squares / (2 * variance)) / (2 * np.pi * variance) ** (dims / 2) for variance in (core, tail))
    limit = np.maximum((dims + CORE_GATE * np.sqrt(2 * dims)) * core, (dims + TAIL_GATE * np.sqrt(2 * dims)) * tail)
    return ODDS * ((1 - TAIL) * near + TAIL * far) / density * (squares < limit)


def enumerate_assignments(likelihood):
    """The exact marginals and log partition function, over all partial one-to-one assignments."""
    marginals, total = np.zeros_like(likelihood), 0
    for choice in product(*([None, *np.flatnonzero(row)] for row in likelihood)):
        pairs = [(i, j) for i, j in enumerate(choice) if j is not None]
        if len({j for _, j in pairs}) == len(pairs):
            weight = np.prod([likelihood[pair] for pair in pairs])
            total += weight
            for pair in pairs:
                marginals[pair] += weight
    return marginals / total, np.log(total)


def swept(points):
    return points[np.argsort(points[:, 0])]


@pytest.mark.parametrize(("d", "dims"), [(2, 2), (2, 1), (3, 3), (3, 2), (5, 5)])
def test_candidates_and_likelihoods_follow_the_noise_model(rng, d, dims):
    centres, target = rng.normal(size=(30, d)), swept(rng.normal(size=(50, d)))
    spread, density = rng.uniform(0, 0.05, 30), rng.uniform(0.5, 2, 50)
    expected = naive_likelihood(centres, target, spread, density, dims)
    assert 30 < np.count_nonzero(expected) < expected.size / 2
    assert_allclose(associate(centres, target, spread, density, dims)[0], expected, rtol=1e-5)


TREES = {
    "one pair": ([[0, 0]], [[0.1, 0.2]], 1),
    "one point, three targets": ([[0, 0]], [[-0.2, 0], [0, 0.1], [0.3, 0.1]], 3),
    "three points, one target": ([[-0.2, 0], [0, 0.1], [0.3, 0.1]], [[0, 0]], 3),
    "chain": ([[x, 0] for x in range(5)], [[x + 0.4 + 0.03 * x, 0] for x in range(5)], 9),
}


@pytest.mark.parametrize(("centres", "target", "n_pairs"), TREES.values(), ids=TREES)
def test_trees_are_solved_exactly(centres, target, n_pairs):
    likelihood, probability, log_partition = associate(centres, target, density=0.1)
    assert np.count_nonzero(likelihood) == n_pairs
    marginals, exact = enumerate_assignments(likelihood)
    assert_allclose(probability, marginals, atol=1e-9)
    assert log_partition == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_loops_are_solved_nearly(seed):
    rng = np.random.default_rng(seed)
    likelihood, probability, log_partition = associate(rng.random((4, 2)), swept(rng.random((5, 2))), density=5.0)
    assert np.count_nonzero(likelihood) > 4 + 5
    marginals, exact = enumerate_assignments(likelihood)
    assert_allclose(probability, marginals, atol=0.06)
    assert exact - 0.3 < log_partition <= exact  # Bethe's estimate of a permanent is a lower bound
    assert max(probability.sum(axis=0).max(), probability.sum(axis=1).max()) < 1


@pytest.mark.parametrize("rounds", [1, 2, 5])
def test_each_round_renews_the_points_claims_in_turn(rng, rounds):
    likelihood, probability, _ = associate(5 * rng.random((30, 2)), 5 * rng.random((25, 2)), rounds=rounds)
    assert {0, 1, 2, 3} <= set(np.count_nonzero(likelihood, axis=1))
    claims, expected = np.zeros((2, *likelihood.shape))
    for _, i in product(range(rounds), range(len(likelihood))):
        worth = likelihood[i] / (1 + claims.sum(axis=0) - claims[i])
        claims[i], expected[i] = likelihood[i] / (1 + worth.sum() - worth), worth / (1 + worth.sum())
    assert_allclose(probability, expected, atol=1e-12)


def test_running_again_with_other_odds_equals_a_fresh_run(rng):
    target = 3 * rng.random((25, 2))
    association = Association.at(geometry_of(target, target), np.arange(20), 3 * rng.random((20, 2)), 0)
    expected = association.run(NOISE, TAIL_WIDTH, ODDS, 9), association.n_expected
    assert association.run(NOISE, TAIL_WIDTH, ODDS / 7, 9) < expected[0]
    assert (association.run(NOISE, TAIL_WIDTH, ODDS, 9, reuse=True), association.n_expected) == pytest.approx(expected)


def test_points_out_of_reach_stay_alone():
    likelihood, probability, log_partition = associate([[-9, 0], [0, 9], [9, 0]], [[0, 0], [1, 0]])
    assert not likelihood.any()
    assert not probability.any()
    assert log_partition == 0


@pytest.mark.parametrize(("crowd", "kept"), [(MAX_CANDIDATES, MAX_CANDIDATES), (MAX_CANDIDATES + 1, 0), (500, 0)])
def test_a_point_with_too_many_candidates_gets_none(rng, crowd, kept):
    target = np.r_[swept(0.1 * rng.random((crowd, 2))), [[9, 0]]]
    likelihood = associate([[0, 0], [9, 0], [0, 0]], target)[0]
    assert_array_equal(np.count_nonzero(likelihood, axis=1), [kept, 1, kept])


def test_a_list_gives_the_likelihoods_of_its_own_pairs_times_their_odds(rng):
    centres, target = rng.random((2, 20, 2))
    table = rng.uniform(1, 5, (20, 20)) * (rng.random((20, 20)) < 0.3)
    listed = np.r_[0, np.count_nonzero(table, axis=1).cumsum()], np.nonzero(table)[1].astype(np.int32), table[table > 0]
    assert_allclose(associate(centres, target, odds=PairOdds(listed=listed))[0], table * associate(centres, target)[0])


def test_certain_matches_weigh_as_their_likelihood_ratios_times_the_prior_of_their_matching():
    """Equations 4, 5 and 7, with three exact matches and one point that is far from all five targets."""
    target, noise = 10.0 * np.c_[np.arange(5), np.zeros(5)], 1e-6
    predicted = np.r_[target[:3], [[0, 50]]]
    association = Association.at(geometry_of(predicted, target, density=0.5), np.arange(4), predicted, 0)
    ratio = ((1 - TAIL) + TAIL / WIDEST_TAIL) / (2 * np.pi * noise) / 0.5
    prior = betaln(3 + 4, 1 + 0.5) - betaln(4, 0.5) + gammaln(2 + 1) - gammaln(5 + 1) + 3 * np.log(5)
    assert association.weigh(noise, 10.0, 3) == pytest.approx(3 * np.log(ratio) + prior, abs=1e-3)
