"""Pairs of images with known motion, made from scikit-image's pictures, and how matches on them are scored."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np
import skimage.data

from common import data_folder, rotation

RADIUS = 5  # pixels within which a match is right

# From positions in the first image to those in the second, given the image's centre.
Motion = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Pair(NamedTuple):
    """Keypoints are x, y, size and angle. ``expected`` is where each of the first belongs, or NaN if unknown."""

    keypoints1: np.ndarray
    keypoints2: np.ndarray
    descriptors1: np.ndarray
    descriptors2: np.ndarray
    expected: np.ndarray

    def errors(self, matches: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.expected[matches[:, 0]] - self.keypoints2[matches[:, 1], :2], axis=1)

    def score(self, matches: np.ndarray) -> tuple[int, float]:
        """The number of right matches, and their share of those that can be judged."""
        errors = self.errors(matches)
        right = int(np.sum(errors < RADIUS))
        return right, right / max(np.isfinite(errors).sum(), 1)


def load_pairs() -> dict[str, Pair]:
    pairs = {}
    for path in sorted((data_folder() / "keypoints").glob("*.npz")):
        with np.load(path) as file:
            pairs[path.stem] = Pair(*(file[name] for name in Pair._fields))
    return pairs


def turned(xy: np.ndarray, centre: np.ndarray, degrees: float = 40, zoom: float = 0.8) -> np.ndarray:
    return zoom * (xy - centre) @ rotation(np.radians(degrees)) + centre


def bent(xy: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return turned(xy + 14 * np.sin(xy[..., ::-1] / 45), centre, 20, 1)


def slanted(xy: np.ndarray, centre: np.ndarray) -> np.ndarray:
    offsets = xy - centre
    return turned(centre + offsets * [1.8, 0.9] / (1 + offsets[..., :1] / 1500), centre, 20, 1)


def torn(xy: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The left half stays, and the two right quarters change places, one of them upside down."""
    right, low = np.moveaxis(xy >= centre, -1, 0)[..., None]
    quarters = np.where(low, xy - [0, centre[1]], centre * [3, 2] - xy)
    return np.where(right, quarters, xy)


def picture(name: str) -> np.ndarray:
    image = getattr(skimage.data, name)()
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY) if image.ndim == 3 else image


def centre_of(image: np.ndarray) -> np.ndarray:
    return np.array(image.shape[1::-1]) / 2


def warp(image: np.ndarray, motion: Motion) -> np.ndarray:
    """The noisy first image that ``motion`` takes to this one."""
    grid = np.dstack(np.indices(image.shape[:2])[::-1]).astype(float)
    moved = cv2.remap(image, motion(grid, centre_of(image)).astype(np.float32), None, cv2.INTER_LINEAR)
    return np.random.default_rng(0).normal(moved, 3).clip(0, 255).astype(np.uint8)


def detect(image: np.ndarray, detector: str) -> tuple[np.ndarray, np.ndarray]:
    finder = cv2.SIFT_create(3000) if detector == "SIFT" else cv2.ORB_create(1500)
    keypoints, descriptors = finder.detectAndCompute(image, None)
    return np.array([(*keypoint.pt, keypoint.size, keypoint.angle) for keypoint in keypoints]), descriptors


def warped_pair(name: str, motion: Motion, detector: str = "SIFT") -> Pair:
    image = picture(name)
    (first, first_descriptors), (second, second_descriptors) = (
        detect(i, detector) for i in (warp(image, motion), image)
    )
    return Pair(first, second, first_descriptors, second_descriptors, motion(first[:, :2], centre_of(image)))


def unrelated_pair(one: str, other: str, detector: str = "SIFT") -> Pair:
    (first, first_descriptors), (second, second_descriptors) = (detect(picture(n), detector) for n in (one, other))
    return Pair(first, second, first_descriptors, second_descriptors, np.full((len(first), 2), -1e6))


def ratio_test(pair: Pair, ratio: float = 0.8) -> np.ndarray:
    """OpenCV's nearest descriptors that pass Lowe's test; all of them if ``ratio`` is infinite."""
    descriptors = pair.descriptors1, pair.descriptors2
    if pair.descriptors1.shape[1] == 32:
        found = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(*descriptors, k=2)
    else:
        found = cv2.BFMatcher().knnMatch(*(side.astype(np.float32, copy=False) for side in descriptors), k=2)
    return np.array([(m.queryIdx, m.trainIdx) for m, n in found if m.distance / ratio <= n.distance]).reshape(-1, 2)


def ends(pair: Pair, matches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return pair.keypoints1[matches[:, 0], :2], pair.keypoints2[matches[:, 1], :2]


def magsac(pair: Pair, matches: np.ndarray, model: str = "homography", threshold: float = 3) -> np.ndarray:
    """The mask of inliers. Three pixels is OpenCV's default."""
    fit = cv2.findHomography if model == "homography" else cv2.findFundamentalMat
    mask = fit(*ends(pair, matches), cv2.USAC_MAGSAC, threshold, confidence=0.999, maxIters=10_000)[1]
    return np.zeros(len(matches), bool) if mask is None else mask.ravel() > 0


def f1(pair: Pair, matches: np.ndarray, mask: np.ndarray) -> float:
    errors = pair.errors(matches)
    right = errors < RADIUS
    return 2 * np.sum(mask & right) / (np.sum(mask & np.isfinite(errors)) + right.sum())


def blurred_pair(name: str, motion: Motion, blur: float) -> Pair:
    """SIFT keypoints, where the first image is also blurred by a Gaussian of so many pixels."""
    image = picture(name)
    first, first_descriptors = detect(warp(cv2.GaussianBlur(image, (0, 0), blur), motion), "SIFT")
    second, second_descriptors = detect(image, "SIFT")
    return Pair(first, second, first_descriptors, second_descriptors, motion(first[:, :2], centre_of(image)))


def adalam(pair: Pair) -> np.ndarray:
    """Kornia's AdaLAM, with the keypoints' sizes and angles. A keypoint that it uses twice counts once."""
    import torch
    from kornia.feature.adalam import AdalamFilter

    torch.manual_seed(0)
    k1, k2, d1, d2 = (torch.tensor(np.float32(array)) for array in pair[:4])
    frames = {"o1": k1[:, 3], "o2": k2[:, 3], "s1": k1[:, 2], "s2": k2[:, 2]}
    matches = AdalamFilter().match_and_filter(k1[:, :2], k2[:, :2], d1, d2, **frames).numpy().reshape(-1, 2)
    return matches[np.unique(matches[:, 1], return_index=True)[1]]
