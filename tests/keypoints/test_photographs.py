"""Slants, facades, shared keypoints, and the forms in which today's pipelines hold keypoints."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from test_keypoints import n_right, scene

from common import rotation
from hgmatch import filter_matches, match_keypoints


@pytest.mark.parametrize(("n", "n_wrong"), [(30, 0), (300, 0), (100, 100), (300, 1200), (3000, 0)])
@pytest.mark.parametrize("squeeze", [0.35, 0.1, 0.05])
def test_a_strong_slant_keeps_all(rng, n, n_wrong, squeeze):
    first, elsewhere = rng.uniform(0, 500, (2, n + n_wrong, 2))
    second = np.r_[first[:n], elsewhere[n:]] * [1, squeeze] @ rotation(0.7)
    mask = filter_matches(first, second)
    assert mask[:n].all()
    assert mask[n:].sum() <= 0.02 * n_wrong
    assert_array_equal(filter_matches(second, first), mask)


def test_a_slanted_wall_beside_a_frontal_one():
    first, second, *descriptors = scene(400, copies=1)
    right = first[:, 0] > 250
    second[right, 0] = 270 + (first[right, 0] - 250) / 8
    matches = match_keypoints(first, second, *descriptors)
    assert n_right(matches) == len(matches) >= 390


@pytest.mark.parametrize("n_second", [240, 170])
def test_swapping_the_images_changes_nothing(n_second):
    first, second, one, other = scene(copies=8)
    second, other = second[:n_second], other[:n_second]
    forth, back = match_keypoints(first, second, one, other), match_keypoints(second, first, other, one)
    assert n_right(forth) > 0.9 * n_second
    assert sorted(back[:, ::-1].tolist()) == forth.tolist()


def windows(rng, places, n=40):
    """The same window at each place, seen twice."""
    shape, texture = np.random.default_rng(1).uniform(0, 60, (n, 2)), np.random.default_rng(2).normal(size=(n, 32))
    points = np.concatenate([shape + place for place in places])
    return rng.normal(points, 0.2), rng.normal(np.tile(texture, (len(places), 1)), 0.3)


@pytest.mark.parametrize("n", [20, 40, 200])
@pytest.mark.parametrize("swap", [1, -1])
def test_a_window_that_could_be_its_neighbour_is_not_sure(rng, n, swap):
    sides = [windows(rng, [(0, 0)], n), windows(rng, [(0, 0), (150, 0), (300, 0)], n)][::swap]
    (first, one), (second, other) = sides
    confidence = match_keypoints(first, second, one, other, min_confidence=0, return_confidence=True)[1]
    assert 0.01 < confidence.max() < 0.6


def test_the_wall_around_them_tells_windows_apart(rng):
    (first, one), (second, other) = (windows(rng, [(x, y) for x in (50, 200, 350) for y in (50, 200)]) for _ in "ab")
    wall, texture = rng.uniform(0, 450, (150, 2)) * [1, 0.7], rng.normal(size=(150, 32))
    arrays = np.r_[first, wall], np.r_[second, wall] @ rotation(0.2), np.r_[one, texture], np.r_[other, texture]
    matches, confidence = match_keypoints(*arrays, return_confidence=True)
    assert n_right(matches[confidence > 0.9]) == np.sum(confidence > 0.9) > 350


def test_a_doubtful_window_does_not_end_the_search_for_the_wall(rng):
    (first, one), (second, other) = windows(rng, [(0, 0)], 70), windows(rng, [(0, 0), (150, 0), (300, 0)], 70)
    wall, decoys = rng.uniform([0, 200], [200, 300], (400, 2)), rng.uniform([0, 500], [200, 600], (400, 2))
    texture, errors = rng.normal(size=(400, 32)), rng.normal(size=(2, 400, 32))
    errors /= np.linalg.norm(errors, axis=2, keepdims=True)
    # Each partner on the wall is only the second nearest descriptor, and so no seed of the first search.
    moved = rng.normal(np.add(wall, [500, 0]), 0.1)  # unlike the window, so that no match spreads from there
    target = np.r_[moved, decoys, second], np.r_[texture + 1.3 * errors[0], texture + errors[1], other]
    matches = match_keypoints(np.r_[wall, first], target[0], np.r_[texture, one], target[1])
    assert n_right(matches) > 350


@pytest.mark.parametrize(("x", "is_kept"), [(600, True), (-1200, False)])
def test_a_repeated_patch_far_from_where_the_wall_puts_it_is_doubted(rng, x, is_kept):
    first, one = windows(rng, [(600, 200)], 120)
    (second, other), (twin, its) = windows(rng, [(x, 200)], 120), windows(rng, [(x, 300)], 120)
    wall, texture = rng.uniform(0, 500, (600, 2)), rng.normal(size=(600, 32))
    source = np.r_[wall, 2 * first - [600, 200]], np.r_[texture, one]
    target = np.r_[wall, 2 * np.r_[second, twin[:50]] - [x, 200]], np.r_[texture, other, its[:50]]
    matches = match_keypoints(source[0], target[0], source[1], target[1])
    assert n_right(matches[matches[:, 0] < 600]) > 590
    assert np.sum(matches[:, 0] >= 600) > 100 if is_kept else np.sum(matches[:, 0] >= 600) == 0


def test_clear_matches_far_from_the_others_are_kept(rng):
    first = np.r_[rng.uniform(0, 150, (150, 2)), rng.uniform(200, 500, (8, 2)), rng.uniform(0, 500, (500, 2))]
    second = first + 12 * np.sin(first[:, ::-1] / 40) + rng.normal(0, 0.3, first.shape)
    second[150:158] += rng.normal(0, 15, (8, 2))  # other depths
    one, other = rng.normal(size=(2, len(first), 32))
    other[:158], second[158:] = rng.normal(one[:158], 0.2), rng.uniform(0, 500, (500, 2))
    matches, confidence = match_keypoints(first, second, one, other, return_confidence=True)
    right, far = matches[:, 0] == matches[:, 1], matches[:, 0] >= 150
    assert right.mean() > 0.95
    assert np.sum(right & far) >= 6
    assert confidence[far].max() < 0.9


@pytest.mark.parametrize("shared", [0, 1])
def test_right_matches_may_share_a_keypoint(rng, shared):
    ends = [np.r_[side, side[:60], side[:60]] for side in scene()[:2]]
    ends[1 - shared][240:300] += rng.normal(0, 0.3, (60, 2))
    ends[1 - shared][300:] = rng.uniform(0, 500, (60, 2))
    mask = filter_matches(*ends, one_to_one=False)
    assert mask[:300].sum() >= 295
    assert mask[300:].sum() <= 1
    assert filter_matches(*ends).sum() <= 240


class Tensor:
    """As PyTorch's, where it requires a gradient."""

    def __init__(self, values, requires_grad=True):
        self.values, self.requires_grad = values, requires_grad

    def detach(self):
        return Tensor(self.values, requires_grad=False)

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        return self.values


