import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import ortho_group

from hgmatch._core.linalg.local_maps import extrapolate, mean_gaps
from hgmatch._support.procrustes import fit_similarity

RIDGE = 0.01


def naive_image(point, around, partners):
    similarity = fit_similarity(around, partners, may_mirror=True)
    centred = around - similarity.origin
    gram = centred.T @ centred
    gram += (RIDGE * np.trace(gram) + 1e-100) * np.eye(len(gram))
    correction = np.linalg.solve(gram, centred.T @ (partners - similarity(around)))
    return (similarity(point) + (point - similarity.origin) @ correction)[0]


def half_turn(d):
    return 2 * np.full((d, d), 1 / d) - np.eye(d)


WARPS = {
    "noisy turn or mirror": lambda rng, xy: (
        xy @ ortho_group.rvs(xy.shape[1], random_state=rng) + rng.normal(0, 0.1, xy.shape)
    ),
    "half turn": lambda _, xy: xy @ half_turn(xy.shape[1]),
    "unrelated": lambda rng, xy: rng.normal(size=xy.shape),
    "one place": lambda _, xy: np.ones_like(xy),
}


@pytest.mark.parametrize("warp", WARPS.values(), ids=WARPS)
@pytest.mark.parametrize("thickness", [1, 0.01, 0])
@pytest.mark.parametrize("d", [2, 3, 6])
def test_each_match_is_predicted_from_the_others(rng, d, thickness, warp):
    source = rng.normal(size=(40, d)) * np.r_[np.ones(d - 1), thickness]
    source[0, -1] = 1  # off the others' plane, which shows how a flat neighbourhood is turned
    partners, rows = warp(rng, source), np.arange(0, 40, 3)
    nearest = np.argsort(cdist(source[rows], source))[:, : 4 * d + 1]
    expected = [naive_image(source[own], source[others], partners[others]) for own, *others in nearest]
    around = rng.permuted(nearest, axis=1).astype(np.int32)
    assert_allclose(extrapolate(source, partners, around, rows, RIDGE), expected, atol=1e-9)


def test_gaps_leave_out_copies():
    distances = np.array([[0, 1, 2, 6], [0, 0, 0, 5], [0, 0, 0, 0]], float)
    assert_allclose(mean_gaps(distances, 2), [1.5, 5, 0])
