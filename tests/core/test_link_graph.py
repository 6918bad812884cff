"""The tracker's kernels, against the model of doc/tracking.md with all its outcomes enumerated."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.stats import lognorm, multivariate_t

from hgmatch._core.tracking import link_search, link_sums
from hgmatch._core.tracking.link_graph import LINK, N_MODES, LinkGraph
from hgmatch._joint.tracking.decisions import swap_odds
from hgmatch._joint.tracking.model import BORN, DAUGHTER, DIVIDES, ENDS, FOLLOWS, Model, Statistics

FRAMES = np.array([0, 0, 1, 2, 2, 3])
ENDS_OF_LINKS = [(0, 2), (1, 2), (2, 3), (2, 4), (3, 5)]  # a tree, on which belief propagation is exact
BIRTHS = np.array([0.3, 0.2, 0.05, 0.04, 0.06, 0.1])
TAIL = 14  # in the plane


def student(error, variances):
    return multivariate_t(shape=np.diag(variances), df=TAIL).pdf(error)


@pytest.fixture(scope="module")
def model():
    rng, model = np.random.default_rng(0), Model.first_guess(np.array([0.6, 0.4]), 1.5, True, False)
    return replace(model, transitions=rng.dirichlet(np.full(8, 3), 8), persistence=rng.uniform(0, 1, (2, N_MODES)))


@pytest.fixture(scope="module")
def graph(model):
    rng, links = np.random.default_rng(1), np.zeros(len(ENDS_OF_LINKS), LINK)
    links["source"], links["target"] = np.transpose(ENDS_OF_LINKS)
    links["span"] = 1
    links["weight"], links["entering"], links["leaving"] = rng.uniform(0.2, 1, (3, len(links)))
    steps = rng.normal(0, 0.3, (len(links), 2, 2))
    steps[3, 1] = steps[2, 1]  # links of one source have one flow
    graph = LinkGraph(FRAMES, BIRTHS, 2, 1)
    graph.add(links, steps)
    graph.truncate(len(links), 3)
    graph.set_model(model.tables(1, np.zeros(2)))
    graph.sweep(np.tile(np.arange(len(FRAMES), dtype=np.int32), 6))
    return graph


def point_factor(model, graph, point, before, state, after):
    """``before`` is the link in or None, in this ``state``, and ``after`` lists the links out with theirs."""
    links, steps, rates = graph.table, graph.steps, model.transitions[state]
    weight, ahead = BIRTHS[point] if before is None else 1, 3 - FRAMES[point]
    if ahead == 0:
        return weight
    if not after:
        leaving = links["leaving"][before] if state < N_MODES else 0
        return weight * (rates[ENDS] + leaving + rates[:N_MODES].sum() * model.blinking * (ahead == 1))
    weight *= np.prod([links["weight"][e] for e, _ in after])
    if len(after) == 2:
        (one, flow), (other, _) = (steps[e] for e, _ in after)
        radius = np.linalg.norm((one - other) / 2 / model.half_distance)
        half = lognorm(model.spread).pdf(radius) / (2 * np.pi * radius * model.half_distance.prod())
        shape = np.diag(model.midpoint) + model.asymmetry * np.outer(one - other, one - other) / 4
        return weight * rates[DIVIDES] * 2 * multivariate_t(flow, shape, TAIL).pdf((one + other) / 2) * half / 2**2
    ((e, mode),) = after
    own = steps[:, 0] - FOLLOWS[mode] * steps[:, 1]
    if state >= N_MODES:
        return weight * rates[mode] * links["entering"][e] * student(own[e], model.speed[:, mode])
    return weight * rates[mode] * student(own[e] - model.persistence[:, mode] * own[before], model.noise[:, mode])


@pytest.fixture(scope="module")
def outcomes(model, graph):
    """Each link's state, or -1, in every possible outcome, and the outcome's probability."""
    choices, factors, rows, weights = [], {}, [], []
    for point in range(len(FRAMES)):
        out = [e for e, (source, _) in enumerate(ENDS_OF_LINKS) if source == point]
        divisions = [((e, DAUGHTER), (f, DAUGHTER)) for e, f in combinations(out, 2)]
        choices.append([(), *((each,) for each in product(out, range(N_MODES))), *divisions])
    for choice in product(*choices):
        taken = [each for after in choice for each in after]
        into = {ENDS_OF_LINKS[e][1]: (e, state) for e, state in taken}
        if len(into) == len(taken):
            keys = [(point, *into.get(point, (None, BORN)), after) for point, after in enumerate(choice)]
            factors |= {key: point_factor(model, graph, *key) for key in keys if key not in factors}
            rows.append([dict(taken).get(e, -1) for e in range(len(ENDS_OF_LINKS))])
            weights.append(np.prod([factors[key] for key in keys]))
    return np.array(rows), np.array(weights) / np.sum(weights)


def test_beliefs_are_the_marginals(graph, outcomes):
    states, probability = outcomes
    np.testing.assert_allclose(graph.beliefs(), probability @ (states >= 0), rtol=1e-6)
    links = graph.table
    by_state = links["forward"] * links["backward"] * (1 - graph.beliefs())[:, None]
    np.testing.assert_allclose(by_state.T, [probability @ (states == state) for state in range(8)], rtol=1e-6)
    assert by_state[2, DAUGHTER] > 0.001


def test_expected_counts(graph, outcomes):
    (states, probability), seen = outcomes, Statistics(2)
    link_sums.expect(graph, np.array([2], np.int32), seen)
    before, after = states[:, :2].max(axis=1), states[:, 2:4].max(axis=1)
    counts = np.zeros((9, 9))
    np.add.at(counts, (np.where(before < 0, BORN, before), after), probability)
    np.testing.assert_allclose(seen.transitions[:, :ENDS], counts[:8, :ENDS], rtol=1e-6)
    np.testing.assert_allclose(seen.steps[0, :N_MODES], counts[:, :N_MODES].sum(axis=0), rtol=1e-6)
    np.testing.assert_allclose(seen.pairs[0, :N_MODES], counts[:N_MODES, :N_MODES].sum(axis=0), rtol=1e-6)
    assert seen.division[0] == pytest.approx(probability @ (after == DAUGHTER))
    assert seen.count + seen.exits[0] == pytest.approx(1)


def test_expected_offset_of_a_mother(model, graph):
    """Against a sum over a grid of her offset, and of the precision that makes a normal distribution Student's."""
    seen = Statistics(2)
    link_sums.expect(graph, np.array([2], np.int32), seen)
    (one, flow), (other, _) = graph.steps[2:4]
    offset, precision = np.meshgrid(np.linspace(-6, 6, 801), np.linspace(0.005, 5, 500))
    errors = np.square((one + other) / 2 - flow - offset[..., None] * (one - other) / 2)
    squares = TAIL + offset**2 / model.asymmetry + errors @ (1 / model.midpoint)
    weights = precision ** ((TAIL + 3) / 2 - 1) * np.exp(-precision * squares / 2)
    expected = [np.average(precision * each, weights=weights) for each in (offset**2, *np.moveaxis(errors, 2, 0))]
    np.testing.assert_allclose(seen.division[3:6] / seen.division[0], expected, rtol=1e-3)


