"""The parts of the model of a collection, against dense algebra and cases worked out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from hgmatch._inputs.settings import Settings
from hgmatch._joint.groupwise import deformation
from hgmatch._joint.groupwise.beam_starts import may_slip
from hgmatch._joint.groupwise.deformation import Kernel, Observations
from hgmatch._joint.groupwise.hypotheses import TEMPERATURE, weigh
from hgmatch._joint.groupwise.learning import Sample, learn_covariance
from hgmatch._joint.groupwise.modes import shape_modes
from hgmatch._joint.groupwise.placing import Placing
from hgmatch._joint.groupwise.rates import learn_rates
from hgmatch._joint.groupwise.shifts import shift_clusters
from hgmatch._joint.poses import pose_jacobian, pose_model


@pytest.mark.parametrize("kernel", [Kernel(), Kernel(0.3, 0.8, 0.6)])
def test_regression_is_conditioning_a_normal_distribution(kernel):
    rng, m, d = np.random.default_rng(0), 9, 2
    noise = np.r_[rng.uniform(0.1, 1, 6), [np.inf] * 3]
    data = Observations(rng.normal(size=(m, d)), rng.normal(size=(m, d, 4)), rng.normal(size=(m, d)), noise)
    features, values = data.features.reshape(m * d, -1), data.values.ravel()
    prior = np.kron(kernel.between(data.places, data.places), np.eye(d)) + features @ features.T
    total, owners = prior + np.diag(np.repeat(noise, d)), np.repeat(np.arange(m), d)
    prediction = deformation.predict_each(kernel, data)
    for j in range(m):
        own, others = owners == j, (owners != j) & (owners < 6)
        gain = np.linalg.solve(total[others][:, others], prior[others][:, own]).T
        assert_allclose(prediction.means[j], gain @ values[others], atol=1e-8)
        assert_allclose(prediction.covariances[j], prior[own][:, own] - gain @ prior[others][:, own], atol=1e-8)
    observed = data.take(np.arange(6))
    assert_allclose(
        deformation.log_density(kernel, observed), multivariate_normal(cov=total[:12, :12]).logpdf(values[:12])
    )
    assert_allclose(deformation.interpolate(kernel, observed, data.places[6:], data.features[6:]), prediction.means[6:])


def test_blocks_nearly_give_the_exact_regression(monkeypatch):
    rng, kernel = np.random.default_rng(0), Kernel(0.01, 1, 3)
    places = rng.uniform(-10, 10, (600, 2))
    data = Observations(places, np.zeros((600, 2, 1)), rng.normal(np.sin(places / 3), 0.1), np.full(600, 0.01))
    in_blocks = deformation.predict_each(kernel, data).means
    monkeypatch.setattr(deformation, "BLOCK", 600)
    assert 0 < np.std(in_blocks - deformation.predict_each(kernel, data).means) < 0.01


@pytest.mark.parametrize("bend", [0, 0.1])
def test_the_covariance_is_learned(bend):
    rng, samples = np.random.default_rng(0), []
    for places in rng.uniform(-1, 1, (8, 50, 2)):
        covariance = Kernel(0, bend, 0.8).between(places, places) + 0.01**2 * np.eye(50)
        values = np.linalg.cholesky(covariance) @ rng.normal(size=(50, 2))
        pose = pose_jacobian(pose_model(Settings()), places)
        samples.append(Sample(places, values, np.ones(50), np.zeros(50), pose, np.zeros((50, 2, 0))))
    learned = learn_covariance(samples, True, 1e-6, None)
    assert learned.noise == pytest.approx(0.01, rel=0.25)
    assert learned.kernel.bend == pytest.approx(bend, rel=0.4)


def test_the_modes_are_a_root_of_the_covariance():
    table = np.random.default_rng(0).normal(size=(5, 7, 2))
    sets, objects = np.indices((5, 7)).reshape(2, -1)
    modes = shape_modes(objects, sets, table.reshape(-1, 2), np.ones(35, bool), 7).reshape(14, -1)
    assert_allclose(modes @ modes.T, np.cov(table.reshape(5, -1).T), atol=1e-12)


def test_complete_sets_teach_that_nothing_is_missing():
    assert learn_rates(np.full(10, 20), np.full(10, 20)) == pytest.approx((201 / 202, 0.5 / 201))


def test_a_slipped_rival_takes_its_share_of_the_confidence():
    best = Placing.alone(np.zeros((6, 2)), 1)._replace(labels=np.arange(6), probability=np.ones(6), evidence=50.0)
    slipped = best._replace(labels=np.array([0, 1, 2, 3, 5, 6]), evidence=50 - TEMPERATURE * np.log(3))
    placing, share = weigh([slipped, best, slipped])
    assert_allclose(placing.probability, [1, 1, 1, 1, 0.75, 0.75])
    assert share == pytest.approx(1)


def test_two_points_that_agree_on_a_shift_are_evidence():
    xy = np.array([[0, 0], [0, 100], [0, 200.0]])
    other = xy + np.array([[3, 4], [3, 4.1], [-6, 0]])
    best = shift_clusters(xy, other, other, reach=10, resolution=1e-3)[0]
    assert sorted(best.matches.tolist()) == [[0, 0], [1, 1]]
    # Three votes, two partners for each, two sizes of cluster, and the share of the disc.
    assert best.log_odds == pytest.approx(-np.log(3 * 2 * 2 * (0.1 / 10) ** 2))


def test_labels_may_slip_only_along_evenly_spaced_rows():
    angles, rng = np.linspace(0, 2 * np.pi, 30, endpoint=False), np.random.default_rng(0)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert may_slip(circle, has_spare=False)
    assert may_slip(circle[:20])
    assert not may_slip(circle[:20], has_spare=False)
    assert may_slip(rng.normal(np.indices((6, 6)).reshape(2, -1).T, 0.05))
    assert not may_slip(rng.random((100, 2)))
