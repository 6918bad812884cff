import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hgmatch._core.tensor.feature_tree import FeatureTree

CLOUDS = {
    "gaussian": lambda rng, n: rng.normal(size=(n, 3)),
    "sorted": lambda rng, n: np.sort(rng.normal(size=(n, 3)), axis=0),
    "ties": lambda rng, n: rng.integers(3, size=(n, 3)),
    "flat, with strays": lambda rng, n: rng.standard_cauchy(size=(n, 3)) * [1, 1e-3, 0],
    "one point": lambda rng, n: np.ones((n, 3)),
}


@pytest.mark.parametrize("cloud", CLOUDS)
@pytest.mark.parametrize(
    ("size", "n_variants", "k"),
    [(1, 1, 1), (1, 6, 6), (32, 6, 192), (33, 8, 5), (1000, 1, 1), (1000, 6, 300), (40_000, 2, 70)],
)
def test_query_agrees_with_sorting_all_distances(rng, cloud, size, n_variants, k):
    features = CLOUDS[cloud](rng, size).astype(np.float32)
    queries = rng.normal(size=(10, n_variants, 3)).astype(np.float32)
    table = np.linalg.norm(queries[:, :, None] - features, axis=3)
    distances, numbers, variants = FeatureTree(features, 1).query(queries, k, 1)
    assert_allclose(np.sort(distances), np.sort(table.reshape(10, -1))[:, :k], rtol=1e-5)
    assert_allclose(distances, table[np.arange(10)[:, None], variants, numbers], rtol=1e-5)
    assert np.diff(np.sort(8 * numbers + variants)).all(), "a hit is returned twice"


def test_ties_fall_the_same_way_on_any_number_of_threads(rng):
    features = rng.integers(5, size=(5000, 3)).astype(np.float32)
    queries = rng.integers(5, size=(200, 6, 3)).astype(np.float32)
    alone, together = (FeatureTree(features, n).query(queries, 50, n) for n in (1, 3))
    assert_array_equal(alone, together)


@pytest.mark.parametrize(("size", "n_queries", "k"), [(0, 4, 0), (9, 4, 0), (9, 0, 3)])
def test_nothing_to_find(size, n_queries, k):
    found = FeatureTree(np.zeros((size, 3), np.float32), 1).query(np.zeros((n_queries, 6, 3), np.float32), k, 1)
    assert [array.shape for array in found] == [(n_queries, k)] * 3


def test_a_query_that_cannot_be_filled_is_refused():
    tree, queries = FeatureTree(np.zeros((9, 3), np.float32), 1), np.zeros((1, 2, 3), np.float32)
    with pytest.raises(ValueError, match="19 neighbours"):
        tree.query(queries, 19, 1)
    with pytest.raises(ValueError, match="finite"):
        tree.query(queries + np.nan, 5, 1)


def test_features_that_cannot_be_ordered_are_refused():
    with pytest.raises(ValueError, match="finite"):
        FeatureTree(np.full((100, 3), np.nan, np.float32), 1)


def test_a_radius_guessed_from_a_crowded_neighbour_is_widened(rng):
    features = (rng.normal(size=(2000, 3)) * 10.0 ** rng.integers(-3, 3, (2000, 1))).astype(np.float32)
    queries = features[::4, None].copy()
    distances = FeatureTree(features, 1).query(queries, 20, 2)[0]
    assert_allclose(np.sort(distances), np.sort(np.linalg.norm(queries - features, axis=2))[:, :20], rtol=1e-5)
