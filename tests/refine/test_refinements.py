"""Each refinement on each kind of candidate, and on small cases with an answer in closed form."""

import numpy as np
import pytest

from hgmatch._candidates.odds import set_scene
from hgmatch._candidates.putative import from_pairs
from hgmatch._candidates.putative_scene import PutativeScene
from hgmatch._inputs.layout import Keypoints
from hgmatch._inputs.pair import pair_up, read_sides
from hgmatch._inputs.settings import Settings
from hgmatch._refine.balanced import balanced_fit
from hgmatch._refine.gaussian_process import GaussianProcess
from hgmatch._refine.icp import Surfaces
from hgmatch._refine.parametric import parametric
from hgmatch._refine.propagation import Propagation
from hgmatch._refine.seeds import Seeds, Start
from kernel_scenes import hypothesis_of, scene_of

N = 400
REFINEMENTS = {
    "parametric": lambda scene: parametric(scene, np.arange(N), deforms=True),
    "Gaussian process": GaussianProcess,
}


@pytest.mark.parametrize("name", REFINEMENTS)
@pytest.mark.parametrize("is_putative", [False, True])
def test_a_seed_propagates_over_the_candidates_and_no_further(rng, name, is_putative):
    source, settings = rng.random((N, 2)), Settings()
    target = rng.normal(source + 0.03 * np.sin(4 * source[:, ::-1]), 0.001)
    pair, is_allowed = pair_up(*read_sides(source, target, settings), settings), np.ones(N, bool)
    scene = set_scene(pair)
    if is_putative:
        is_allowed, wrong = rng.random(N) < 0.8, (np.arange(N)[:, None] + rng.integers(1, N, (N, 3))) % N
        pairs = np.r_[np.c_[np.arange(N).repeat(3), wrong.ravel()], np.argwhere(np.diag(is_allowed))]
        scene = PutativeScene.of(pair, from_pairs((Keypoints(source), Keypoints(target)), pairs, settings))
    rows = np.argsort(np.square(source - 0.5).sum(axis=1))[:40]
    seeds = Seeds.one(scene.source.point_of_row[rows], scene.target.point_of_row[rows], Start(0.1, 0.1, 0.1))
    sources, targets, _ = next(REFINEMENTS[name](scene).refine(seeds)).matches
    is_right = scene.source.rows[sources] == scene.target.rows[targets]
    assert is_allowed[scene.source.rows[sources[is_right]]].all()
    assert is_right.mean() > 0.98
    assert is_right.sum() > 0.97 * is_allowed.sum()


def central_seed(scene, start, size=8):
    """The most central points of two sets whose rows correspond."""
    rows = scene.source.rows[scene.source.around(np.zeros(scene.source.xy.shape[1]), size)]
    return Seeds.one(scene.source.point_of_row[rows], scene.target.point_of_row[rows], start)


def predicted_rows(scene, found):
    """The rows that a hypothesis covers, and where it puts them in the user's coordinates."""
    return scene.source.rows[found.points], scene.target.to_user(found.predicted)


def test_under_a_shift_each_point_is_predicted_by_the_mean_shift_of_the_others(rng):
    source = 10.0 * np.argwhere(np.ones((3, 3))) + rng.random((9, 2))
    shifts = np.array([3.0, -1.0]) + 0.01 * np.c_[np.cos(np.arange(9)), np.sin(np.arange(9))]
    scene = scene_of(source, source + shifts, deformation="translation")
    found = next(parametric(scene, np.arange(9)).refine(central_seed(scene, Start(0.01, 0, 0), 3)))
    rows, predicted = predicted_rows(scene, found)
    np.testing.assert_allclose(predicted, (source + (shifts.sum(axis=0) - shifts) / 8)[rows], atol=1e-4)
    np.testing.assert_allclose(found.variance, found.noise**2 / 8, rtol=0.1)


@pytest.mark.parametrize("d", [2, 3])
def test_halving_the_noise_gains_log_2_for_each_coordinate_that_no_parameter_absorbs(rng, d):
    """The prior on the noise, equation 8, takes 0.7 of one such unit back."""
    source, errors, factors = rng.random((30, d)), 1e-3 * rng.normal(size=(30, d)), []
    for share in 1, 0.5:
        scene = scene_of(source, source + share * errors, deformation="translation")
        factors.append(next(parametric(scene, np.arange(30)).refine(central_seed(scene, Start(0.01, 0, 0)))))
    gain = factors[1].log_bayes_factor - factors[0].log_bayes_factor
    assert gain == pytest.approx((29 * d - 0.7) * np.log(2), abs=0.3)


def test_a_model_with_its_own_fit_reproduces_an_exact_homography(rng):
    source = rng.random((60, 2))
    target = source / (1 + source @ [0.3, -0.1])[:, None]
    scene = scene_of(source, target, deformation="projective")
    found = next(parametric(scene, np.arange(60), deforms=True).refine(central_seed(scene, Start(0.1, 0.2, 0.1))))
    rows, predicted = predicted_rows(scene, found)
    assert found.n_matches == 60
    np.testing.assert_allclose(predicted, target[rows], atol=1e-6)


def test_a_gaussian_process_reproduces_an_exact_affine_transformation(rng):
    source = rng.random((300, 2))
    target = source @ [[1.2, 0.1], [0, 0.9]]
    scene = scene_of(source, target)
    found = next(GaussianProcess(scene).refine(central_seed(scene, Start(0.01, 0, 0), 30)))
    rows, predicted = predicted_rows(scene, found)
    assert found.is_local and found.n_matches == 300
    np.testing.assert_allclose(predicted, target[rows], atol=1e-4)


@pytest.mark.parametrize(("null", "n_covered"), [(0, 1000), (np.inf, 150)])
def test_a_region_is_extended_only_if_it_beats_the_null_model(rng, null, n_covered):
    source = rng.random((1000, 2))
    scene = scene_of(source, rng.normal(source + 0.02 * np.sin(5 * source[:, ::-1]), 3e-4))
    found = next(Propagation(scene, lambda found: null).refine(central_seed(scene, Start(0.1, 0.2, 0.1))))
    assert len(found.points) == pytest.approx(n_covered, rel=0.02)


def test_a_balanced_fit_undoes_a_shift_of_less_than_a_spacing(rng):
    points = np.argwhere(np.ones((4, 5))) + rng.normal(0, 0.05, (20, 2))
    scene, everyone = scene_of(points, points), np.arange(20)
    step = scene.target.spacing
    found = hypothesis_of(everyone, everyone, predicted=scene.target.xy + 0.6 * step, noise=0.2 * step)
    np.testing.assert_allclose(balanced_fit(scene, found, everyone), scene.target.xy, atol=0.05 * step)


def test_icp_undoes_a_shift_across_a_surface(rng):
    ground = 20 * rng.random((1500, 2))
    points = np.c_[ground, np.sin(ground / 2).sum(axis=1)]
    scene, everyone = scene_of(points, points, deformation="rigid"), np.arange(1500)
    gap = 0.5 / scene.target.unit
    found = hypothesis_of(everyone, everyone, predicted=scene.target.xy + np.array([0.2, -0.1, 0.5]) * gap, noise=gap)
    predicted, rotation = Surfaces.of(scene, gap).merge(found)
    np.testing.assert_allclose(predicted, scene.target.xy, atol=0.01 * gap)
    np.testing.assert_allclose(rotation, np.eye(3), atol=1e-3)
