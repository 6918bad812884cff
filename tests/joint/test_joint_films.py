"""Frames in order."""

import tracemalloc

import numpy as np
import pytest

from collections_of_sets import f1, film, is_main_object
from hgmatch import HypergraphMatcher, JointMatcher, Points
from hgmatch._joint.tracking.window import Window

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


def test_gaps_as_long_as_max_gap_allows_are_bridged():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 7, (50, 2)) + rng.normal(0, 0.01, (30, 50, 2)).cumsum(axis=0)
    objects = [np.array([n for n in range(50) if not (n < 6 and 0 <= time - 5 - 2 * n < 8)]) for time in range(30)]
    frames = [xy[own] for xy, own in zip(places, objects, strict=True)]
    assert f1(follow(frames, max_gap=10).labels_, objects) == 1
    assert len(follow(frames, max_gap=7).parents_) == 56


def test_first_frames_of_false_points_do_not_spoil_the_later_ones():
    rng = np.random.default_rng(0)
    labels = follow([*rng.uniform(0, 5, (13, 3, 2)), *drifting(10, step=0)]).labels_
    assert f1(labels[13:], [np.arange(25)] * 10) == 1


def test_coordinates_that_would_overflow_are_refused():
    with pytest.raises(ValueError, match=r"frame 14 has a coordinate of size 1e\+300"):
        follow([*drifting(14), np.vstack([SHAPE, [1e300, 0]])])
    with pytest.raises(ValueError, match="The result of initial has a coordinate"):
        follow(drifting(3), initial=lambda xy: 1e200 * xy)


@pytest.mark.parametrize("d", [20, 64])
def test_many_dimensions(d):
    rng = np.random.default_rng(0)
    frames = list(rng.normal(rng.random((30, d)), 0.01, (3, 30, d)))
    assert follow([*frames, frames[0][:2]]).labels_[-1].tolist() == [0, 1]
    with pytest.raises(ValueError, match=rf"frame 0 has 2 point\(s\) of {d} coordinates. Is it transposed"):
        follow([xy[:2] for xy in frames])


def test_empty_frames_are_gaps_and_tiny_ones_are_linked():
    frames = drifting(13)
    frames[0], frames[4], frames[5], frames[8:11] = [], NOTHING, frames[5][:2], [NOTHING] * 3
    joint = follow(frames)
    assert joint.labels_[5].tolist() == [0, 1]
    assert joint.labels_[7].tolist() == list(range(25))
    assert joint.groups_.tolist() == [-1, 0, 0, 0, -1, 0, 0, 0, -1, -1, -1, 1, 1]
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


def mixed(rng, frames):
    """Frames with their rows shuffled, and the row that each had."""
    orders = [rng.permutation(len(frame)) for frame in frames]
    return [frame[order] for frame, order in zip(frames, orders, strict=True)], orders


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("n_frames", [2, 30])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_one_or_two_objects(n, n_frames, scale):
    rng = np.random.default_rng(0)
    frames, objects = mixed(rng, scale * (100 * np.arange(n)[:, None] + rng.normal(size=(n_frames, n, 2)).cumsum(0)))
    assert f1(follow(frames).labels_, objects) == 1


def test_tiny_frames_keep_their_labels_and_checks():
    frames = [Points([[0, 0], [9, 9]], labels=kinds) for kinds in ("ab", "ab", "cb", "cb") for kinds in [list(kinds)]]
    assert [own.tolist() for own in follow(frames).labels_] == [[0, 1], [0, 1], [2, 1], [2, 1]]
    assert [own.tolist() for own in follow([Points.on_sky([10 + t / 99], [5]) for t in range(3)]).labels_] == [[0]] * 3
    assert [own.tolist() for own in follow([[[3, 4]]] * 3).labels_] == [[0]] * 3
    with pytest.raises(ValueError, match="frame 0 has 1 feature"):
        follow([[[1]], [[2]]])


