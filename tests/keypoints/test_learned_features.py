"""Descriptors that neighbouring keypoints share, as a convolutional network's are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hgmatch import match_keypoints
from hgmatch._candidates.clustering import NEIGHBOURHOOD, clustering
from hgmatch._candidates.whitening import adapted, is_embedding, whitened
from hgmatch._inputs.layout import APART, Keypoints, lay_out


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def smooth_field(xy, seed, width=32):
    """Embeddings that change slowly across the image: over about three spacings of 800 keypoints."""
    rng = np.random.default_rng(seed)
    return unit(np.sin(xy @ rng.normal(0, 14, (2, 200)) + rng.uniform(0, 7, 200)) @ rng.normal(size=(200, width)))


@pytest.mark.parametrize(("d", "clear_share", "right_share"), [(2, 0, 0), (3, 0, 0), (2, 0.01, 1 / 27), (2, 1, 1 / 9)])
def test_clustering_against_a_count(rng, d, clear_share, right_share):
    source, target = (lay_out(Keypoints(rng.random((n, d))), None, 1) for n in (60, 300))
    nearest = rng.integers(0, 40, (60, 4))
    nearest[::7, 2:] = -1
    expected = np.ones(nearest.shape)
    for i, rank in np.argwhere(nearest >= 0):
        gaps = np.linalg.norm(source.xy - source.xy[i], axis=1)
        around = np.argsort(gaps)[: NEIGHBOURHOOD + 1]
        others = nearest[around[gaps[around] > APART], 1:]
        distances = np.linalg.norm(target.xy[others[others >= 0]] - target.xy[nearest[i, rank]], axis=1)
        share = np.mean(distances < target.radius(NEIGHBOURHOOD)[nearest[i, rank]] * (1 - 1e-6))
        expected[i, rank] = max((share - right_share) * 300 / NEIGHBOURHOOD, 1)
    assert expected.mean() > 2
    assert_allclose(clustering(source, target, nearest, 300, clear_share), expected)


@pytest.mark.parametrize("k", [5, 33, 50, 200])
def test_shared_neighbours_against_all_distances(rng, k):
    layout = lay_out(Keypoints(rng.random((100, 2))), None, 1)
    gaps = np.linalg.norm(layout.xy[:, None] - layout.xy, axis=2)
    distances, numbers = layout.neighbours(k)
    assert_allclose(distances, np.sort(gaps)[:, :k])
    assert_allclose(np.take_along_axis(gaps, numbers, 1), distances)


@pytest.mark.parametrize("deformation", ["smooth", "projective", "epipolar"])
@pytest.mark.parametrize("seed", range(2))
def test_unrelated_smooth_descriptors_get_no_matches(seed, deformation):
    first, second = np.random.default_rng(seed).random((2, 800, 2))
    descriptors = smooth_field(first, 10 + seed), smooth_field(second, 20 + seed)
    assert len(match_keypoints(first, second, *descriptors, deformation=deformation)) < 15


def test_related_smooth_descriptors_are_matched(rng):
    first = rng.random((800, 2))
    noisy = unit(rng.normal(smooth_field(first, 0), 0.2))
    matches = match_keypoints(
        first, rng.normal(first + 0.03 * np.sin(4 * first[:, ::-1]), 0.001), noisy, smooth_field(first, 0)
    )
    assert len(matches) > 600
    assert np.mean(matches[:, 0] == matches[:, 1]) > 0.97


def test_only_signed_vectors_of_one_length_are_embeddings(rng):
    vectors = unit(rng.normal(size=(50, 64)))
    assert is_embedding(vectors)
    assert is_embedding(np.round(200 * vectors).astype(np.int8))
    assert not any(map(is_embedding, [np.abs(vectors), rng.normal(size=(50, 64)), unit(vectors[:, :3]), vectors > 0]))


def test_whitening_and_adaptation_bring_partners_together(rng):
    def share_nearest(first, second):
        return np.mean(np.argmax(first @ second.T, axis=1) == np.arange(len(first)))

    common = rng.normal(size=(600, 32))
    first, second = (unit(common + rng.normal(size=(600, 32)) * np.repeat([6, 0.8], [6, 26])) for _ in range(2))
    known = np.c_[np.arange(300), np.arange(300)]
    assert share_nearest(first, second) + 0.1 < share_nearest(*whitened(first, second))
    assert share_nearest(*whitened(first, second)) + 0.05 < share_nearest(*adapted(first, second, known))
    assert np.isfinite(whitened(first[[0, 0, 0]], first[[0, 0, 0]])).all()
