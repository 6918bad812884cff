"""The compiled iteration against the paper's mathematics, seen through the callback of ``solve``."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracles
from hgmatch import SparseSymmetricTensor, solve

PROBLEMS = pytest.mark.parametrize(
    ("shape", "one_to_one"), [((7, 7), False), ((7, 7), True), ((6, 8), False), ((6, 8), True), ((8, 6), True)]
)


def problem(shape, rng, scale=30):
    """The scale decides whether x first grows, as on the paper's problems, or only shrinks."""
    tensor = oracles.planted_tensor(rng.permutation(max(shape))[: shape[0]], shape[1], rng, noise=0.05)
    return SparseSymmetricTensor(tensor.indices, scale * tensor.values, shape)


def published_steps(tensor, **options):
    steps = []
    solve(tensor, rescale=False, callback=steps.append, **options)
    return steps


@PROBLEMS
@pytest.mark.parametrize(
    "options", [{}, {"M": 3.0}, {"sigma0": 100.0}, {"inner_steps": 2}, {"tol": 50.0}], ids=lambda options: str(options)
)
def test_every_step_agrees_with_the_numpy_transcription(rng, shape, one_to_one, options):
    tensor = problem(shape, rng)
    steps = published_steps(tensor, one_to_one=one_to_one, **options)
    expected = list(islice(oracles.qppg(tensor, one_to_one, **options), 1000))
    assert len(steps) == len(expected)
    for step, (x, sigma) in zip(steps, expected, strict=True):
        assert step.sigma == pytest.approx(sigma)
        assert_allclose(step.x.toarray(), x, rtol=1e-5, atol=1e-5)


@PROBLEMS
def test_the_transcribed_gradient_agrees_with_finite_differences(rng, shape, one_to_one):
    theta = oracles.Penalty(problem(shape, rng), one_to_one)
    x = rng.random(shape) * 2 / max(shape)  # some sums are above 1 and some below
    nudges = 1e-6 * np.eye(x.size).reshape(-1, *shape)
    slopes = [(theta.value(x + nudge, 7) - theta.value(x - nudge, 7)) / 2e-6 for nudge in nudges]
    assert_allclose(theta.gradient(x, 7).ravel(), slopes, atol=1e-6)


@PROBLEMS
@pytest.mark.parametrize("M", [2.0, 1e4])
@pytest.mark.parametrize("scale", [1, 30])
def test_every_step_descends_and_stays_within_the_bounds(rng, shape, one_to_one, M, scale):
    tensor = problem(shape, rng, scale)
    theta, before = oracles.Penalty(tensor, one_to_one), np.ones(shape)
    for step in published_steps(tensor, one_to_one=one_to_one, M=M):
        x = step.x.toarray()
        assert 0 <= x.min() <= x.max() <= M
        old = theta.value(before, step.sigma)
        assert theta.value(x, step.sigma) <= old + 1e-12 * abs(old)
        before = x
    assert (before != 1).all()


def test_a_first_step_onto_zero_does_not_end_the_run(rng):
    truth = rng.permutation(7)
    tensor = oracles.planted_tensor(truth, 7, rng, noise=0.01)
    steps = []
    solution = solve(tensor, one_to_one=False, rescale=False, callback=steps.append)
    assert steps[0].x.nnz == 0
    assert solution.indices.tolist() == truth.tolist()


@PROBLEMS
@pytest.mark.parametrize("rescale", [True, False])
def test_a_callback_changes_nothing(rng, shape, one_to_one, rescale):
    tensor, options = problem(shape, rng), {"one_to_one": one_to_one, "rescale": rescale, "max_steps": 10**30}
    alone, watched = solve(tensor, **options), solve(tensor, callback=lambda step: None, **options)
    assert (alone.x.toarray().tolist(), alone.n_iter) == (watched.x.toarray().tolist(), watched.n_iter)