def crossing_crowds(rng):
    """Two crowds pass through each other and through the field of view, at 1.5 spacings per frame."""
    xy = rng.uniform([0, -40], [5, 52], (460, 2))
    velocity = rng.normal(0, 0.1, xy.shape) + np.outer(rng.choice([-1.5, 1.5], len(xy)), [0, 1])
    places = xy + (velocity + rng.normal(0, 0.04, (25, *xy.shape)).cumsum(axis=0) / 2).cumsum(axis=0)
    objects = [rng.permutation(np.flatnonzero(np.abs(own[:, 1] - 6) < 6)) for own in places]
    return [own[rows] for own, rows in zip(places, objects, strict=True)], objects


def test_crowds_that_cross_with_and_without_a_true_max_shift():
    frames, objects = crossing_crowds(np.random.default_rng(0))
    untold = f1(follow(frames).labels_, objects)
    assert untold > 0.97
    assert f1(follow(frames, max_shift=2.3).labels_, objects) > untold - 0.01


@pytest.mark.parametrize("step", [0.3, 2])
def test_a_minority_moves_among_stuck_particles(step):
    rng = np.random.default_rng(0)
    steps = (np.arange(100) < 10)[:, None] * rng.normal([0, step], 0.01, (8, 100, 2))
    frames, objects = mixed(rng, rng.normal(rng.uniform(0, 10, (100, 2)) + steps.cumsum(axis=0), 0.003))
    assert f1(follow(frames).labels_, objects) == 1


def test_later_frames_revise_the_first_links():
    """Two objects pass each other in the first step, so that each is then nearer to where the other was."""
    rng = np.random.default_rng(0)
    xy, velocity = rng.uniform(0, 30, (30, 2)), rng.normal(0, 0.5, (30, 2))
    xy[:2], velocity[:2] = [[15, 15], [15.6, 15.1]], [[0.5, 0], [-0.5, 0]]
    frames = list(rng.normal(xy + velocity * np.arange(6)[:, None, None], 0.01))
    assert follow(frames[:2]).labels_[1][:2].tolist() == [1, 0]
    assert follow(frames).labels_[1][:2].tolist() == [0, 1]


def test_a_shaken_body_is_registered_before_em_is_spent_on_it(monkeypatch):
    rng, smooth, n_links = np.random.default_rng(0), Window.smooth, []
    monkeypatch.setattr(Window, "smooth", lambda *args: n_links.append(args[0].graph.n_links) or smooth(*args))
    marks = rng.uniform(0, 20, (400, 2))
    frames = [rng.normal(marks + 3 * np.array([np.cos(2 * t), np.sin(2 * t)]), 0.01) for t in range(5)]
    assert f1(follow(frames).labels_, [np.arange(400)] * 5) > 0.99
    assert max(n_links) < 5 * 400 * 5  # unregistered frames keep over twenty candidates for each point


def test_jolts_after_the_first_window():
    rng = np.random.default_rng(0)
    shifts = np.zeros((24, 1, 2))
    shifts[15:], shifts[16:], shifts[21:] = [3, 1], [-2, 4], [9, 9]
    frames, objects = mixed(rng, rng.normal(SHAPE + shifts, 0.005))
    assert f1(follow(frames).labels_, objects) == 1


def test_initial_maps_each_frame_to_the_next():
    grid = np.indices((6, 6)).reshape(2, -1).T + np.random.default_rng(0).normal(0, 0.02, (4, 36, 2))
    frames = grid + np.arange(4)[:, None, None] * [1, 0]
    assert follow(frames, initial=[[1, 0, 1], [0, 1, 0], [0, 0, 1]]).labels_[-1].tolist() == list(range(36))


