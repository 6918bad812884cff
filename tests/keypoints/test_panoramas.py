"""`match_images` in OpenCV's stitching pipeline."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import hgmatch

cv2 = pytest.importorskip("cv2")
data = pytest.importorskip("skimage.data")

FOCAL, SIZE, STEP = 500.0, 240, 12.0


def panorama(name):
    """Three views by a camera that pans across a photograph, and then one of something else."""
    scene = cv2.resize(getattr(data, name)(), (640, 480))
    inner, outer = (np.array([[FOCAL, 0, x], [0, FOCAL, y], [0, 0, 1]]) for x, y in [(SIZE / 2, SIZE / 2), (320, 240)])
    rotations = [Rotation.from_euler("yx", [k * STEP, 2 * k * k], degrees=True).as_matrix() for k in (-1, 0, 1)]
    views = [cv2.warpPerspective(scene, inner @ R @ np.linalg.inv(outer), (SIZE, SIZE)) for R in rotations]
    return [*views, cv2.resize(data.chelsea(), (SIZE, SIZE))]


def described(images, detector="ORB"):
    finder = cv2.ORB_create(500) if detector == "ORB" else cv2.SIFT_create(500)
    return [cv2.detail.computeImageFeatures2(finder, image) for image in images]


def kept(features, pairwise):
    return sorted(np.ravel(cv2.detail.leaveBiggestComponent(features, pairwise, 1.0)).tolist())


@pytest.mark.parametrize("detector", ["ORB", "SIFT"])
@pytest.mark.parametrize("name", ["astronaut", "coffee"])
def test_all_views_are_kept_and_never_the_distractor(name, detector):
    features = described(panorama(name), detector)
    pairwise = hgmatch.opencv.match_images(features)
    assert kept(features, pairwise) == [0, 1, 2]
    assert not any(len(info.getMatches()) for info in pairwise[12:])


def test_a_patch_that_fits_no_homography_is_left_out_by_default():
    first, *_, other = panorama("astronaut")
    second = np.hstack([first, other[60:180, 40:160].repeat(2, axis=0).repeat(2, axis=1)])
    first = np.hstack([first, second[:, SIZE:]])
    second[:, SIZE:] = np.rot90(second[:, SIZE:]).copy()
    features = described([first, second], "SIFT")
    default, free = (hgmatch.opencv.match_images(features, **params)[1] for params in ({}, {"deformation": "smooth"}))
    assert len(default.matches) - default.num_inliers <= 2 < 10 < len(free.matches) - free.num_inliers


def test_opencv_finds_the_cameras():
    features = described(panorama("astronaut")[:3], "SIFT")
    pairwise = hgmatch.opencv.match_images(features)
    forth, back = pairwise[1], pairwise[3]
    assert (forth.src_img_idx, forth.dst_img_idx, back.src_img_idx, back.dst_img_idx) == (0, 1, 1, 0)
    assert [(m.queryIdx, m.trainIdx) for m in forth.matches] == [(m.trainIdx, m.queryIdx) for m in back.matches]
    assert_allclose(forth.H @ back.H, np.eye(3), atol=1e-8)
    assert forth.num_inliers == np.sum(forth.getInliers()) > 50
    cameras = cv2.detail.HomographyBasedEstimator().apply(features, pairwise, None)[1]
    for camera in cameras:
        camera.R = camera.R.astype(np.float32)
    cameras = cv2.detail.BundleAdjusterRay().apply(features, pairwise, cameras)[1]
    assert_allclose([camera.focal for camera in cameras], FOCAL, rtol=0.05)
    assert np.degrees(Rotation.from_matrix(cameras[0].R.T @ cameras[2].R).magnitude()) == pytest.approx(2 * STEP, abs=1)


def test_one_line_in_the_stitching_package():
    stitcher = pytest.importorskip("stitching").Stitcher(crop=False)
    stitcher.matcher.match_features = hgmatch.opencv.match_images
    with pytest.warns(match="Not all images"):
        result = stitcher.stitch(panorama("astronaut"))
    assert result.shape[1] == pytest.approx(SIZE + FOCAL * np.radians(2 * STEP), rel=0.1)


def test_a_mask_and_a_blank_image():
    features = described([*panorama("astronaut")[:3], np.zeros((SIZE, SIZE, 3), np.uint8)])
    mask = np.ones((4, 4), np.uint8)
    mask[0, 1] = 0
    confidence = np.reshape([info.confidence for info in hgmatch.opencv.match_images(features, cv2.UMat(mask))], (4, 4))
    assert confidence[1, 2] == confidence[2, 1] > 1
    assert confidence[0, 1] == confidence[3].max() == 0
    assert hgmatch.opencv.match_images(features[:2], cv2.UMat())[1].confidence > 1
    assert hgmatch.opencv.match_images([]) == ()
    assert len(hgmatch.opencv.match_images(features[:1])) == 1
    with pytest.raises(ValueError, match=r"mask must have shape \(4, 4\)"):
        hgmatch.opencv.match_images(features, np.ones((2, 2)))
    with pytest.raises(TypeError, match=r"features\[0\] must be"):
        hgmatch.opencv.match_images([np.zeros((9, 9))])


def test_umat_descriptors():
    a, b = described(panorama("astronaut")[:2], "SIFT")
    assert isinstance(a.descriptors, cv2.UMat)
    wrapped = hgmatch.opencv.match(a.keypoints, a.descriptors, b.keypoints, b.descriptors)
    plain = hgmatch.opencv.match(a.keypoints, a.descriptors.get(), b.keypoints, b.descriptors.get())
    assert len(plain) > 50
    assert [(m.queryIdx, m.trainIdx, m.distance) for m in wrapped] == [
        (m.queryIdx, m.trainIdx, m.distance) for m in plain
    ]
