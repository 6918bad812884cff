"""scikit-learn's conventions, bad input, and workers."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from collections_of_sets import f1, specimens
from hgmatch import HypergraphMatcher, JointMatcher, Points
from hgmatch._support import progress

SETS, OBJECTS = specimens(4, noise=0.02)[:2]
GOOD = SETS[0]


@pytest.fixture(scope="module")
def joint():
    return JointMatcher().fit(SETS)


def outcome(joint):
    return [np.concatenate(each).tolist() for each in (joint.labels_, joint.confidence_)]


def test_clone_and_nested_parameters():
    joint = JointMatcher(max_gap=4).set_params(matcher__deformation="rigid")
    assert clone(joint).get_params()["matcher__deformation"] == "rigid"
    assert clone(joint).max_gap == 4
    with pytest.raises(NotFittedError):
        joint.predict(GOOD)


def test_a_stored_matcher_names_no_private_class_of_its_own(joint):
    stored = pickle.dumps(joint)
    assert b"_joint" not in stored
    again = pickle.loads(stored)
    assert outcome(again) == outcome(joint)
    assert again.predict(GOOD).tolist() == joint.predict(GOOD).tolist()
    with pytest.raises(ValueError, match="not format 99"):
        JointMatcher().__setstate__(joint.__getstate__() | {"_format_version": 99})


@pytest.mark.parametrize("sequence", [False, True])
def test_a_matcher_that_was_stored_before_divisions_has_no_parents(sequence):
    state = JointMatcher(sequence=sequence).fit([GOOD, GOOD]).__getstate__() | {"_format_version": 2}
    del state["divisions"], state["parents_"]
    again = JointMatcher.__new__(JointMatcher)
    again.__setstate__(state)
    assert (again.divisions, again.parents_.tolist()) == (False, [-1] * len(GOOD))
    assert not hasattr(pickle.loads(pickle.dumps(JointMatcher())), "parents_")


@pytest.mark.parametrize("form", [list, iter, np.array, lambda sets: [xy.tolist() for xy in sets]])
def test_predict_takes_a_list(joint, form):
    expected = [joint.predict(xy).tolist() for xy in SETS[:2]]
    assert [own.tolist() for own in joint.predict(form(SETS[:2]))] == expected
    assert joint.predict(GOOD.tolist()).tolist() == expected[0]
    with pytest.raises(ValueError, match="set 1 contains NaN"):
        joint.predict(form([GOOD, GOOD * np.nan]))


def test_score(joint):
    assert 0.85 < joint.score(SETS[:2]) <= 1
    assert joint.score([GOOD, GOOD[:2]]) == pytest.approx(joint.score(GOOD) * len(GOOD) / (len(GOOD) + 2))
    labels = joint.predict(SETS[:2])
    assert joint.score(SETS[:2], OBJECTS[:2]) == pytest.approx(f1(labels, OBJECTS[:2]))
    assert joint.score(SETS[:2], [OBJECTS[0], OBJECTS[1][::-1]]) < 0.2
    assert joint.score(GOOD, labels[0]) == 1
    for sets, truth, message in [
        (SETS[:2], OBJECTS[:1], "list of length 2"),
        (SETS[:1], OBJECTS[:1], "two or more sets"),
        (SETS[:2], [OBJECTS[0], OBJECTS[1][1:]], r"y\[1\] must have length"),
        (GOOD, labels[0] / 2, "whole numbers"),
        (GOOD, 0 * labels[0], "one object to two points"),
        ([], None, "no points"),
    ]:
        with pytest.raises(ValueError, match=message):
            joint.score(sets, truth)


@pytest.mark.parametrize("is_supervised", [False, True])
def test_a_grid_search_finds_that_sets_are_mirrored(is_supervised):
    sets, objects = specimens(6, n=12, noise=0.01, seen=1, n_false=0)[:2]
    sets[1::2] = [xy * [1, -1] for xy in sets[1::2]]
    joint = JointMatcher(HypergraphMatcher(deformation="similarity"))
    split = [([0, 2, 4], [1, 3, 5])]
    search = GridSearchCV(joint, {"matcher__allow_reflection": [False, True]}, cv=split, error_score="raise")
    search.fit(sets, objects if is_supervised else None)
    assert search.best_params_ == {"matcher__allow_reflection": True}
    assert search.best_score_ > 0.9


def test_data_frames_and_generators_are_taken_and_not_modified(joint):
    frames = [pd.DataFrame(xy.copy(), columns=["x", "y"]) for xy in SETS]
    assert outcome(JointMatcher().fit(iter(frames))) == outcome(joint)
    assert all(np.array_equal(frame, xy) for frame, xy in zip(frames, SETS, strict=True))


def test_one_set_has_no_labels():
    joint = JointMatcher().fit([GOOD])
    assert (joint.groups_.tolist(), joint.consensus_.shape, joint.warps_) == ([-1], (0, 2), [None])
    assert (joint.labels_[0] == -1).all()
    assert (joint.predict(GOOD) == -1).all()


@pytest.mark.parametrize("sequence", [False, True])
@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([], "X has no sets"),
        (GOOD, "X must be a list of point sets"),
        (Points(GOOD), "X must be a list of point sets"),
        (None, "X must be a list of point sets"),
        ([GOOD, GOOD * np.nan], "(set|frame) 1 contains NaN"),
        ([GOOD, [[0, np.inf]]], "(set|frame) 1 contains NaN"),
        ([GOOD, np.ones((5, 3))], "(set|frame) 1 has 3 columns"),
        ([GOOD, GOOD.T], "(set|frame) 1 has 28 columns"),
        ([GOOD, [[0, 1], [2]]], "(set|frame) 1 must be an array"),
        ([GOOD, "text"], "(set|frame) 1 must be an array"),
        ([pd.DataFrame(GOOD, columns=list(names)) for names in ("xy", "yx")], "(set|frame) 1 .* another order"),
        ([Points(GOOD, features=GOOD), Points(GOOD, features=GOOD[:, 0])], "(set|frame) 1 has 1 column"),
    ],
)
def test_bad_sets_are_named(sets, message, sequence):
    with pytest.raises(ValueError, match=message):
        JointMatcher(sequence=sequence).fit(sets)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"matcher": "rigid"}, "matcher must be"),
        ({"sequence": 1}, "sequence must be"),
        ({"max_gap": -1}, "max_gap must be"),
        ({"divisions": 1}, "divisions must be"),
        ({"divisions": True}, "divisions=True needs .* sequence=True"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"verbose": -1}, "verbose must be"),
        ({"matcher": HypergraphMatcher(noise=-1)}, "noise must be"),
        ({"matcher": HypergraphMatcher(initial=np.eye(3))}, "initial .* sequence=True"),
        ({"matcher": HypergraphMatcher(deformation="epipolar", n_coords=2)}, "epipolar"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        JointMatcher(**parameters).fit(SETS)


def test_a_sequence_cannot_predict():
    with pytest.raises(ValueError, match="a sequence has none"):
        JointMatcher(sequence=True).fit([GOOD, GOOD]).predict(GOOD)


@pytest.mark.parametrize(("sequence", "shown"), [(False, "pairs"), (True, "2/2 frames")])
def test_verbose(sequence, shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", -1)
    JointMatcher(sequence=sequence).fit([GOOD, GOOD])
    assert not capsys.readouterr().err
    JointMatcher(sequence=sequence, verbose=1).fit([GOOD, GOOD])
    assert shown in capsys.readouterr().err


def test_a_cluster_gives_the_same_labels(joint):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            found = JointMatcher().fit(SETS)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert outcome(found) == outcome(joint)
    assert f1(found.labels_, OBJECTS) > 0.95