@pytest.mark.parametrize("scales", [(1, 1, 0.01), (1, 1, 20), (1, 1, 0)])
def test_noise_is_learned_per_axis(scales):
    rng = np.random.default_rng(0)
    frames, objects = mixed(rng, (rng.uniform(0, 100, (60, 3)) + rng.normal(0, 0.5, (8, 60, 3)).cumsum(0)) * scales)
    assert f1(follow(frames).labels_, objects) > 0.96


def test_features_tell_close_objects_apart():
    rng = np.random.default_rng(0)
    frames = np.repeat(10 * SHAPE, 2, axis=0) + rng.normal(0, 0.05, (6, 50, 2))
    features, objects = rng.normal(size=(50, 3)), [np.arange(50)] * 6
    assert f1(follow(frames).labels_, objects) < 0.7
    assert f1(follow([Points(xy, features=features) for xy in frames]).labels_, objects) > 0.9


def test_unrelated_frames_get_no_sure_labels():
    joint = follow(np.random.default_rng(0).random((6, 15, 2)))
    assert np.mean(np.concatenate(joint.confidence_) >= 0.9) < 0.03


def test_the_order_of_rows_does_not_matter():
    frames = film(15, 40, wander=0.15).sets
    shuffled, orders = mixed(np.random.default_rng(0), frames)
    one, other = follow(frames), follow(shuffled)
    assert f1(other.labels_, [own[order] for own, order in zip(one.labels_, orders, strict=True)]) == 1
    assert all(
        np.array_equal(a[order], b) for a, b, order in zip(one.confidence_, other.confidence_, orders, strict=True)
    )


def test_a_pile_of_equal_points_spoils_no_other_track():
    frames = [np.vstack([xy, np.full((40, 2), 9.0)]) for xy in drifting(4, step=0.01)]
    joint = follow(frames)
    assert f1([own[:25] for own in joint.labels_], [np.arange(25)] * 4) == 1
    assert all(0 <= own.min() <= own.max() <= 1 for own in joint.confidence_)


@pytest.mark.parametrize("d", [2, 3])
def test_divisions(d):
    rng = np.random.default_rng(0)
    xy, objects, mothers = 10.0 * np.indices([4] * d).reshape(d, -1).T, np.arange(4**d), [-1] * 4**d
    frames, truth = [], []
    for time in range(25):
        xy = xy + rng.normal(0, 0.1, xy.shape)
        if time in (1, 9, 10, 11, 20, 24):  # on both sides of a window's edge, and into the last frame
            half = rng.normal(size=(2, d))
            half *= 1.5 / np.linalg.norm(half, axis=1, keepdims=True)
            xy = np.vstack([xy[2:], xy[:2] + half, xy[:2] - half])
            mothers += 2 * objects[:2].tolist()
            objects = np.r_[objects[2:], len(mothers) - 4 : len(mothers)]
        frames.append(xy)
        truth.append(objects)
    joint = JointMatcher(sequence=True, divisions=True).fit(frames)
    assert [own.tolist() for own in joint.labels_] == [own.tolist() for own in truth]
    assert joint.parents_.tolist() == mothers
    assert np.concatenate(joint.confidence_).mean() > 0.95
    plain = follow(frames)
    assert plain.parents_.tolist() == [-1] * (np.concatenate(plain.labels_).max() + 1)


def test_daughters_of_unequal_size():
    """One daughter is three times as far from her mother's place as the other."""
    rng = np.random.default_rng(0)
    xy, frames = 10.0 * np.indices((5, 5)).reshape(2, -1).T, []
    for _ in range(12):
        frames.append(xy)
        angles = rng.uniform(0, 2 * np.pi, 2)
        axes = np.column_stack([np.cos(angles), np.sin(angles)])
        xy = rng.normal(np.vstack([xy[2:], xy[:2] + 0.75 * axes, xy[:2] - 2.25 * axes]), 0.05)
    parents = JointMatcher(sequence=True, divisions=True).fit(frames).parents_
    assert sorted(parents[parents >= 0]) == sorted([*range(22)] * 2)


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
