import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import special_ortho_group

from hgmatch._core.refine.propagation import Queue, Region
from hgmatch._refine.seeds import Seeds, Start
from kernel_scenes import geometry_of

SCALE, SHIFT, NOISE = 1.3, 0.2, 0.005  # the noise is in radii of the source


def cloud(rng, n=80, d=2):
    points = rng.random((n, d))
    points -= points.mean(axis=0)
    return points / np.sqrt(np.square(points).sum() / n)


def turn(d):
    return special_ortho_group.rvs(d, random_state=d)


def image(rng, points, rotation):
    return SCALE * (points + rng.normal(0, NOISE, points.shape)) @ rotation.T + SHIFT


def grow(source, partners, *, affine=0.0, bend=0.0, goals=None, max_noise=np.inf, **motion):
    """Grow from five neighbours. Returns the hypothesis, or None, and each point's likely row of ``partners``."""
    (n, d), rows = source.shape, np.argsort(np.square(source).sum(axis=1))[:5]
    geometry = geometry_of(source, partners, len(partners) / (SCALE * np.sqrt(12 / d)) ** d, **motion)
    start, indices = Start(0.1, affine, bend, max_noise=max_noise), np.full(n, -1)
    seeds = Seeds.at(rows, (partners if goals is None else goals)[None, rows], start)
    if found := Region(geometry, np.arange(n), True).refine_next(Queue(*seeds)):
        indices[found.matches.sources] = found.matches.targets
    return found, indices


@pytest.mark.parametrize("d", [2, 3, 4])
def test_a_known_rotation_scale_and_noise_are_recovered(rng, d):
    source = cloud(rng, d=d)
    found, indices = grow(source, image(rng, source, turn(d)))
    assert_array_equal(indices, np.arange(80))
    assert_allclose(found.rotation.T, turn(d), atol=0.004)
    assert found.predicted.std() == pytest.approx(SCALE * source.std(), rel=0.01)
    assert found.noise == pytest.approx(SCALE * NOISE, rel=0.25)
    assert found.nonrigidity == 0
    assert found.log_bayes_factor > 200


@pytest.mark.parametrize("d", [2, 3])
def test_a_mirror_image_is_found_only_if_allowed(rng, d):
    source, mirror = cloud(rng, d=d), turn(d) * np.r_[-1, np.ones(d - 1)]
    partners = image(rng, source, mirror)
    found, indices = grow(source, partners, may_mirror=True)
    assert_array_equal(indices, np.arange(80))
    assert_allclose(found.rotation.T, mirror, atol=0.004)
    assert np.mean(grow(source, partners)[1] == np.arange(80)) < 0.2


def test_a_fixed_scale_stays(rng):
    source = cloud(rng)
    found, indices = grow(source, image(rng, source, turn(2)), scale=1.001 * SCALE)
    spacing = np.sort(cdist(source, source))[:, 1:3].mean()
    assert found.noise / found.relative_noise == pytest.approx(1.001 * SCALE * spacing)
    assert_array_equal(indices, np.arange(80))


def test_the_noise_stays_within_its_limit(rng):
    source = cloud(rng)
    partners = image(rng, source, turn(2))
    limit = 0.7 * grow(source, partners)[0].relative_noise
    assert grow(source, partners, max_noise=limit)[0].relative_noise == pytest.approx(limit)


def test_clutter_and_missing_partners_stay_unmatched(rng):
    source = cloud(rng)
    partners, lost = image(rng, source, turn(2)), source[:, 0] > 0.7
    partners[lost] = image(rng, cloud(rng), turn(2))[lost]
    assert_array_equal(grow(source, partners)[1], np.where(lost, -1, np.arange(80)))


def test_a_bend_is_followed_and_earns_its_evidence(rng):
    source = cloud(rng)
    bent = source + 0.15 * np.sin(2 * source[:, ::-1])
    partners = image(rng, bent, turn(2))
    found, indices = grow(source, partners, affine=0.1, bend=0.1)
    assert_array_equal(indices, np.arange(80))
    errors = found.predicted - (SCALE * bent @ turn(2).T + SHIFT)
    assert np.sqrt(np.mean(errors**2)) < 2 * NOISE
    assert found.log_bayes_factor > grow(source, partners)[0].log_bayes_factor + 100


def test_each_point_is_predicted_from_the_others_alone(rng):
    source = cloud(rng, n=12)
    partners = image(rng, source @ [[1.1, 0.1], [0, 0.95]], turn(2))
    found, indices = grow(source, partners, affine=0.1)
    assert_array_equal(indices, np.arange(12))
    design = np.column_stack([np.ones(12), source])
    hat = design @ np.linalg.pinv(design)
    with_own = hat @ partners
    without_own = partners - (partners - with_own) / (1 - np.diag(hat))[:, None]
    centres = found.predicted
    assert np.linalg.norm(centres - without_own) < 0.4 * np.linalg.norm(with_own - without_own)
    leverage = np.diag(hat) / (1 - np.diag(hat))
    assert np.corrcoef(found.variance, leverage)[0, 1] > 0.95


def test_unrelated_sets_have_the_evidence_against_them(rng):
    source = cloud(rng)
    goals = image(rng, source, turn(2))
    grown = [grow(source, image(rng, cloud(rng), turn(2)), goals=goals, affine=0.1, bend=0.1)[0] for _ in range(5)]
    assert max(found.log_bayes_factor for found in grown if found) < 0


@pytest.mark.parametrize("move", [np.zeros_like, lambda points: points + 100], ids=["collapsed", "out of reach"])
def test_a_hopeless_seed_leads_nowhere(rng, move):
    source = cloud(rng)
    assert grow(source, source, goals=move(source))[0] is None
