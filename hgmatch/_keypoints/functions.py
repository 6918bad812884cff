"""The plain functions for keypoints of images and scans."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._candidates.putative import may_match
from .._candidates.whitening import adapted, is_embedding
from .._driver import match_listed
from .._inputs.checks import check_flag
from .._inputs.layout import Keypoints
from .._inputs.settings import PARAMETERS, Settings, settings_from
from .._refine.piecewise.local_odds import SURE
from .._support.types import Floats, Ints, Mask
from .inputs import read_descriptors, read_keypoints

TRIANGLE = 3  # the fewest keypoints that have a shape


def match_keypoints(
    keypoints1: Any,
    keypoints2: Any,
    descriptors1: ArrayLike | None,
    descriptors2: ArrayLike | None,
    *,
    scales: tuple[ArrayLike, ArrayLike] | None = None,
    orientations: tuple[ArrayLike, ArrayLike] | None = None,
    metric: str = "auto",
    n_candidates: int = 10,
    min_confidence: float = 0.5,
    return_confidence: bool = False,
    **params: Any,
) -> Any:
    """Match the keypoints of two images by their descriptors and their local geometry.

    It takes the place of a nearest-neighbour search, a ratio test and RANSAC, and needs no model of the scene.

    Parameters
    ----------
    keypoints1, keypoints2 : sequence of cv2.KeyPoint, or array-like with a row for each keypoint
        Two columns are positions, as (x, y) or as (row, column) in both images, and three are points in space. Four are
        OpenCV's x, y, size and angle in degrees. Shapes (n, 6) and (n, 2, 3) are COLMAP's and Kornia's affine frames.
        Any array may be a CPU tensor, and may have a leading batch axis of length 1. If both are `Points` with labels,
        only equal labels match.
    descriptors1, descriptors2 : array-like of shape (n, width), or None
        One row per keypoint, also as a ``cv2.UMat`` or as pycolmap's descriptors.
        None, which OpenCV gives for a blank image, leads to an empty result.
    scales, orientations : pair of array-like of shape (n,), optional
        The keypoints' sizes, and their angles in radians, in each image, as scikit-image's detectors return them.
        Sizes and angles are used only if the most distinctive matches agree with them.
    metric : {"auto", "euclidean", "cosine", "hamming", "hamming2"}, default="auto"
        The distance between descriptors. "auto" is Hamming for booleans and for ``uint8`` of at most 64 columns
        (ORB, BRISK, AKAZE), and Euclidean otherwise (SIFT, whether ``uint8`` or float). "hamming2" is for ORB with a
        ``WTA_K`` of 3 or 4. Under "auto", learned descriptors (signed vectors of one length) are whitened on the pair.
    n_candidates : int, default=10
        A keypoint's partner is one of this many nearest descriptors. From 10 on, the image with fewer keypoints may be
        the one that searches, so that swapping the images gives the same matches.
    min_confidence : float, default=0.5
        Matches below it are left out.
    return_confidence : bool, default=False
        Whether to return the confidences too.
    **params
        Others of `HypergraphMatcher`, such as ``deformation``, ``max_parts``, ``max_shift`` and ``one_to_one``.
        ``deformation="epipolar"`` is for two views of a rigid scene.

    Returns
    -------
    matches : ndarray of shape (k, 2)
        Rows of the first and of the second keypoints, ascending in the first. No keypoint is used twice, unless
        ``one_to_one=False``. Empty if the images are unrelated, or one has fewer than three keypoints.
    confidence : ndarray of shape (k,)
        The probability that each match joins the same place in both images. Only with ``return_confidence``.

    See Also
    --------
    filter_matches : For matches that were made elsewhere.
    hgmatch.opencv.match : The same, as a list of ``cv2.DMatch``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> points, descriptors = rng.uniform(0, 500, (100, 2)), rng.normal(size=(100, 32))
    >>> match_keypoints(points, 2 * points[::-1], descriptors, descriptors[::-1])[:2]
    array([[ 0, 99],
           [ 1, 98]])
    """
    settings = _settings(params, metric=metric, n_candidates=n_candidates, min_confidence=min_confidence)
    check_flag(return_confidence, "return_confidence")
    keypoints = read_keypoints((keypoints1, keypoints2), "keypoints", scales, orientations)
    _check_dimensions(keypoints, settings)
    descriptors = read_descriptors((descriptors1, descriptors2), keypoints, metric)
    matches: Ints = np.empty((0, 2), np.intp)
    confidence: Floats = np.empty(0)
    if min(map(len, descriptors)) >= TRIANGLE:
        matches, confidence = _match_described(keypoints, descriptors, settings)
        kept = confidence >= min_confidence
        matches, confidence = matches[kept], confidence[kept]
    return (matches, confidence) if return_confidence else matches


def filter_matches(
    points1: Any,
    points2: Any,
    *,
    scales: tuple[ArrayLike, ArrayLike] | None = None,
    orientations: tuple[ArrayLike, ArrayLike] | None = None,
    min_confidence: float = 0.5,
    return_confidence: bool = False,
    **params: Any,
) -> Any:
    """Separate putative matches into inliers and outliers, by their local geometry.

    It takes the place of RANSAC, and needs neither a model of the scene nor a ratio test before it.

    Parameters
    ----------
    points1, points2 : sequence of cv2.KeyPoint, or array-like with a row for each match
        Row i of each is one end of match i. They take the forms of `match_keypoints`, and OpenCV's (n, 1, 2).
        If both are `Points` with labels, a match between different labels is rejected.
    scales, orientations : pair of array-like of shape (n,), optional
        The sizes, and the angles in radians, at each end of the matches.
    min_confidence : float, default=0.5
        Matches below it are rejected.
    return_confidence : bool, default=False
        Whether to return the confidences too.
    **params
        Others of `HypergraphMatcher`, such as ``deformation``, ``max_parts``, ``noise`` and ``one_to_one``.

    Returns
    -------
    mask : ndarray of bool, shape (n,)
        The matches to keep. Of those that share a keypoint, at most one is kept, unless ``one_to_one=False``. Bare
        positions do not tell apart the keypoints that SIFT puts at one place, so without sizes or angles, rows that are
        equal at both ends count as one match and are kept or rejected together.
    confidence : ndarray of shape (n,)
        The probability that each match is correct. Only with ``return_confidence``.

    Examples
    --------
    >>> points = np.random.default_rng(0).uniform(0, 500, (100, 2))
    >>> moved = points + 20 * np.sin(points[:, ::-1] / 150)
    >>> moved[:3] = [[10, 20], [400, 30], [250, 250]]
    >>> np.flatnonzero(~filter_matches(points, moved))
    array([0, 1, 2])
    """
    settings = _settings(params, min_confidence=min_confidence)
    check_flag(return_confidence, "return_confidence")
    first, second = read_keypoints((points1, points2), "points", scales, orientations)
    if len(first.xy) != len(second.xy):
        raise ValueError(
            f"points1 and points2 must have one row per match each, but their lengths are {len(first.xy)} and "
            f"{len(second.xy)}."
        )
    _check_dimensions((first, second), settings)
    mask: Mask = np.zeros(len(first.xy), bool)
    confidence: Floats = np.zeros(len(first.xy))
    (source, sources), (target, targets) = _distinct(first), _distinct(second)
    pairs = np.column_stack([sources, targets])
    allowed = pairs if first.kinds is None else pairs[may_match(first.kinds, second.kinds)]
    if min(len(source.xy), len(target.xy), len(allowed)) >= TRIANGLE:
        candidates, outcome = match_listed((source, target), settings, pairs=allowed)
        numbers = _numbers(candidates.rows(np.arange(len(candidates))), pairs)
        mask, confidence = np.isin(numbers, outcome.chosen), np.r_[outcome.confidence, 0][numbers]
        if not settings.one_to_one:
            mask = numbers >= 0
        elif any(cue is not None for cue in (first.sizes, first.angles, second.sizes, second.angles)):
            mask &= np.isin(np.arange(len(mask)), np.unique(numbers, return_index=True)[1])
        # A match that lost a keypoint to another is correct only if that one is wrong.
        taken = np.maximum(*(np.bincount(ends, confidence * mask)[ends] for ends in (sources, targets)))
        confidence = np.where(mask, confidence, confidence * np.maximum(1 - taken, 0))
        mask &= confidence >= min_confidence
    return (mask, confidence) if return_confidence else mask


def check_pairwise(n_jobs: int | None, verbose: int, params: dict[str, Any]) -> None:
    """Check the arguments of a function that calls `match_keypoints` on many pairs, before it starts any work."""
    named = {name: params[name] for name in ("metric", "n_candidates") if name in params}
    _settings(params, n_jobs=n_jobs, verbose=verbose, **named).check_dimensions(2)


def _match_described(
    keypoints: tuple[Keypoints, Keypoints], descriptors: tuple[Any, Any], settings: Settings
) -> tuple[Ints, Floats]:
    """Each keypoint's best match, (k, 2), however unlikely, and its confidence.

    Embeddings of which most correct matches fail the ratio test are matched again, in a metric fitted to those.
    """
    matches, confidence, prior = _best_matches(keypoints, descriptors, settings)
    if not (settings.refine and settings.metric == "auto" and all(map(is_embedding, descriptors))):
        return matches, confidence
    sure = confidence > SURE
    if np.count_nonzero(sure) < descriptors[0].shape[1] or np.median(prior[sure]) > 0.5:
        return matches, confidence
    again, higher, _ = _best_matches(
        keypoints, adapted(*descriptors, matches[sure]), replace(settings, metric="euclidean")
    )
    # That metric was fitted to these very images, so it may not raise a confidence above the anchors' threshold.
    before = np.r_[confidence, 0][_numbers(matches, again)]
    return again, np.minimum(higher, np.maximum(before, SURE))


def _best_matches(
    keypoints: tuple[Keypoints, Keypoints], descriptors: tuple[Any, Any], settings: Settings
) -> tuple[Ints, Floats, Floats]:
    """The chosen rows, ascending in the first set, with their confidence and their prior."""
    candidates, outcome = match_listed(keypoints, settings, descriptors=descriptors)
    chosen = outcome.chosen[np.argsort(candidates.rows(outcome.chosen)[:, 0])]
    return candidates.rows(chosen), outcome.confidence[chosen], candidates.prior[chosen]


def _settings(params: dict[str, Any], **named: Any) -> Settings:
    return settings_from(params | named, PARAMETERS - {"n_coords", "metric", "n_candidates"} | set(named))


def _check_dimensions(keypoints: tuple[Keypoints, Keypoints], settings: Settings) -> None:
    if all(len(side.xy) for side in keypoints):
        settings.check_dimensions(keypoints[0].xy.shape[1])


def _numbers(candidates: Ints, pairs: Ints) -> Ints:
    """The row of ``candidates``, (k, 2), that each of ``pairs`` equals, or -1."""
    both = np.r_[candidates, pairs]
    distinct, places = np.unique(both @ [both.max(initial=0) + 1, 1], return_inverse=True)
    numbers = np.full(len(distinct), -1)
    numbers[places[: len(candidates)]] = np.arange(len(candidates))
    return numbers[places[len(candidates) :]]


def _distinct(keypoints: Keypoints) -> tuple[Keypoints, Ints]:
    """The different keypoints, and which of them each row is."""
    columns: dict[str, Any] = {name: own for name, own in keypoints._asdict().items() if isinstance(own, np.ndarray)}
    table = np.column_stack(list(columns.values()))
    _, rows, numbers = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return keypoints._replace(**{name: column[rows] for name, column in columns.items()}), numbers.ravel()
