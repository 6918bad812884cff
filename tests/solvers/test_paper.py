"""The published method: its tensor (section 5.1) and its accuracy."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracles
from common import accuracy, similar_sets
from hgmatch import HypergraphMatcher, affinity_tensor, solve
from hgmatch._inputs.options import Options
from hgmatch._solvers import relax
from hgmatch._solvers.problem import Problem
from hgmatch._tensor.sparse import unwrap

PUBLISHED = {"triangles": "random", "features": "sines", "refine": False}


def test_the_tensor_holds_the_s_nearest_triangles_by_equation_5_2(rng):
    n1, n2, s = 12, 9, 7
    source, target = rng.normal(size=(n1, 2)), rng.normal(size=(n2, 2))
    tensor = affinity_tensor(source, target, s=s, **PUBLISHED)
    sources, targets = np.divmod(tensor.indices, n2)
    drawn, group = np.unique(sources, axis=0, return_inverse=True)
    assert n1 * n2 / 2 < len(drawn) <= n1 * n2

    distances = np.linalg.norm(oracles.signed_sines(source[sources]) - oracles.signed_sines(target[targets]), axis=1)
    assert_allclose(tensor.values, np.exp(-distances / distances.mean()), rtol=1e-4)
    everything = oracles.signed_sines(target[list(permutations(range(n2), 3))])
    table = np.linalg.norm(oracles.signed_sines(source[drawn])[:, None] - everything, axis=2)
    assert_allclose(distances[np.lexsort((distances, group.ravel()))].reshape(-1, s), np.sort(table)[:, :s], atol=1e-6)


def test_values_are_one_when_every_distance_is_zero():
    points = np.array([[0.0, 0], [4, 0], [1, 2]])
    tensor = affinity_tensor(points, points, s=1, **PUBLISHED)
    assert (tensor.indices.tolist(), tensor.values.tolist()) == ([[0, 4, 8]], [1.0])


def test_the_objective_is_the_matching_score_on_that_tensor():
    source, target, *_ = similar_sets(15, noise=0.05)
    matching = HypergraphMatcher.paper().fit(target).match(source)
    tensor = affinity_tensor(source, target, **PUBLISHED)
    assert matching.objective == pytest.approx(oracles.matching_score(tensor, matching.indices))


def test_paper_sets_the_published_parameters_and_takes_overrides():
    published = PUBLISHED | {"one_to_one": False, "min_confidence": 0}
    constants = {"sigma0": 10, "M": 1e4, "s": 100, "tol": 1e-5}
    assert HypergraphMatcher.paper().get_params().items() >= (published | constants).items()
    assert HypergraphMatcher.paper(one_to_one=True).one_to_one


def test_accuracy_on_100_gaussian_points():
    source, target, truth, _ = similar_sets(100, noise=0.001)
    assert HypergraphMatcher.paper().fit(target).score(source, truth) >= 0.99


@pytest.mark.parametrize(("name", "least"), [("house_30v30", 0.96), ("house_20v30", 0.95), ("house_10v30", 0.75)])
def test_accuracy_on_cmu_house(suite, name, least):
    matcher = HypergraphMatcher.paper()
    assert np.mean([accuracy(matcher.fit(c.target).predict(c.source), c.truth) for c in suite(name)]) >= least


@pytest.mark.parametrize("params", [{}, {"one_to_one": True}, {"M": 2}, {"sigma0": 1000}], ids=str)
@pytest.mark.parametrize(("n_source", "n_target"), [(4, 4), (5, 30), (10, 60), (20, 10)])
def test_unrelated_sets_do_not_crawl(rng, n_source, n_target, params):
    matching = HypergraphMatcher.paper(**params).fit(rng.random((n_target, 2))).match(rng.random((n_source, 2)))
    assert matching.n_iter < 150


def test_a_stalled_run_begins_again_on_the_rescaled_tensor():
    source, target, truth, _ = similar_sets(6, noise=0.001, n_clutter=24)
    matching = HypergraphMatcher.paper().fit(target).match(source)
    public = affinity_tensor(source, target, **PUBLISHED)
    tensor = unwrap(public)
    rescaled = relax(Problem(tensor, np.zeros(len(tensor.candidates))), Options(one_to_one=False))
    assert matching.indices.tolist() == solve(public, one_to_one=False).indices.tolist() == truth.tolist()
    assert 10 <= matching.n_iter - rescaled.n_iter < 30


def test_a_run_that_grows_is_the_published_one():
    source, target, *_ = similar_sets(25, noise=0.03)
    matching = HypergraphMatcher.paper().fit(target).match(source)
    published = solve(affinity_tensor(source, target, **PUBLISHED), one_to_one=False, rescale=False)
    assert (matching.indices.tolist(), matching.n_iter) == (published.indices.tolist(), published.n_iter)
