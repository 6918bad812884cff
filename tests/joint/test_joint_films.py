"""Frames in order."""

import tracemalloc

import numpy as np
import pytest

from collections_of_sets import f1, film, is_main_object
from hgmatch import HypergraphMatcher, JointMatcher, Points

SHAPE = np.random.default_rng(0).uniform(0, 5, (25, 2))
NOTHING = np.empty((0, 2))


def follow(frames, max_gap=2, **parameters):
    return JointMatcher(HypergraphMatcher(**parameters), sequence=True, max_gap=max_gap).fit(frames)


def drifting(n_frames, step=0.05):
    return list(
        SHAPE + step * np.arange(n_frames)[:, None, None] + np.random.default_rng(1).normal(0, 0.002, (n_frames, 25, 2))
    )


@pytest.mark.parametrize("step", [0, 1.5])
def test_steps_below_and_above_the_spacing(step):
    movie = film(10, 400, step, wander=0.02)
    joint = follow(movie.sets)
    assert f1(joint.labels_, movie.objects) > 0.97
    assert np.mean(np.concatenate(joint.confidence_) > 0.9) > 0.8
    assert (joint.consensus_, joint.warps_, joint.groups_.tolist()) == (None, None, [0] * 10)


def test_confidence_falls_with_the_accuracy():
    movie = film(12, 300, wander=0.15)
    joint = follow(movie.sets)
    labels, objects, confidence = map(np.concatenate, (joint.labels_, movie.objects, joint.confidence_))
    is_right = is_main_object(labels, objects)
    assert is_right[confidence > 0.9].mean() > 0.95
    assert is_right[confidence < 0.6].mean() < 0.8


def test_points_that_cross_keep_their_labels():
    frames = drifting(12, step=0)
    for time, frame in enumerate(frames):
        frame[:2] = [[8 + 0.05 * (time - 8.5), 8], [8 - 0.05 * (time - 8.5), 8]]
        frame[2:] += time * np.random.default_rng(0).normal(0, 0.04, (23, 2))
    assert [own[:2].tolist() for own in follow(frames).labels_] == [[0, 1]] * 12


@pytest.mark.parametrize(("max_gap", "is_bridged"), [(0, False), (1, False), (2, True), (9, True)])
def test_gaps(max_gap, is_bridged):
    frames = drifting(8)
    frames[3:5] = frames[3][1:], frames[4][1:]
    labels = follow(frames, max_gap).labels_
    assert labels[-1].tolist() == [0 if is_bridged else 25, *range(1, 25)]


def test_empty_and_tiny_frames_count_as_gaps():
    frames = drifting(13)
    frames[0], frames[4], frames[5], frames[8:11] = [], NOTHING, frames[5][:2], [NOTHING] * 3
    joint = follow(frames)
    assert joint.labels_[5].tolist() == [-1, -1]
    assert joint.labels_[7].tolist() == list(range(25))
    assert joint.groups_.tolist() == [-1, 0, 0, 0, -1, -1, 0, 0, -1, -1, -1, 1, 1]
    assert [own.tolist() for own in follow([NOTHING, SHAPE[:1]]).labels_] == [[], [-1]]


def test_a_jolt_is_followed_and_a_cut_is_not():
    frames = drifting(9)
    frames[3:] = [frame[:, ::-1] * [1, -1] + 30 for frame in frames[3:]]
    frames[7:] = [np.random.default_rng(5).uniform(0, 5, (25, 2)) * [1, -1] + 30] * 2
    joint = follow(frames)
    assert joint.labels_[6].tolist() == list(range(25))
    assert joint.groups_.tolist() == [0] * 7 + [1] * 2


def test_max_shift_bounds_the_step_per_frame_passed():
    frames = drifting(6, step=0.1)
    frames[2] = frames[2][1:]
    assert follow(frames, max_shift=0.16).labels_[-1].tolist() == list(range(25))
    assert (np.concatenate(follow(frames[:3], max_shift=0.01).labels_) == -1).all()


def test_a_stiff_deformation_holds():
    frames = drifting(6)
    for time, frame in enumerate(frames):
        frame[0] += 0.08 * time
    assert follow(frames, deformation="rigid").labels_[-1].tolist() == [-1, *range(24)]


def test_only_equal_labels_are_linked():
    frames = [Points(xy, labels=["b" if time > 1 else "a"] + ["a"] * 24) for time, xy in enumerate(drifting(4))]
    assert follow(frames).labels_[-1].tolist() == [25, *range(1, 25)]


def test_a_grid_that_stands_still():
    grid = np.indices((6, 6)).reshape(2, -1).T + np.random.default_rng(0).normal(0, 0.02, (4, 36, 2))
    assert follow(grid).labels_[-1].tolist() == list(range(36))


@pytest.mark.measures_resources
def test_memory_per_frame_does_not_grow():
    held, rng = [], np.random.default_rng(0)
    shape = rng.uniform(0, 15, (200, 2))

    def frames():
        for _ in range(50):
            held.append(tracemalloc.get_traced_memory()[0])
            yield shape + rng.normal(0, 0.01, shape.shape)

    tracemalloc.start()
    try:
        follow(frames())
    finally:
        tracemalloc.stop()
    assert (held[-1] - held[-31]) / (30 * len(shape)) < 30  # bytes per point, of which the results are 16
