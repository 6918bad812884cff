"""Feature matching in OpenCV's own types."""

from typing import Any

from numpy.typing import ArrayLike

from ._candidates.descriptors import paired_distances
from ._inputs.checks import check_flag
from ._keypoints.functions import match_keypoints
from ._keypoints.inputs import descriptor_table
from ._support.extras import require

__all__ = ["match"]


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
    kp1, des1, kp2, des2 : sequence of cv2.KeyPoint, and ndarray or None
        The keypoints and descriptors of the query image and of the train image.
    metric : {"auto", "euclidean", "cosine", "hamming", "hamming2"}, default="auto"
        The distance between descriptors. "auto" is Hamming for ``uint8`` of at most 64 columns (ORB, BRISK, AKAZE)
        and Euclidean for SIFT. "hamming2" is ``NORM_HAMMING2``, for ORB with a ``WTA_K`` of 3 or 4. "auto" tells those
        descriptors by how their matches differ, and gives that ``distance`` too.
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
        The probability that each match is right. Only with ``return_confidence``.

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
