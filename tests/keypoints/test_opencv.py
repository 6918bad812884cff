import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hgmatch

cv2 = pytest.importorskip("cv2")
data = pytest.importorskip("skimage.data")

MOTION = cv2.getRotationMatrix2D((190, 150), 35, 0.9)


@pytest.fixture(scope="module")
def images():
    image = data.coins()
    return image, cv2.warpAffine(image, MOTION, image.shape[::-1])


def detect(detector, images):
    return [part for image in images for part in detector.detectAndCompute(image, None)]


@pytest.mark.parametrize(("create", "norm"), [(cv2.SIFT_create, cv2.NORM_L2), (cv2.ORB_create, cv2.NORM_HAMMING)])
def test_matches_serve_opencv(images, create, norm):
    kp1, des1, kp2, des2 = detect(create(), images)
    matches = hgmatch.opencv.match(kp1, des1, kp2, des2)
    assert len(matches) > 200
    assert_allclose(
        [m.distance for m in matches], [cv2.norm(des1[m.queryIdx], des2[m.trainIdx], norm) for m in matches]
    )
    assert cv2.drawMatches(images[0], kp1, images[1], kp2, matches, None).ndim == 3
    first, second = np.float32([(kp1[m.queryIdx].pt, kp2[m.trainIdx].pt) for m in matches]).swapaxes(0, 1)
    errors = np.linalg.norm(first @ MOTION[:, :2].T + MOTION[:, 2] - second, axis=1)
    assert np.mean(errors < 5) > 0.97  # by the true motion, since RANSAC's mask differs between OpenCV's versions
    homography, _ = cv2.findHomography(first, second, cv2.RANSAC, 5)
    assert_allclose(homography[:2, :2], MOTION[:, :2], atol=0.03)


@pytest.mark.parametrize("metric", ["auto", "hamming2"])
@pytest.mark.parametrize("wta_k", [3, 4])
def test_orb_with_pairs_of_bits(images, wta_k, metric):
    kp1, des1, kp2, des2 = detect(cv2.ORB_create(WTA_K=wta_k), images)
    matches = hgmatch.opencv.match(kp1, des1, kp2, des2, metric=metric)
    assert len(matches) > 200
    expected = [cv2.norm(des1[m.queryIdx], des2[m.trainIdx], cv2.NORM_HAMMING2) for m in matches]
    assert [m.distance for m in matches] == expected


def test_keypoints_and_their_arrays_agree(images):
    kp1, des1, kp2, des2 = detect(cv2.SIFT_create(), images)
    matches, confidence = hgmatch.opencv.match(kp1, des1, kp2, des2, return_confidence=True, min_confidence=0.9)
    arrays = ([(*k.pt, k.size, k.angle) for k in keypoints] for keypoints in (kp1, kp2))
    pairs, same = hgmatch.match_keypoints(
        *arrays, des1.astype(np.uint8), des2.astype(np.uint8), return_confidence=True, min_confidence=0.9
    )
    assert_array_equal([(m.queryIdx, m.trainIdx) for m in matches], pairs)
    assert_array_equal(confidence, same)
    assert confidence.min() >= 0.9


def test_filter_takes_keypoints(images):
    kp1, des1, kp2, des2 = detect(cv2.SIFT_create(), images)
    putative = cv2.BFMatcher().match(des1, des2)
    mask = hgmatch.filter_matches([kp1[m.queryIdx] for m in putative], [kp2[m.trainIdx] for m in putative])
    used = np.array([m.trainIdx for m in putative])[mask]
    assert len(set(used)) == len(used) > 200


def test_blank_image(images):
    found = detect(cv2.SIFT_create(), [images[0], np.zeros_like(images[0])])
    assert hgmatch.opencv.match(*found) == []
    assert hgmatch.opencv.match(*found, return_confidence=True)[1].shape == (0,)


def test_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cv2", None)
    with pytest.raises(ImportError, match=r"needs OpenCV.*pip install"):
        hgmatch.opencv.match((), None, (), None)
