import numpy as np
import pytest
from scipy.spatial.distance import cdist

from hgmatch._core.proposals.seeds import agreeing_groups

N, SIZE, TOLERANCE = 23, 6, 0.25
NAMES = np.arange(N) + 100


def naive_groups(source, target, partners, triangles):
    def fit(triangle):
        near, far = cdist(source, source[triangle]), cdist(target[partners], target[partners[triangle]])
        errors = np.square(near - near[triangle].sum() / far[triangle].sum() * far).sum(axis=1)
        return np.maximum(1 - errors / np.square(TOLERANCE * near).sum(axis=1), 0) * (partners >= 0)

    fits = np.array(list(map(fit, triangles)))
    support = fits.sum(axis=1)
    while support.any():
        best = np.argmax(support)
        gaps = np.where(fits[best] > 0.5, np.square(source - source[triangles[best]].mean(axis=0)).sum(axis=1), np.inf)
        gaps[triangles[best]] = 0
        yield set(members := np.argsort(gaps)[: min(SIZE, np.isfinite(gaps).sum())])
        support[np.isin(triangles, members).sum(axis=1) >= 2] = 0


@pytest.mark.parametrize("d", [2, 3, 6])
def test_groups_are_the_best_supported_triangles_with_their_nearest_supporters(rng, d):
    source, partners = rng.normal(size=(N, d)), rng.permutation(N)
    target = 3 * rng.normal(source, 0.2)[np.argsort(partners)]
    partners[-3:] = -1
    triangles = np.array([rng.choice(N - 3, 3, replace=False) for _ in range(15)], np.int32)
    names, targets = agreeing_groups(source, target, NAMES, partners, triangles, TOLERANCE, SIZE, 60)
    expected = list(naive_groups(source, target, partners, triangles))
    assert len(expected) > 3
    assert [set(own[found >= 0] - 100) for own, found in zip(names, targets, strict=True)] == expected
    assert (targets == partners[names - 100])[targets >= 0].all()
    assert len(agreeing_groups(source, target, NAMES, partners, triangles, TOLERANCE, SIZE, 2)[0]) == 2


@pytest.mark.parametrize("triangles", [[[0, 1, 2]], []], ids=["collapsed", "none"])
def test_without_a_sound_triangle_there_is_no_group(rng, triangles):
    triangles = np.array(triangles, np.int32).reshape(-1, 3)
    found = agreeing_groups(
        rng.normal(size=(N, 2)), np.ones((N, 2)), NAMES, np.arange(N), triangles, TOLERANCE, SIZE, 9
    )
    assert found[0].shape == found[1].shape == (0, SIZE)
