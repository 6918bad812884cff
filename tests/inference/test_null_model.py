"""What a hypothesis scores between unrelated sets: equation 12 of doc/model.md."""

import numpy as np
import pytest

from hgmatch._core.refine.alignment import TYPICAL_NOISE
from hgmatch._inference.null_model import NULL_ERRORS, blur, null_score, standard_error, thinness
from hgmatch._refine.diagnostics import evenness
from kernel_scenes import hypothesis_of, scene_of

N = 400
RANDOM = np.random.default_rng(0).random((N, 2))
ANGLES = np.sort(np.random.default_rng(1).uniform(0, 2 * np.pi, N))
CIRCLE = np.c_[np.cos(ANGLES), np.sin(ANGLES)]
LATTICE = np.indices((20, 20)).reshape(2, -1).T + np.random.default_rng(2).normal(0, 0.03, (N, 2))


def identity(points, relative_noise, count=N):
    """The scene of a set and its copy, and the hypothesis that matches the first ``count`` points to themselves."""
    scene, rows = scene_of(points, points), np.arange(count)
    noise = relative_noise * scene.target.spacing
    return scene, hypothesis_of(rows, rows, noise=noise, relative_noise=relative_noise)


@pytest.mark.parametrize(("noise", "expected"), [(0, 0), (TYPICAL_NOISE / 2, 0.25), (3 * TYPICAL_NOISE, 1)])
def test_the_standard_error_grows_with_the_noise_up_to_one_for_each_match(noise, expected):
    found = identity(RANDOM, noise, 100)[1]
    assert blur(found) == pytest.approx(expected)
    assert standard_error(found) == pytest.approx(10 * expected)


def test_random_targets_add_next_to_nothing_beside_the_standard_error():
    per_match = (null_score(*identity(RANDOM, TYPICAL_NOISE)) - NULL_ERRORS * np.sqrt(N)) / N
    assert 0 <= per_match < 0.1


def test_even_spacing_counts_against_a_noisy_fit_and_not_against_a_precise_one():
    assert null_score(*identity(LATTICE, TYPICAL_NOISE)) > 0.5 * N
    assert null_score(*identity(LATTICE, TYPICAL_NOISE / 100)) < 0.02 * N


def test_evenness_is_zero_at_random_and_known_in_a_lattice():
    """Inside a square lattice, the eighth neighbour spans twice the area of the first. The rim lowers the mean."""
    at_random, circle, lattice = (evenness(scene_of(xy, xy).source, 2) for xy in (RANDOM, CIRCLE, LATTICE))
    assert at_random < 0.1 and circle == 0
    assert lattice == pytest.approx(sum(1 / np.arange(1, 8)) - np.log(2), abs=0.3)


def test_along_a_curve_the_precision_across_it_is_no_evidence():
    """Half the noise doubles the density of a match along the curve, and again across it, which is taken back."""
    coarse, fine = (thinness(*identity(CIRCLE, noise)) for noise in (0.3, 0.15))
    assert fine - coarse == pytest.approx(np.log(2), abs=0.05)
    assert null_score(*identity(CIRCLE, 0.15)) >= N * fine
    assert thinness(*identity(RANDOM, 0.05)) < 0.05
