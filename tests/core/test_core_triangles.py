from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree
from scipy.stats import special_ortho_group

import oracles
from hgmatch._core.tensor import triangles

ORDERS = np.array(list(permutations(range(3))), np.int32)


def shape_sphere(corners):
    z1, z2, z3 = (corners @ [1, 1j]).T
    a, b = (z2 - z1) / np.sqrt(2), (2 * z3 - z1 - z2) / np.sqrt(6)
    features = 2 * (a.conj() * b).real, 2 * (a.conj() * b).imag, abs(a) ** 2 - abs(b) ** 2
    return np.column_stack(features) / (abs(a) ** 2 + abs(b) ** 2)[:, None]


def ordered_triangles(n):
    return np.array(list(permutations(range(n), 3)), np.int32)


@pytest.mark.parametrize("n", [0, 2, 3, 9])
def test_all_triangles(n):
    assert triangles.all_triangles(n).tolist() == [list(triple) for triple in combinations(range(n), 3)]


@pytest.mark.parametrize("k", [1, 2, 8, 64])
@pytest.mark.parametrize("n_threads", [1, 2])
def test_local_triangles_lists_each_once(rng, k, n_threads):
    points = rng.normal(size=(70, 2))
    neighbours = np.sort(cKDTree(points).query(points, k + 1)[1][:, 1:]).astype(np.int32)
    expected = {tuple(sorted((i, *two))) for i, row in enumerate(neighbours.tolist()) for two in combinations(row, 2)}
    found = np.sort(triangles.local_triangles(neighbours, n_threads)).tolist()
    assert sorted(map(tuple, found)) == sorted(expected)


def test_local_triangles_refuses_more_neighbours_than_bits():
    with pytest.raises(ValueError, match="at most 64"):
        triangles.local_triangles(np.zeros((70, 65), np.int32), 1)


@pytest.mark.parametrize("d", [2, 5])
def test_sort_vertices_orders_the_opposite_sides(rng, d):
    points, before = rng.normal(size=(8, d)), ordered_triangles(8)
    sides = np.linalg.norm(points[np.roll(before, 1, axis=1)] - points[np.roll(before, 2, axis=1)], axis=2)
    after = before.copy()
    triangles.sort_vertices(points, after, 2)
    assert_array_equal(after, np.take_along_axis(before, np.argsort(sides), axis=1))


@pytest.mark.parametrize(("sines", "oracle"), [(True, oracles.signed_sines), (False, shape_sphere)])
def test_features_in_the_plane(rng, sines, oracle):
    points, vertices = rng.normal(size=(8, 2)), ordered_triangles(8)
    assert_allclose(triangles.describe(points, vertices, sines, True, 2), oracle(points[vertices]), atol=1e-6)


@pytest.mark.parametrize(("sines", "oracle"), [(True, oracles.signed_sines), (False, shape_sphere)])
@pytest.mark.parametrize("d", [2, 3, 6])
def test_features_without_handedness_survive_any_rotation(rng, sines, oracle, d):
    points, vertices = rng.normal(size=(8, 2)), ordered_triangles(8)
    expected = oracle(points[vertices])
    signed = slice(None) if sines else 1
    expected[:, signed] = abs(expected[:, signed])
    turned = 5 * points @ special_ortho_group.rvs(d, random_state=0)[:2]
    assert_allclose(triangles.describe(turned, vertices, sines, False, 1), expected, atol=1e-6)


@pytest.mark.parametrize("gap", [1e-4, 1e-7, 1e-10])
def test_sines_of_a_needle_keep_their_precision(gap):
    points = np.array([[0, 0], [0.6 * gap, 0.8 * gap], [0.9, -0.37]])
    expected = abs(oracles.signed_sines(points[ORDERS]))
    assert_allclose(triangles.describe(points, ORDERS, True, False, 1), expected, atol=1e-4)


@pytest.mark.parametrize("sines", [True, False])
@pytest.mark.parametrize("handed", [True, False])
def test_degenerate_triangles_have_finite_features(sines, handed):
    points = np.array([[0.0, 0], [0, 0], [0, 0], [1, 1], [2, 2], [1e-160, 0], [0, 1e-160]])
    features = triangles.describe(points, ordered_triangles(len(points)), sines, handed, 1)
    assert (abs(features) <= 1 + 1e-6).all()
    assert not features[0].any()


def test_more_triangles_than_one_batch(rng):
    points, vertices = rng.normal(size=(190, 2)), triangles.all_triangles(190)
    last = vertices[-5:].copy()
    for some in vertices, last:
        triangles.sort_vertices(points, some, 2)
    assert_array_equal(vertices[-5:], last)
    assert_allclose(triangles.describe(points, vertices, False, True, 2)[-5:], shape_sphere(points[last]), atol=1e-6)
