import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import special_ortho_group

from hgmatch._core.alignment import Aligner
from hgmatch._core.association import Association
from hgmatch._core.pair_odds import PairOdds
from hgmatch._core.point_grid import PointGrid
from hgmatch._core.point_tree import PointTree
from hgmatch._core.regression import warp_basis

SCALE, SHIFT, NOISE = 1.3, 0.2, 0.005  # the noise is in radii of the source


def cloud(rng, n=80, d=2):
    points = rng.random((n, d))
    points -= points.mean(axis=0)
    return points / np.sqrt(np.square(points).sum() / n)


def turn(d):
    return special_ortho_group.rvs(d, random_state=d)


def image(rng, points, rotation):
    return SCALE * (points + rng.normal(0, NOISE, points.shape)) @ rotation.T + SHIFT


def grow(source, partners, *, affine=0.0, bend=0.0, goals=None, **priors):
    """Grow from five neighbours. Returns the aligner, or None, and each point's likely row of ``partners``."""
    n, d = source.shape
    order = np.argsort(partners[:, 0])
    density = np.full(len(partners), len(partners) / (SCALE * np.sqrt(12 / d)) ** d)
    spacing = np.sort(cdist(source, source))[:, 1:3].mean()
    usual = {"noise": 0.3 * spacing, "affine": 0.15 if affine else 0, "bend": 0.2, "spacing": spacing}
    aligner = Aligner(
        source,
        warp_basis(source, 36, 1.0),
        Association(
            range(n), PointGrid(PointTree(partners[order]), partners[order]), partners[order], density, PairOdds(), d
        ),
        usual | {"fixed_scale": 0, "may_mirror": False, "turns": True} | priors,
    )
    rows = np.argsort(np.square(source).sum(axis=1))[:5].astype(np.int32)
    start = {"noise": 0.1 * spacing, "affine": affine, "bend": bend, "horizon": 0.6, "caution": 0.05}
    start["closed"] = False
    if not aligner.run(rows, (partners if goals is None else goals)[rows], start):
        return None, np.full(n, -1)
    found, indices = aligner.association, np.full(n, -1)
    sure = np.flatnonzero(np.asarray(found.probability)[: found.first[n]] > 0.5)
    indices[np.searchsorted(found.first, sure, "right") - 1] = order[np.asarray(found.candidate)[sure]]
    return aligner, indices


@pytest.mark.parametrize("d", [2, 3, 4])
def test_a_known_rotation_scale_and_noise_are_recovered(rng, d):
    source = cloud(rng, d=d)
    aligner, indices = grow(source, image(rng, source, turn(d)))
    assert_array_equal(indices, np.arange(80))
    assert_allclose(aligner.rotation, turn(d), atol=0.004)
    assert aligner.scale == pytest.approx(SCALE, rel=0.002)
    assert np.sqrt(aligner.noise) == pytest.approx(NOISE, rel=0.25)
    assert aligner.affine == aligner.bend == 0
    assert aligner.evidence > 200


@pytest.mark.parametrize("d", [2, 3])
def test_a_mirror_image_is_found_only_if_allowed(rng, d):
    source, mirror = cloud(rng, d=d), turn(d) * np.r_[-1, np.ones(d - 1)]
    partners = image(rng, source, mirror)
    aligner, indices = grow(source, partners, may_mirror=True)
    assert_array_equal(indices, np.arange(80))
    assert_allclose(aligner.rotation, mirror, atol=0.004)
    assert np.mean(grow(source, partners)[1] == np.arange(80)) < 0.2


def test_a_fixed_scale_stays(rng):
    source = cloud(rng)
    aligner, indices = grow(source, image(rng, source, turn(2)), fixed_scale=1.001 * SCALE)
    assert aligner.scale == 1.001 * SCALE
    assert_array_equal(indices, np.arange(80))


def test_clutter_and_missing_partners_stay_unmatched(rng):
    source = cloud(rng)
    partners, lost = image(rng, source, turn(2)), source[:, 0] > 0.7
    partners[lost] = image(rng, cloud(rng), turn(2))[lost]
    assert_array_equal(grow(source, partners)[1], np.where(lost, -1, np.arange(80)))


def test_a_bend_is_followed_and_earns_its_evidence(rng):
    source = cloud(rng)
    bent = source + 0.15 * np.sin(2 * source[:, ::-1])
    partners = image(rng, bent, turn(2))
    aligner, indices = grow(source, partners, affine=0.1, bend=0.1)
    assert_array_equal(indices, np.arange(80))
    errors = np.transpose(aligner.association.centre) - (SCALE * bent @ turn(2).T + SHIFT)
    assert np.sqrt(np.mean(errors**2)) < 2 * NOISE
    assert aligner.evidence > grow(source, partners)[0].evidence + 100


def test_each_point_is_predicted_from_the_others_alone(rng):
    source = cloud(rng, n=12)
    partners = image(rng, source @ [[1.1, 0.1], [0, 0.95]], turn(2))
    aligner, indices = grow(source, partners, affine=0.1)
    assert_array_equal(indices, np.arange(12))
    design = np.column_stack([np.ones(12), source])
    hat = design @ np.linalg.pinv(design)
    with_own = hat @ partners
    without_own = partners - (partners - with_own) / (1 - np.diag(hat))[:, None]
    centres = np.transpose(aligner.association.centre)
    assert np.linalg.norm(centres - without_own) < 0.4 * np.linalg.norm(with_own - without_own)
    leverage = np.diag(hat) / (1 - np.diag(hat))
    assert np.corrcoef(aligner.association.spread, leverage)[0, 1] > 0.95


def test_unrelated_sets_have_the_evidence_against_them(rng):
    source = cloud(rng)
    goals = image(rng, source, turn(2))
    grown = [grow(source, image(rng, cloud(rng), turn(2)), goals=goals, affine=0.1, bend=0.1)[0] for _ in range(5)]
    assert max(aligner.evidence for aligner in grown if aligner) < 0


@pytest.mark.parametrize("move", [np.zeros_like, lambda points: points + 100], ids=["collapsed", "out of reach"])
def test_a_hopeless_seed_leads_nowhere(rng, move):
    source = cloud(rng)
    assert grow(source, source, goals=move(source))[0] is None
