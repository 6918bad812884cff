import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hgmatch
from hgmatch._proposals import triangle_tensors


def pair(rng, n_source, n_target, d=2):
    """Noisy views of the first points of one cloud, the target's shuffled, and the truth."""
    points, order = rng.random((max(n_source, n_target), d)), rng.permutation(n_target)
    truth = np.r_[np.argsort(order), np.full(n_source, -1)][:n_source]
    return points[:n_source], 3 * points[order] + rng.normal(0, 0.003, (n_target, d)), truth


def naive_objective(tensor, indices):
    """The sum of the entries whose three pairs are all matches."""
    sources, targets = np.divmod(tensor.indices, tensor.shape[1])
    return tensor.values[(indices[sources] == targets).all(axis=1)].sum(dtype=float)


@pytest.mark.parametrize(
    ("n_source", "n_target", "d"), [(25, 25, 2), (20, 30, 2), (30, 20, 2), (30, 20, 3), (150, 160, 2), (320, 140, 2)]
)
def test_without_refinement_the_objective_is_measured_on_the_affinity_tensor(rng, n_source, n_target, d):
    source, target, truth = pair(rng, n_source, n_target, d)
    tensor, found = (
        call(source, target, refine=False, min_confidence=0) for call in (hgmatch.affinity_tensor, hgmatch.match)
    )
    assert found.objective > 1
    assert tensor.shape == (n_source, n_target)
    assert np.mean(hgmatch.match(source, target).indices == truth) > 0.97
    assert found.objective == pytest.approx(naive_objective(tensor, found.indices), rel=1e-5)


@pytest.mark.parametrize("repeated", ["source", "target"])
def test_repeated_rows_count_once_in_the_objective(rng, repeated):
    sets = dict(zip(["source", "target"], pair(rng, 30, 20), strict=False))
    sets[repeated] = np.r_[sets[repeated], sets[repeated][:8]]
    tensor, found = (call(**sets, refine=False) for call in (hgmatch.affinity_tensor, hgmatch.match))
    assert found.objective == pytest.approx(naive_objective(tensor, found.indices), rel=1e-5)


@pytest.mark.parametrize(("n_source", "n_target"), [(25, 30), (30, 25)])
def test_an_easy_pair_is_matched_on_a_small_tensor_whose_size_follows_s(rng, monkeypatch, n_source, n_target):
    (source, target, truth), sizes, relax = pair(rng, n_source, n_target), [], triangle_tensors.relax
    monkeypatch.setattr(
        triangle_tensors, "relax", lambda problem, options: sizes.append(problem.tensor.nnz) or relax(problem, options)
    )
    for s in 100, 200:
        found = hgmatch.match(source, target, s=s)
        assert_array_equal(found.indices, truth)
        assert found.objective > 1
    usual, larger = sizes
    assert usual < larger < hgmatch.affinity_tensor(source, target).nnz / 10


@pytest.mark.parametrize(("n_source", "n_target"), [(25, 30), (30, 25)])
def test_solving_the_tensor_finds_the_partners(rng, n_source, n_target):
    source, target, truth = pair(rng, n_source, n_target)
    indices = hgmatch.solve(hgmatch.affinity_tensor(source, target)).indices
    assert_array_equal(indices[truth >= 0], truth[truth >= 0])


def test_each_source_triangle_is_paired_with_s_of_the_target(rng):
    source, target, _ = pair(rng, 20, 30)
    for s in 1, 7, 40:
        triangles = np.sort(hgmatch.affinity_tensor(source, target, s=s).indices // 30)
        assert set(np.unique(triangles, axis=0, return_counts=True)[1]) == {s}
