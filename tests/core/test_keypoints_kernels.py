"""The kernels behind keypoint matching, each against a naive version."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_t

from hgmatch._candidates import descriptors
from hgmatch._core.refine.local_motion import Field
from hgmatch._core.solvers.greedy import first_come
from hgmatch._core.tensor.candidate_triangles import TriangleSearch
from hgmatch._core.tensor.slants import best_maps
from hgmatch._inputs.layout import nearest


@pytest.mark.parametrize(("n1", "n2", "width"), [(3, 5, 1), (50, 37, 7), (401, 1100, 128), (9, 70, 256)])
@pytest.mark.parametrize("in_integers", [True, False])
def test_bytes_are_searched_exactly(rng, monkeypatch, n1, n2, width, in_integers):
    if not in_integers:
        monkeypatch.setattr(descriptors, "LONGEST_EXACT", 0)
    first, second = (rng.integers(0, 256, (n, width), np.uint8) for n in (n1, n2))
    distances, numbers = descriptors.nearest_descriptors(first, second, 4, "euclidean", 2)
    table = cdist(first, second)
    assert_array_equal(numbers, np.argsort(table, axis=1, kind="stable")[:, :4])
    expected = np.take_along_axis(table, numbers, 1)
    assert_allclose(distances / distances.max(), expected / expected.max(), rtol=1e-5)


@pytest.mark.parametrize("kind", ["sparse", "close", "extreme", "small"])
def test_rounding_hides_no_near_bytes(rng, kind):
    shape = 2, 200, 256
    values = {
        "sparse": rng.exponential(25, shape),
        "close": rng.integers(0, 250, 256) + rng.integers(0, 5, shape),
        "extreme": 255 * (rng.random(shape) < rng.choice([0, 0.5, 1], (2, 200, 1))),
        "small": rng.integers(0, 3, shape),
    }
    first, second = values[kind].clip(0, 255).astype(np.uint8)
    numbers = descriptors.nearest_descriptors(first, second, 10, "euclidean", 1)[1]
    assert_array_equal(numbers, np.argsort(cdist(first, second), axis=1, kind="stable")[:, :10])


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e9)])
def test_floats_on_any_scale(rng, scale, offset):
    first, second = rng.normal(size=(30, 20)), rng.normal(size=(500, 20))
    numbers = descriptors.nearest_descriptors(first * scale + offset, second * scale + offset, 3, "euclidean", 1)[1]
    assert_array_equal(numbers, np.argsort(cdist(first, second), axis=1)[:, :3])


def test_cosine_ignores_length(rng):
    first, second = rng.normal(size=(30, 20)), rng.normal(size=(60, 20)) * rng.uniform(0.01, 100, (60, 1))
    numbers = descriptors.nearest_descriptors(first, np.r_[second, np.zeros((1, 20))], 3, "cosine", 1)[1]
    assert_array_equal(numbers, np.argsort(cdist(first, second, "cosine"), axis=1)[:, :3])


@pytest.mark.parametrize("n_bytes", [1, 32, 61])
@pytest.mark.parametrize("packed", [True, False])
def test_hamming(rng, n_bytes, packed):
    bits = [rng.random((n, 8 * n_bytes)) < 0.5 for n in (20, 75)]
    given = [np.packbits(side, axis=1) for side in bits] if packed else bits
    distances, numbers = descriptors.nearest_descriptors(*given, 5, "hamming", 1)
    table = (bits[0][:, None] != bits[1]).sum(axis=2)
    assert_array_equal(numbers, np.argsort(table, axis=1, kind="stable")[:, :5])
    assert_array_equal(distances, np.sort(table, axis=1)[:, :5])


def test_hamming_on_pairs_of_bits(rng):
    first, second = rng.integers(0, 256, (2, 40, 32), np.uint8)
    table = np.unpackbits(first[:, None] ^ second, axis=2).reshape(40, 40, -1, 2).any(axis=3).sum(axis=2)
    numbers = descriptors.nearest_descriptors(first, second, 5, "hamming2", 1)[1]
    assert_array_equal(numbers, np.argsort(table, axis=1, kind="stable")[:, :5])


def test_best_maps_match_a_full_search(rng):
    source, gains = rng.normal(0, 3, (40, 2)), rng.uniform(3, 5, 40)
    target = np.where(np.arange(40)[:, None] % 2, rng.normal(0, 3, (40, 2)), rng.normal(source * [2, 0.2], 0.05))
    fellows = np.array([rng.permutation(40)[:7] for _ in range(12)], np.int32)
    maps, evidence = best_maps(np.float32([*source.T, *target.T, gains]), fellows, 0.2)
    for (first, *others), linear, found in zip(fellows, maps, evidence, strict=True):
        before, after, tried = source - source[first], target - target[first], [(0, np.zeros((2, 2)))]
        for two in map(list, combinations(others, 2)):
            if min(abs(np.linalg.det(side[two])) for side in (before, after)) > 0.16:
                trial = np.linalg.solve(before[two], after[two]).T
                spread, errors = np.eye(2) + trial @ trial.T, after - before @ trial.T
                fits = (errors @ np.linalg.inv(spread) * errors).sum(axis=1) < 0.04
                tried.append(((gains[fits] - np.log(np.linalg.det(spread)) / 2).sum(), trial))
        expected = max(tried, key=lambda trial: trial[0])
        assert found == pytest.approx(expected[0], rel=1e-4)
        assert any(np.allclose(linear, trial, atol=1e-3) for value, trial in tried if value > expected[0] - 1e-3)


@pytest.mark.parametrize("d", [2, 3])
def test_nearest_points_come_in_order(rng, d):
    points, queries = rng.normal(size=(90, d)), rng.normal(size=(20, d))
    assert_array_equal(nearest(points, queries, 7, 1), np.argsort(cdist(queries, points), axis=1)[:, :7])


def test_first_come(rng):
    rows, columns = rng.integers(0, 20, (2, 100), np.int32)
    kept = []
    for pair in range(100):
        if rows[pair] not in rows[kept] and columns[pair] not in columns[kept]:
            kept.append(pair)
    assert_array_equal(np.flatnonzero(first_come(rows, columns, 20, 20)), kept)


def find_triangles(source, target, targets, radius, mirror):
    n, k = targets.shape
    everyone = np.tile(np.arange(n, dtype=np.int32), (n, 1))
    blocks = np.arange(n + 1, dtype=np.int32) * k
    no_frames = np.empty((0, 2)), np.empty(0)
    search = TriangleSearch(
        source, target, everyone, np.full(len(target), radius), blocks, targets.ravel(), *no_frames, 0.1, -2, mirror
    )
    return search.find(0, n, 1000)


@pytest.mark.parametrize(("d", "mirror"), [(2, False), (2, True), (3, False)])
def test_triangles_match_a_full_search(rng, d, mirror):
    source, target = rng.normal(size=(2, 9, d))
    targets = np.sort([rng.choice(9, 3, replace=False) for _ in range(9)]).astype(np.int32)

    def angle(u, v):
        if d == 2 and not mirror:
            return np.angle(complex(*v) / complex(*u))
        return np.arccos(u @ v / np.linalg.norm(u) / np.linalg.norm(v))

    expected = {}
    for triple in map(np.array, combinations(range(27), 3)):
        before, after = source[triple // 3], target[targets.ravel()[triple]]
        if len(set(triple // 3)) < 3 or len(set(targets.ravel()[triple])) < 3:
            continue
        apex = np.argmax(np.linalg.norm(np.roll(before, 1, 0) - np.roll(before, 2, 0), axis=1))
        before, after = (np.delete(corners, apex, 0) - corners[apex] for corners in (before, after))
        lengths = np.linalg.norm([before, after], axis=2)
        if lengths.min() >= 0.1 and lengths[1].max() <= 2:
            zooms = np.log(lengths[1] / lengths[0])
            cost = (zooms[0] - zooms[1]) ** 2 + 2 - 2 * np.cos(angle(*before) - angle(*after))
            if cost <= 0.25:
                expected[tuple(triple)] = np.exp(-8 * cost)
    triples, values = find_triangles(source, target, targets, 2.0, mirror)
    assert len(triples) == len(expected) > 10
    assert_allclose(values, [expected[tuple(sorted(triple))] for triple in triples], rtol=1e-5)


def test_triangles_with_equal_sides_are_found_once():
    lattice = np.array([(column + row / 2, row * 0.75**0.5) for row in range(3) for column in range(3)])
    triples, _ = find_triangles(lattice, lattice, np.arange(9, dtype=np.int32)[:, None], 10.0, False)
    assert sorted(map(sorted, triples.tolist())) == list(map(list, combinations(range(9), 3)))


def predict_at_origin(source, target, ends, noise=0.1, roughness=0.02, bend=0.05):
    n, d = source.shape
    field = Field(source, target, np.tile(np.eye(d), (n, 1, 1)), np.full(n, 1e-4), np.zeros(n), 0.01, 3, False)
    neighbours = np.argsort(np.linalg.norm(source, axis=1)).astype(np.int32)[None]
    return field.predict(np.zeros((1, d)), neighbours, np.int32([0, len(ends)]), ends, noise, roughness, bend, 1)


@pytest.mark.parametrize("d", [2, 3])
def test_a_motion_is_bayesian_quadratic_regression(rng, d):
    source, ends = rng.normal(size=(16, d)), rng.normal(5, 0.3, (4, d))
    target = 5 + 1.03 * source + 0.01 * source**2
    trust, density, squares, variances, maps = predict_at_origin(source, target, ends)

    design = np.column_stack([np.ones(16), source, np.einsum("ni,nj->nij", source, source).reshape(16, -1)])
    prior = np.r_[1e4, [0.15**2] * d, [0.05**2] * d**2]
    weighted = design.T / (0.1**2 + 0.02**2 * np.square(source).sum(axis=1))
    covariance = np.linalg.inv(weighted @ design + np.diag(1 / prior))
    change = covariance @ weighted @ (target - source - 5)
    centre, variance = 5 + change[0], 0.1**2 + covariance[0, 0]
    narrow, wide = (multivariate_t(centre, v * np.eye(d), df=4).pdf(ends) for v in (variance, variance + 1))
    assert trust[0] > 0.999
    assert_allclose(squares, np.square(ends - centre).sum(axis=1), rtol=1e-4)
    assert_allclose(variances, covariance[0, 0], rtol=1e-4)
    assert_allclose(density, narrow + 0.05 * wide, rtol=1e-3)
    assert_allclose(maps[0], np.eye(d) + change[1 : d + 1].T, atol=1e-5)


def test_two_motions_are_both_predicted_and_not_their_mean(rng):
    source = rng.normal(size=(16, 2))
    target = source + np.tile([[10, 0], [-10, 0]], (8, 1))
    density = predict_at_origin(source, target, np.array([[10.0, 0], [-10, 0], [0, 0]]), noise=0.02)[1]
    assert density[:2].min() > 1 > 1e-4 > density[2]
