"""The work on one pair of images: match, verify with COLMAP's own RANSAC, and find the relative rotation."""

from copy import copy
from typing import Any

import numpy as np

from .._keypoints.functions import match_keypoints
from .._support.naming import naming
from .._support.types import Floats, Ints
from ._cycles import Edge, rotation_angle
from ._database import View

SURE_MATCH = 0.9  # Prior: the confidence from which a match is confident; repeated structure seldom reaches it
# Tolerance: degrees. A homography has two poses, which differ by about the parallax. Where they differ by more than
# this, one of them puts points behind a camera, and COLMAP finds the other.
PLANAR_ERROR = 20.0
GUESSED_FOCAL_ERROR = 0.33  # Prior: the share by which a rotation is off if a focal length is only guessed


def match_and_verify(first: View, second: View, matches: Ints | None, params: dict[str, Any]) -> tuple[Ints, Any]:
    """The (k, 2) matches, unless they are given, and their ``pycolmap.TwoViewGeometry``."""
    import pycolmap

    with naming(f"{first.name} against {second.name}"):
        if matches is None:
            features = first.keypoints, second.keypoints, first.descriptors, second.descriptors
            matches = sure_first(*match_keypoints(*features, return_confidence=True, **params))
        elif (matches >= [len(first.keypoints), len(second.keypoints)]).any():
            raise ValueError("the stored matches name keypoints that the database does not have.")
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.random_seed = 0
    if len(matches) < options.min_num_inliers:
        return matches, pycolmap.TwoViewGeometry()
    geometry = pycolmap.estimate_two_view_geometry(*_cameras_and_points(first, second), matches, options)
    if len(geometry.inlier_matches) < options.min_num_inliers:
        return matches, pycolmap.TwoViewGeometry()
    return matches, geometry


def as_edge(pair: tuple[int, int], first: View, second: View, geometry: Any) -> Edge | None:
    """A verified pair with its relative rotation. None if the geometry gives no rotation."""
    import pycolmap

    inliers = geometry.inlier_matches
    if not len(inliers) or (inliers >= [len(first.keypoints), len(second.keypoints)]).any():
        return None
    if geometry.E is None and geometry.F is None and geometry.H is None:  # imported, with its inliers alone
        return None
    posed = copy(geometry)
    if not pycolmap.estimate_two_view_geometry_pose(*_cameras_and_points(first, second), posed):
        return None
    rotation = posed.cam2_from_cam1.rotation.matrix()
    if not np.isfinite(rotation).all():
        return None
    slack = 0.0
    if posed.config == pycolmap.TwoViewGeometryConfiguration.PLANAR:
        slack += min(np.degrees(posed.tri_angle), PLANAR_ERROR)
    if not (first.camera.has_prior_focal_length and second.camera.has_prior_focal_length):
        slack += GUESSED_FOCAL_ERROR * rotation_angle(rotation)
    return Edge(*pair, rotation, slack, count_sure(inliers), len(inliers))


def sure_first(matches: Ints, confidence: Floats) -> Ints:
    """Ascending matches, reordered so that the confident ones ascend and the others then descend.

    A database has no place for confidences, and COLMAP does not mind the order. So a resumed run can still tell how
    many matches were confident.
    """
    is_sure = confidence >= SURE_MATCH
    return np.concatenate([matches[is_sure], matches[~is_sure][::-1]]).astype(np.uint32)


def count_sure(matches: Ints) -> int:
    """The number of confident matches in the order of `sure_first`, to within one. Another matcher's all count."""
    rows = matches[:, 0].astype(np.int64)
    peak = int(np.argmax(rows))
    if (np.diff(rows[: peak + 1]) > 0).all() and (np.diff(rows[peak:]) < 0).all():
        return peak + 1
    return len(rows)


def _cameras_and_points(first: View, second: View) -> tuple[Any, Floats, Any, Floats]:
    return first.camera, first.keypoints[:, :2].astype(float), second.camera, second.keypoints[:, :2].astype(float)