def test_mean_steps(graph):
    beliefs, steps = graph.beliefs()[2:4], graph.steps[2:4, 0]
    sources, means, probability, _, doubts = link_sums.mean_steps(graph, 2, 4)
    assert (sources.tolist(), probability[0]) == ([2], pytest.approx(min(beliefs.sum(), 1)))
    np.testing.assert_allclose(means[0], np.average(steps, axis=0, weights=beliefs))
    assert doubts[0] == pytest.approx(np.average(np.square(steps - means).sum(axis=1), weights=beliefs))


def test_variances_over_a_gap_are_those_of_the_summed_steps(model):
    tables, a = model.tables(3, np.zeros(2)), model.persistence
    np.testing.assert_allclose(tables.gains[3, :, :N_MODES], a + a**2 + a**3)
    variances = 1 / (TAIL * tables.precisions[:2, 3, :, :N_MODES])
    later = model.noise * (1 + (1 + a) ** 2)
    np.testing.assert_allclose(variances, [later + (1 + a + a**2) ** 2 * own for own in (model.speed, model.noise)])


def test_candidates_are_the_nearest_points_and_pruning_keeps_the_likely(model):
    rng, sources = np.random.default_rng(0), np.arange(30, dtype=np.int32)
    origins, targets = rng.uniform(0, 8, (2, 30, 2))
    graph, tables = LinkGraph(np.repeat([0, 1], 30), np.full(60, 0.01), 2, 1), model.tables(1, np.zeros(2))
    graph.set_model(tables)
    link_search.propose(graph, sources, np.ones(30, np.int32), origins, 0 * origins, targets, 30, tables, 2, 5, 1e-3)
    nearest = np.linalg.norm((origins[:, None] - targets) * tables.metric, axis=2).argsort(axis=1)[:, :5]
    np.testing.assert_array_equal(graph.table["target"] - 30, nearest.ravel())
    np.testing.assert_array_equal(graph.steps[:, 0], (targets[nearest] - origins[:, None]).reshape(-1, 2))
    graph.sweep(np.arange(60, dtype=np.int32))
    beliefs = graph.beliefs()
    link_search.prune(graph, 0, 0.25)
    np.testing.assert_array_equal(graph.beliefs(), beliefs[beliefs >= 0.2])


def test_swap_odds():
    sources, targets = np.array([0, 0, 1, 1, 2, 2]), np.array([3, 4, 3, 4, 4, 5])
    odds = swap_odds(sources, targets, np.log([5, 2, 3, 4, 7, 9]), np.array([0, 3, 5]), 6)
    np.testing.assert_allclose(odds, [6 / 20, 6 / 20, 0])
