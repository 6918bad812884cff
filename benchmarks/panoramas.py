"""The images that OpenCV's stitching pipeline keeps, after its own matcher and after `hgmatch.opencv.match_images`.

    python benchmarks/panoramas.py

Each panorama is four noisy views by a camera that pans across one of scikit-image's photographs, and a distractor.
"""

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

import hgmatch
from common import print_table
from keypoints_scenes import picture

PHOTOGRAPHS = "astronaut", "brick", "camera", "coffee", "rocket", "gravel"
FOCAL, SIZE, N_VIEWS = 900.0, 320, 4


def views(name: str, step: float, distractor: str) -> list[np.ndarray]:
    """``step`` is the degrees between neighbouring views, which are 20 degrees wide."""
    rng, scene = np.random.default_rng(0), cv2.resize(picture(name), (1200, 800))
    inner, outer = (np.array([[FOCAL, 0, x], [0, FOCAL, y], [0, 0, 1]]) for x, y in [(SIZE / 2, SIZE / 2), (600, 400)])
    images = []
    for pan in step * (np.arange(N_VIEWS) - (N_VIEWS - 1) / 2):
        rotation = Rotation.from_euler("yxz", [pan, *rng.normal(0, 1.5, 2)], degrees=True).as_matrix()
        view = cv2.warpPerspective(scene, inner @ rotation @ np.linalg.inv(outer), (SIZE, SIZE))
        images.append(rng.normal(view, 2).clip(0, 255).astype(np.uint8))
    return [*images, cv2.resize(picture(distractor), (SIZE, SIZE))]


def kept(features: list, pairwise: tuple) -> set[int]:
    """The largest connected group, if it has two images or more."""
    images = set(np.ravel(cv2.detail.leaveBiggestComponent(features, pairwise, 1.0)).tolist())
    return images if len(images) > 1 else set()


if __name__ == "__main__":
    rows = []
    for label, finder, threshold in ("ORB", cv2.ORB_create(), 0.3), ("SIFT", cv2.SIFT_create(500), 0.65):
        counts = []
        for number, name in enumerate(PHOTOGRAPHS):
            for step in 8, 12:
                images = views(name, step, PHOTOGRAPHS[number - 1])
                features = [cv2.detail.computeImageFeatures2(finder, image) for image in images]
                theirs = kept(features, cv2.detail.BestOf2NearestMatcher(False, threshold).apply2(features))
                ours = kept(features, hgmatch.opencv.match_images(features))
                counts.append(
                    [len(theirs - {N_VIEWS}), len(ours - {N_VIEWS}), len(ours) < len(theirs), N_VIEWS in ours]
                )
        rows.append([label, N_VIEWS * len(counts), *np.sum(counts, axis=0)])
    print_table(
        ["Detector", "Views", "OpenCV keeps", "hgmatch keeps", "Panoramas with fewer", "With the distractor"], rows
    )
