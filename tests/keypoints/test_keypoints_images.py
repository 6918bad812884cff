"""Keypoint matching on real pictures."""

import json

import numpy as np
import pytest

from hgmatch import filter_matches, match_keypoints

pytest.importorskip("cv2")
pytest.importorskip("skimage")

from skimage import feature, measure, transform

import keypoints_poses
import keypoints_scenes as scenes


@pytest.mark.parametrize("detector", ["SIFT", "ORB"])
@pytest.mark.parametrize(
    ("name", "motion"), [("brick", scenes.bent), ("camera", scenes.slanted), ("coins", scenes.torn)]
)
def test_more_right_matches_than_the_ratio_test(name, motion, detector):
    pair = scenes.warped_pair(name, motion, detector)
    right, precision = pair.score(match_keypoints(*pair[:4]))
    usual = scenes.ratio_test(pair)
    assert right > len(set(usual[pair.errors(usual) < scenes.RADIUS, 1]))  # a keypoint used twice counts once
    assert precision > (0.97 if detector == "SIFT" else 0.92)  # ORB's coarse levels are off by several pixels


@pytest.mark.parametrize("detector", ["SIFT", "ORB"])
def test_unrelated_pictures(detector):
    pair = scenes.unrelated_pair("camera", "coins", detector)
    assert len(match_keypoints(*pair[:4])) <= 2
    assert filter_matches(*scenes.ends(pair, scenes.ratio_test(pair, np.inf))).sum() <= 2


@pytest.mark.parametrize("detector", [feature.SIFT, feature.ORB])
def test_scikit_image(detector):
    image = scenes.picture("camera")[60:260, 130:330] / 255
    first, second = detector(), detector()
    first.detect_and_extract(image)
    second.detect_and_extract(transform.rotate(image, 60))
    arrays = first.keypoints, second.keypoints, first.descriptors, second.descriptors
    usual = feature.match_descriptors(*arrays[2:], max_ratio=0.8)
    frames = {"scales": (first.scales, second.scales), "orientations": (first.orientations, second.orientations)}
    expected = scenes.turned(first.keypoints, np.full(2, 99.5), 60, 1)
    pair = scenes.Pair(*arrays, expected)
    for matches in match_keypoints(*arrays), match_keypoints(*arrays, **frames):
        right, precision = pair.score(matches)
        assert right > pair.score(usual)[0]
        assert precision > 0.97
    model, _ = measure.ransac(scenes.ends(pair, matches), transform.EuclideanTransform, 3, 2, rng=0)
    assert np.degrees(model.rotation) == pytest.approx(60, abs=1)
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    feature.plot_matched_features(image, image, keypoints0=arrays[0], keypoints1=arrays[1], matches=matches, ax=ax)
    assert len(ax.lines) == len(matches)


def test_few_blurred_keypoints_are_not_bent_to_their_neighbours():
    pairs = [scenes.blurred_pair(name, scenes.bent, 2) for name in ("camera", "coins", "chelsea", "rocket")]
    errors = np.concatenate([pair.errors(match_keypoints(*pair[:4])) for pair in pairs])
    assert len(errors) > 160
    assert np.mean(errors < scenes.RADIUS) > 0.95


def test_evaluation_pairs_against_adalam(data_folder):
    peers = json.loads((data_folder / "peers.json").read_text())["keypoints"]
    total = 0
    for name, pair in scenes.load_pairs().items():
        right, precision = pair.score(match_keypoints(*pair[:4]))
        assert right > peers[name]["AdaLAM"]["correct"], name
        assert precision >= peers[name]["AdaLAM"]["precision"] - 0.01, name
        total += right
    assert total >= 1.12 * sum(peer["AdaLAM"]["correct"] for peer in peers.values())


@pytest.mark.usefixtures("data_folder")
def test_evaluation_pairs_against_magsac():
    for name, pair in scenes.load_pairs().items():
        matches = scenes.ratio_test(pair, np.inf)
        best = max(scenes.f1(pair, matches, scenes.magsac(pair, matches, m)) for m in ("homography", "fundamental"))
        lead = scenes.f1(pair, matches, filter_matches(*scenes.ends(pair, matches))) - best
        assert lead > (0 if name.endswith("bent") else -0.02), name


@pytest.mark.usefixtures("data_folder")
@pytest.mark.parametrize("deformation", ["smooth", "epipolar"])
def test_sure_matches_on_facades_fit_the_cameras(deformation):
    fits = []
    for a, b in keypoints_poses.load_pairs()["castle"][8:26:4]:
        matches = match_keypoints(a[0], b[0], a[1], b[1], deformation=deformation, min_confidence=0.9)
        fits.extend(keypoints_poses.fit_the_cameras(a, b, matches))
    assert np.mean(fits) > 0.95
    assert np.sum(fits) > 1000


@pytest.mark.usefixtures("data_folder")
def test_lines_along_a_row_of_windows_let_few_wrong_matches_in():
    a, b = keypoints_poses.load_pairs()["castle"][32]
    fits = keypoints_poses.fit_the_cameras(a, b, match_keypoints(a[0], b[0], a[1], b[1], deformation="epipolar"))
    assert fits.sum() > 90
    assert fits.mean() > 0.8
