"""The labels of a `Points` in the keypoint functions."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hgmatch import Points, filter_matches, match_keypoints


@pytest.mark.parametrize("params", [{}, {"max_shift": 0.2}, {"metric": "cosine"}, {"deformation": "projective"}])
def test_only_equal_labels_match(rng, params):
    xy, descriptors = rng.random((120, 2)), rng.normal(size=(120, 16))
    first = np.array(["a", "b"] * 60, object)
    second = first.copy()
    second[:10], second[10:20], first[20:30] = "c", None, None
    first[30] = "alone"
    sides = Points(xy, labels=first), Points(xy + 0.01, labels=second)
    matches = match_keypoints(*sides, descriptors, rng.normal(descriptors, 0.1), **params)
    right = np.setdiff1d(np.arange(10, 120), [30])
    assert_array_equal(matches, np.c_[right, right])


def test_candidates_are_the_nearest_of_those_that_the_labels_allow(rng):
    xy, labels, descriptors = rng.random((100, 2)), np.arange(100) // 2, rng.normal(size=(2, 100, 8))
    matches = match_keypoints(Points(xy, labels=labels), Points(2 * xy, labels=labels), *descriptors)
    assert len(matches) > 90
    assert_array_equal(matches[:, 0], matches[:, 1])


@pytest.mark.parametrize("one_to_one", [True, False])
def test_a_putative_match_between_different_labels_is_rejected(rng, one_to_one):
    xy, rows = rng.random((80, 2)), np.arange(80)
    sides = Points(xy, labels=rows * 0), Points(2 * xy, labels=(rows < 9) * 1)
    mask, confidence = filter_matches(*sides, one_to_one=one_to_one, return_confidence=True)
    assert_array_equal(mask, rows >= 9)
    assert not confidence[:9].any()


def test_no_label_in_common(rng):
    xy = rng.random((30, 2))
    sides = Points(xy, labels=[0] * 30), Points(xy, labels=[1] * 30)
    assert not filter_matches(*sides).any()
    assert match_keypoints(*sides, xy, xy).shape == (0, 2)
