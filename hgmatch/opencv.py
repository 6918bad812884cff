"""Feature matching in OpenCV's own types."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._candidates.descriptors import paired_distances
from ._inputs.checks import check_flag
from ._keypoints.functions import check_pairwise, match_keypoints
from ._keypoints.inputs import descriptor_table
from ._support.extras import require
from ._support.types import Floats, Ints

__all__ = ["match", "match_images"]

INLIER_PIXELS = 3.0  # Tolerance: from the homography, as in OpenCV's own matcher
FEWEST_MATCHES = 6  # Prior: from which OpenCV's own matcher fits a homography


def match(
    kp1: Any,
    des1: ArrayLike | None,
    kp2: Any,
    des2: ArrayLike | None,
    *,
    metric: str = "auto",
    return_confidence: bool = False,
    **params: Any,
) -> Any:
    """Match two results of ``detectAndCompute``, in place of ``knnMatch``, a ratio test and RANSAC.

    Parameters
    ----------
    kp1, des1, kp2, des2 : sequence of cv2.KeyPoint, and ndarray, cv2.UMat or None
        The keypoints and descriptors of the query image and of the train image.
    metric : {"auto", "euclidean", "cosine", "hamming", "hamming2"}, default="auto"
        The distance between descriptors. "auto" is Hamming for ``uint8`` of at most 64 columns (ORB, BRISK, AKAZE)
        and Euclidean for SIFT. "hamming2" is ``NORM_HAMMING2``, for ORB with a ``WTA_K`` of 3 or 4. "auto" recognises
        those by how their matches differ, and gives that ``distance`` too.
    return_confidence : bool, default=False
        Whether to return the confidences too.
    **params
        Others of `hgmatch.match_keypoints`.

    Returns
    -------
    matches : list of cv2.DMatch
        For ``drawMatches`` and ``findHomography``, ascending in ``queryIdx``. ``distance`` is that between the
        descriptors. No keypoint is used twice, unless ``one_to_one=False``.
    confidence : ndarray of shape (len(matches),)
        The probability that each match is correct. Only with ``return_confidence``.

    Examples
    --------
    >>> import cv2, skimage.data
    >>> image, sift = skimage.data.camera(), cv2.SIFT_create()
    >>> matches = match(*sift.detectAndCompute(image, None), *sift.detectAndCompute(image[::-1, ::-1], None))
    >>> len(matches) > 500
    True
    """
    require("hgmatch.opencv.match", "opencv")
    import cv2

    check_flag(return_confidence, "return_confidence")
    pairs, confidence = match_keypoints(kp1, kp2, des1, des2, metric=metric, return_confidence=True, **params)
    matches = []
    if len(pairs):
        first, second = (descriptor_table(des, name) for des, name in ((des1, "des1"), (des2, "des2")))
        distances = paired_distances(first[pairs[:, 0]], second[pairs[:, 1]], metric)
        matches = [cv2.DMatch(i, j, 0, gap) for (i, j), gap in zip(pairs.tolist(), distances.tolist(), strict=True)]
    return (matches, confidence) if return_confidence else matches


def match_images(
    features: Sequence[Any],
    mask: Any = None,
    *,
    deformation: str = "projective",
    n_jobs: int | None = None,
    verbose: int = 0,
    **params: Any,
) -> tuple[Any, ...]:
    """Match every two images of a panorama, in place of ``cv2.detail.BestOf2NearestMatcher().apply2``.

    Parameters
    ----------
    features : sequence of cv2.detail.ImageFeatures
        From ``cv2.detail.computeImageFeatures2``, one for each of n images.
    mask : array-like or cv2.UMat of shape (n, n), optional
        As in OpenCV, images i < j are matched only where ``mask[i, j]`` is not zero.
    deformation : str, default="projective"
        A camera that only rotates relates its images by homographies.
    n_jobs : int, optional
        Pairs that are matched at once, through joblib. -1 uses all cores.
    verbose : int, default=0
        Whether to show a progress bar.
    **params
        Others of `hgmatch.match_keypoints`.

    Returns
    -------
    tuple of cv2.detail.MatchesInfo
        Entry ``i * n + j`` has the matches from image i to image j, and their homography ``H`` about the images'
        centres. ``confidence`` is OpenCV's, inliers / (8 + 0.3 matches), so its usual thresholds apply. Unlike OpenCV,
        this keeps pairs that are nearly the same image.
    """
    require("hgmatch.opencv.match_images", "opencv")
    import cv2

    from ._pairs import map_pairs

    params = params | {"deformation": deformation}
    check_pairwise(n_jobs, verbose, params)
    if not np.iterable(features):
        raise TypeError(f"features must be a sequence of cv2.detail.ImageFeatures, not a {type(features).__name__}.")
    features = list(features)
    images = [_read_image(entry, number) for number, entry in enumerate(features)]
    n = len(images)
    wanted = np.ones((n, n)) if mask is None else descriptor_table(mask, "mask")
    if not wanted.size:  # OpenCV's way to give no mask
        wanted = np.ones((n, n))
    if wanted.shape != (n, n):
        raise ValueError(f"mask must have shape ({n}, {n}), with a row for each image, not {wanted.shape}.")
    if not n:
        return ()
    pairs = [(i, j) for i, j in combinations(range(n), 2) if wanted[i, j]]
    sides = [(images[i], images[j]) for i, j in pairs]
    results = map_pairs(_match_two, sides, [params] * len(pairs), n_jobs=n_jobs, verbose=verbose) if pairs else []
    # OpenCV crashes on a MatchesInfo that Python has constructed, so its own matcher provides blank ones.
    table = cv2.detail.BestOf2NearestMatcher().apply2(features, cv2.UMat(np.zeros((n, n), np.uint8)))
    for (i, j), (matches, distances) in zip(pairs, results, strict=True):
        homography, inliers = _homography(images[i], images[j], matches)
        inverse = None if homography is None else np.linalg.inv(homography)
        _fill(table[i * n + j], (i, j), matches, distances, homography, inliers)
        _fill(table[j * n + i], (j, i), matches[:, ::-1], distances, inverse, inliers)
    return tuple(table)


class _Image(NamedTuple):
    """``cv2.detail.ImageFeatures`` as arrays, which can be sent to a worker."""

    keypoints: Floats  # (k, 4): x, y, size and angle
    descriptors: NDArray[Any]
    centre: Floats  # (2,), in pixels


def _read_image(features: Any, number: int) -> _Image:
    import cv2

    if not isinstance(features, cv2.detail.ImageFeatures):
        raise TypeError(f"features[{number}] must be a cv2.detail.ImageFeatures, not a {type(features).__name__}.")
    keypoints = np.array([(*point.pt, point.size, point.angle) for point in features.getKeypoints()]).reshape(-1, 4)
    descriptors = descriptor_table(features.descriptors, f"features[{number}].descriptors")
    return _Image(keypoints, descriptors, np.divide(features.img_size, 2))


def _match_two(first: _Image, second: _Image, params: dict[str, Any]) -> tuple[Ints, Floats]:
    """The (k, 2) matches, and the distances between their descriptors."""
    matches = match_keypoints(first.keypoints, second.keypoints, first.descriptors, second.descriptors, **params)
    if not len(matches):
        return matches, np.empty(0)
    ends = first.descriptors[matches[:, 0]], second.descriptors[matches[:, 1]]
    return matches, paired_distances(*ends, params.get("metric", "auto"))


def _homography(first: _Image, second: _Image, matches: Ints) -> tuple[Floats | None, NDArray[np.uint8]]:
    """The homography about the images' centres, if there is one, and which matches fit it."""
    import cv2

    if len(matches) >= FEWEST_MATCHES:
        starts = first.keypoints[matches[:, 0], :2] - first.centre
        ends = second.keypoints[matches[:, 1], :2] - second.centre
        homography, inliers = cv2.findHomography(starts, ends, cv2.RANSAC, INLIER_PIXELS)
        if homography is not None and abs(np.linalg.det(homography)) > np.finfo(float).eps:
            return np.asarray(homography, float), np.asarray(inliers, np.uint8).ravel()
    return None, np.zeros(len(matches), np.uint8)


def _fill(
    info: Any, pair: tuple[int, int], matches: Ints, distances: Floats, homography: Floats | None, inliers: NDArray[Any]
) -> None:
    """Write one direction of a pair into a blank ``cv2.detail.MatchesInfo``."""
    import cv2

    info.src_img_idx, info.dst_img_idx = pair
    info.matches = [cv2.DMatch(i, j, 0, gap) for (i, j), gap in zip(matches.tolist(), distances.tolist(), strict=True)]
    info.inliers_mask = inliers
    if homography is not None:
        info.H = homography
        info.num_inliers = int(inliers.sum())
        info.confidence = info.num_inliers / (8 + 0.3 * len(matches))  # Brown and Lowe (2007), as OpenCV has it
