"""Unordered sets, mosaics and the atlas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from collections_of_sets import f1, mosaic, specimens, tiles
from hgmatch import HypergraphMatcher, JointMatcher, Points
from hgmatch._inputs.settings import Settings
from hgmatch._inputs.sky import Plane
from hgmatch._joint.groupwise import network
from hgmatch._joint.groupwise.adjust import adjust
from hgmatch._joint.links import Link
from hgmatch._support.procrustes import fit_similarity

RIGID = HypergraphMatcher(deformation="rigid")
SHAPES = specimens(7, noise=0.03)


@pytest.fixture(scope="module")
def joint():
    return JointMatcher().fit(SHAPES.sets[:6])


def worst_error(joint, collection):
    placed = np.vstack([warp(xy) for warp, xy in zip(joint.warps_, collection.exact, strict=True)])
    true = collection.places[np.concatenate(collection.objects)]
    return np.linalg.norm(
        fit_similarity(placed, true, may_mirror=False)._replace(scale=1.0)(placed) - true, axis=1
    ).max()


def test_objects_are_found_and_numbered(joint):
    assert f1(joint.labels_, SHAPES.objects[:6]) > 0.95
    assert joint.groups_.tolist() == [0] * 6
    labels, confidence = np.concatenate(joint.labels_), np.concatenate(joint.confidence_)
    assert np.bincount(labels[labels >= 0], minlength=len(joint.consensus_)).min() >= 2
    assert all(np.bincount(own[own >= 0]).max() == 1 for own in joint.labels_)
    assert_array_equal(confidence >= 0.5, labels >= 0)


def test_the_consensus_is_the_mean_in_the_first_sets_frame(joint):
    assert_allclose(joint.warps_[0](SHAPES.sets[0]), SHAPES.sets[0], atol=1e-6)
    placed = np.vstack([warp(xy) for warp, xy in zip(joint.warps_, SHAPES.sets, strict=False)])
    labels = np.concatenate(joint.labels_)
    assert_allclose([placed[labels == n].mean(axis=0) for n in range(labels.max() + 1)], joint.consensus_, atol=0.05)
    assert np.abs(placed - joint.consensus_[labels])[labels >= 0].mean() < 0.05


def test_the_order_of_sets_and_rows_does_not_matter(joint):
    other = JointMatcher().fit([xy[::-1] for xy in SHAPES.sets[5::-1]])
    assert f1([own[::-1] for own in other.labels_[::-1]], joint.labels_) == 1
    assert_allclose(other.confidence_[-1][::-1], joint.confidence_[0])


def test_predict_labels_a_new_set_and_no_unrelated_one(joint):
    assert f1([*joint.labels_, joint.predict(SHAPES.sets[6])], SHAPES.objects) > 0.95
    assert (joint.predict(np.random.default_rng(1).normal(size=(30, 2))) == -1).all()
    assert joint.predict(SHAPES.sets[6][:2]).tolist() == [-1, -1]


def test_predict_allows_for_how_much_each_object_varies():
    rng = np.random.default_rng(0)
    shape = np.vstack([[[2, 2], [2.45, 2]], rng.uniform(4, 9, (16, 2))])
    noise = np.r_[0.1, np.full(17, 0.02)][:, None]
    joint = JointMatcher(RIGID).fit([shape + noise * rng.normal(size=shape.shape) for _ in range(16)])
    shape[1] = 2.25, 2  # nearer to the object that kept still
    assert joint.predict(shape[1:])[:2].tolist() == [0, 2]


def test_other_groups_and_unrelated_or_tiny_sets_harm_nothing():
    other, stray = specimens(2, noise=0.02, seed=1), np.random.default_rng(0).normal(size=(25, 2))
    joint = JointMatcher().fit([*other.sets, stray, np.empty((0, 2)), stray[:2], np.ones((4, 2)), *SHAPES.sets[:3]])
    assert joint.groups_.tolist() == [1, 1, -1, -1, -1, -1, 0, 0, 0]
    assert [own.tolist() for own in joint.labels_[2:6]] == [[-1] * 25, [], [-1] * 2, [-1] * 4]
    assert joint.warps_[2:6] == [None] * 4
    objects = [np.where(own < 0, -1, own + 100) for own in other.objects] + SHAPES.objects[:3]
    assert f1(joint.labels_[:2] + joint.labels_[6:], objects) > 0.95


def test_a_set_that_matches_no_other_is_rescued_by_the_consensus():
    whole = mosaic(2, 3, per_tile=100, overlap=0.3, seen=1)
    alone = [
        np.setdiff1d(own, np.concatenate(whole.objects[:n] + whole.objects[n + 1 :]))
        for n, own in enumerate(whole.objects)
    ]
    rows = np.concatenate([own[:4] for own in alone])  # four points with each tile
    joint = JointMatcher(RIGID).fit([*whole.sets, whole.places[rows]])
    assert joint.groups_.tolist() == [0] * 7
    assert (joint.labels_[-1] >= 0).all()
    assert f1(joint.labels_, [*whole.objects, rows]) > 0.98


def test_the_other_sets_correct_a_wrong_pair(monkeypatch):
    find_links, spoiled = network.find_links, []

    def with_one_wrong(tasks, *rest):
        links = find_links(tasks, *rest)
        if links and not spoiled:  # the strongest link starts the group
            links[0] = Link(np.column_stack([np.arange(20)] * 2), log_odds=1e3, is_believed=True)
            spoiled.append(tasks[0])
        return links

    monkeypatch.setattr(network, "find_links", with_one_wrong)
    assert f1(JointMatcher().fit_predict(SHAPES.sets[:5]), SHAPES.objects[:5]) > 0.95
    assert spoiled


@pytest.mark.parametrize("shape", [(4, 4), (2, 2, 2)])
def test_a_mosaic_is_placed_without_trying_every_pair(shape, monkeypatch):
    whole, tasks, find_links = mosaic(*shape, per_tile=200, overlap=0.3), [], network.find_links
    monkeypatch.setattr(network, "find_links", lambda given, *rest: tasks.extend(given) or find_links(given, *rest))
    joint = JointMatcher(RIGID).fit(whole.sets)
    assert f1(joint.labels_, whole.objects) > 0.99
    assert worst_error(joint, whole) < 0.003
    assert len(tasks) <= 3 * len(whole.sets)


def test_a_ring_of_tiles_is_closed():
    angles = np.arange(30) * 2 * np.pi / 30
    ring = tiles(3.2 * np.column_stack([np.cos(angles), np.sin(angles)]), per_tile=120, noise=0.002)
    joint = JointMatcher(RIGID).fit(ring.sets)
    assert f1(joint.labels_, ring.objects) > 0.985
    assert worst_error(joint, ring) < 0.03


@pytest.mark.parametrize("deformation", ["translation", "rigid", "similarity", "affine", "projective"])
@pytest.mark.parametrize("n_sets", [3, 20])
def test_adjusting_undoes_every_motion_of_the_model(deformation, n_sets):
    rng, settings = np.random.default_rng(0), Settings(deformation=deformation)
    shape, placed = rng.normal(size=(12, 2)), []
    for _ in range(n_sets):
        a, b, c, d, *rest = rng.normal(0, 0.02, 8)
        linear = {"translation": np.eye(2), "rigid": [[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]]}
        linear["similarity"] = [[1 + b, a], [-a, 1 + b]]
        xy = shape @ linear.get(deformation, [[1 + a, b], [c, 1 + d]]) + rest[:2]
        placed.append(xy / (1 + shape @ rest[2:] * (deformation == "projective"))[:, None])
    moved, squares = adjust(placed, [np.arange(12)] * n_sets, settings)
    assert squares < 1e-10
    assert_allclose(moved[0], shape, atol=0.3)


def test_labels_forbid_and_features_decide():
    rng = np.random.default_rng(0)
    twins = np.repeat(rng.uniform(0, 4, (15, 2)), 2, axis=0) + rng.normal(0, 0.01, (30, 2))
    sets, truth = [twins + rng.normal(0, 0.01, twins.shape) for _ in range(4)], [np.arange(30)] * 4
    kinds, colours = np.arange(30) % 2, rng.normal(size=(30, 3))
    assert f1(JointMatcher().fit_predict([Points(xy, labels=kinds) for xy in sets]), truth) == 1
    coloured = [Points(xy, features=colours + rng.normal(0, 0.1, (30, 3))) for xy in sets]
    assert f1(JointMatcher().fit_predict(coloured), truth) > 0.95 > f1(JointMatcher().fit_predict(sets), truth)


def test_whole_pixels_that_mostly_agree():
    rng = np.random.default_rng(0)
    sets = np.round(rng.uniform(0, 400, (25, 2)) + rng.normal(0, 0.15, (4, 25, 2)))
    for sequence in False, True:
        assert np.array_equal(JointMatcher(sequence=sequence).fit_predict(sets), [np.arange(25)] * 4)


def test_descriptors():
    rng = np.random.default_rng(0)
    shapes, looks = specimens(3, 80, noise=0.02, n_false=0), rng.normal(size=(80, 16))
    sets = [
        np.hstack([xy, looks[own] + rng.normal(0, 0.2, (len(own), 16))]) for xy, own in zip(*shapes[:2], strict=True)
    ]
    joint = JointMatcher(HypergraphMatcher(n_coords=2)).fit(sets[:2])
    assert joint.consensus_.shape[1] == 2
    assert f1([*joint.labels_, joint.predict(sets[2])], shapes.objects) > 0.85


def test_max_shift_holds():
    shape = np.random.default_rng(0).uniform(0, 5, (25, 2))
    joint = JointMatcher(HypergraphMatcher(max_shift=0.3)).fit([shape, shape + 0.1, shape - 0.05, shape + 20])
    assert joint.groups_.tolist() == [0, 0, 0, -1]
    assert joint.labels_[2].tolist() == list(range(25))


def test_photographs_are_placed_on_the_sky():
    stars = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 2))
    sky = Plane(200, 60).lift(stars)
    joint = JointMatcher().fit([Points.on_sky(*sky.T), 900 * stars[5:] * [-1, 1], Points.on_sky(*sky[:30].T)])
    assert joint.labels_[1].tolist() == list(range(5, 40))
    assert_allclose(joint.consensus_, sky, atol=0.005)
    assert_allclose(joint.warps_[1](900 * stars * [-1, 1]), sky, atol=0.005)


def test_overlays_that_tie_give_no_confident_labels():
    grid = np.indices((6, 6)).reshape(2, -1).T + np.random.default_rng(0).normal(0, 0.01, (3, 36, 2))
    assert np.concatenate(JointMatcher(RIGID).fit(grid).confidence_).max() < 0.5


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_exact_sets_in_extreme_units(unit):
    shape = unit * np.random.default_rng(0).normal(size=(15, 3))
    joint = JointMatcher().fit([shape, shape[::-1], shape])
    assert joint.labels_[1].tolist() == list(range(14, -1, -1))
    assert_allclose(joint.consensus_ / unit, shape / unit, atol=1e-6)