def test_batches_of_one_and_tensors():
    arrays = scene()
    tensors = [Tensor(array[None]) for array in arrays]
    assert_array_equal(match_keypoints(*tensors), match_keypoints(*arrays))
    assert_array_equal(filter_matches(*tensors[:2]), filter_matches(*arrays[:2]))
    with pytest.raises(ValueError, match=r"keypoints1 must be one image's .* \(2, 240, 2\)"):
        match_keypoints(np.stack([arrays[0]] * 2), *arrays[1:])
    with pytest.raises(ValueError, match="Is it transposed"):
        match_keypoints(*arrays[:3], arrays[3].T[None])


def test_affine_frames_give_sizes_and_angles(rng):
    first, second, *descriptors = scene()
    second, sizes, angles = second @ rotation(1), rng.uniform(2, 9, 240), rng.uniform(-2, 2, 240)
    frames = []
    for xy, turned in (first, angles), (second, angles + 1):
        cosine, sine = sizes * np.cos(turned), sizes * np.sin(turned)
        frames.append(np.stack([np.c_[cosine, -sine, xy[:, 0]], np.c_[sine, cosine, xy[:, 1]]], axis=1))
    cues = {"scales": (Tensor(sizes[None, :, None, None]), sizes), "orientations": (angles[None], angles + 1)}
    expected = match_keypoints(first, second, *descriptors, return_confidence=True, **cues)
    assert not np.allclose(
        expected[1].mean(), match_keypoints(first, second, *descriptors, return_confidence=True)[1].mean()
    )
    kornia = [Tensor(frame[None]) for frame in frames]
    colmap = [np.c_[frame[:, :, 2], frame[:, :, :2].reshape(-1, 4)] for frame in frames]
    for keypoints in kornia, colmap:
        matches, confidence = match_keypoints(*keypoints, *descriptors, return_confidence=True)
        assert_array_equal(matches, expected[0])
        assert confidence == pytest.approx(expected[1])


def test_points_in_space():
    first, second, *descriptors = scene(d=3, copies=2)
    assert n_right(match_keypoints(first, second, *descriptors)) >= 230
    assert filter_matches(first, second).sum() >= 230
    with pytest.raises(ValueError, match="different dimensions: 3 and 2"):
        filter_matches(first, second[:, :2])
