"""Outlines that may slip, small landmark sets, staged tiles, and a stored atlas."""

import os

import numpy as np
import pytest

import many_sets
from collections_of_sets import closed_outlines, f1, is_main_object, outlines, specimens, staged, thinned
from hgmatch import HypergraphMatcher, JointMatcher


def right_among_sure(joint, collection):
    labels, objects, confidence = map(np.concatenate, (joint.labels_, collection.objects, joint.confidence_))
    return is_main_object(labels, objects)[confidence >= 0.9].mean()


@pytest.mark.parametrize("seed", range(2))
def test_complete_outlines_do_not_slip(seed):
    leaves = outlines(9, seed=seed)
    joint = JointMatcher().fit(leaves.sets[:8])
    assert f1([*joint.labels_, joint.predict(leaves.sets[8])], leaves.objects) > 0.99


@pytest.mark.parametrize("kind", [outlines, closed_outlines])
def test_outlines_with_missing_landmarks_do_not_slip(kind):
    shapes = thinned(kind(12, seed=1), 0.9, seed=1)
    joint = JointMatcher().fit(shapes.sets)
    assert f1(joint.labels_, shapes.objects) > 0.95
    assert right_among_sure(joint, shapes) > 0.97


def test_closed_outlines_do_not_slip_all_the_way_round():
    """Two of these fit nearly as well if all their labels move on by one, and would then bear each other out."""
    shapes = closed_outlines(10, seed=2)
    joint = JointMatcher().fit(shapes.sets)
    assert f1(joint.labels_, shapes.objects) == 1
    assert f1(joint.predict(shapes.sets), shapes.objects) == 1


@pytest.mark.parametrize("seed", [1, 2])
def test_a_set_may_be_stretched_though_no_member_is(seed):
    rng = np.random.default_rng(seed)
    shape = rng.normal(size=(10, 2))
    sets = [rng.normal(xy, 0.02) for xy in (shape, shape, shape, shape @ [[1.3, 0.2], [0, 0.75]])]
    assert np.array_equal(JointMatcher().fit_predict(sets), [np.arange(10)] * 4)


def test_small_unrelated_sets_get_no_sure_labels():
    sets = np.random.default_rng(0).random((4, 10, 2))
    assert np.concatenate(JointMatcher().fit(sets).confidence_).max() < 0.9


def test_sets_of_one_size_are_not_forced_to_be_complete():
    shapes = specimens(6, noise=0.02, seen=0.8, n_false=3)
    joint = JointMatcher().fit(shapes.sets)
    assert f1(joint.labels_, shapes.objects) > 0.95
    assert np.mean(np.concatenate(joint.labels_)[np.concatenate(shapes.objects) < 0] < 0) > 0.8


def test_max_rotation_holds():
    shape = np.random.default_rng(0).normal(size=(20, 2))
    joint = JointMatcher(HypergraphMatcher(max_rotation=20)).fit([shape, shape + 1, 2 * shape, -shape])
    assert joint.groups_.tolist() == [0, 0, 0, -1]


@pytest.mark.parametrize(("deformation", "per_tile"), [("translation", 30), ("translation", 300), ("rigid", 60)])
def test_stage_positions_join_sparse_tiles(deformation, per_tile):
    whole = staged(4, per_tile)
    joint = JointMatcher(HypergraphMatcher(deformation=deformation, max_shift=0.04)).fit(whole.sets)
    assert f1(joint.labels_, whole.objects) > 0.95
    assert right_among_sure(joint, whole) > 0.98


def test_staged_tiles_of_different_fields_stay_apart():
    tiles = [staged(3, seed=seed).sets[seed] for seed in range(9)]
    joint = JointMatcher(HypergraphMatcher(deformation="translation", max_shift=0.04)).fit(tiles)
    assert np.concatenate(joint.confidence_).max() < 0.9


def test_an_atlas_that_an_earlier_release_stored_still_labels():
    shape = np.random.default_rng(0).normal(size=(20, 2))
    state = JointMatcher().fit([shape, shape + 1]).__getstate__()
    new = state["_reference"].pop("consensus")
    variation = {"noise": 0.01, "shift": 0.01, "slope": 0.01, "bend": 0.01, "length": 0.7, "tail": 10.0}
    likeness = {"likeness": np.zeros(0)}
    state["_reference"] |= {
        "labels": new["labels"],
        "shape": {"terms": new["positions"][:, None], "covariance": np.full((20, 1, 1), 0.5)},
        "spreads": np.ones(20),
        "expected": {name: new[name] for name in ("rates", "kinds", "traits", "anchors")} | likeness | {"reach": None},
        "ground": new["footprints"],
        "habits": {"variation": variation, "rate": 0.9, "strays": 0.1, "modes": np.zeros(0)} | likeness,
    }
    joint = JointMatcher()
    joint.__setstate__(state)
    assert joint.predict(3 * shape[::-1]).tolist() == list(range(19, -1, -1))


@pytest.mark.skipif("HGMATCH_DATA" not in os.environ, reason="needs the evaluation data")
def test_tadpoles_that_slipped_alike_are_labelled_anew():
    (whole,) = many_sets.load("tadpoles")
    some = thinned(whole._replace(sets=whole.sets[2::3][:12], objects=whole.objects[2::3][:12]), 0.9, seed=2)
    assert f1(JointMatcher().fit_predict(some.sets), some.objects) > 0.99


@pytest.mark.skipif("HGMATCH_DATA" not in os.environ, reason="needs the evaluation data")
@pytest.mark.parametrize(("name", "least"), [("tadpoles", 0.99), ("wings", 0.995), ("objects", 0.98)])
def test_real_landmarks(name, least):
    collection = many_sets.load(name)[0]
    assert f1(JointMatcher().fit_predict(collection.sets[:20]), collection.objects[:20]) >= least
