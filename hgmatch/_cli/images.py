"""Two images, matched through scikit-image's SIFT keypoints."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.checks import check_integer
from .._keypoints.functions import match_keypoints
from .._support.types import Floats, Ints
from .pixels import is_image, read_image, stretched

__all__ = ["Keypoints", "find_keypoints", "is_image", "match", "read_image"]

# Budget: SIFT's time and memory follow the area, and this is enough for thousands of keypoints.
WORKING_PIXELS = 1_500_000
# Budget: the most by which an image is enlarged, as in Lowe (2004). It finds four times as many keypoints.
ENLARGEMENT = 2.0
# Prior: the blur of an image in pixels, as SIFT assumes.
CAMERA_BLUR = 0.5
# Tolerance: in an image with a shorter side, SIFT has no room for a descriptor.
MIN_SIDE = 16


@dataclass
class Keypoints:
    shown: np.ndarray  # the image, shrunk if it is large
    shown_xy: Floats
    xy: Floats  # in the pixels of the file
    descriptors: np.ndarray
    scales: Floats
    orientations: Floats


def find_keypoints(image: Any, max_keypoints: int | None = None) -> Keypoints:
    """SIFT's keypoints. Of more than ``max_keypoints``, the largest are kept: they survive a change of view best."""
    from PIL import Image
    from skimage.feature import SIFT

    if max_keypoints is not None:
        check_integer(max_keypoints, "max_keypoints", 1)
    size = np.array(image.size)
    zoom = min(ENLARGEMENT, (WORKING_PIXELS / size.prod()) ** 0.5)
    shown_size, searched_size = (np.maximum(1, size * factor).astype(int) for factor in (min(zoom, 1), zoom))
    shown = np.asarray(image.resize(tuple(shown_size.tolist())))
    shown = shown.clip(0, 1) if image.mode == "F" else shown
    no_points, no_values = np.empty((0, 2)), np.empty(0)
    nothing = Keypoints(shown, no_points, no_points, np.empty((0, 128), np.uint8), no_values, no_values)
    if shown_size.min() < MIN_SIDE:
        return nothing
    # SIFT's own enlargement has whole factors only, and shifts the positions by a quarter of a pixel.
    grey = image.convert("F").resize(tuple(searched_size.tolist()), Image.Resampling.BILINEAR)
    sift = SIFT(upsampling=1, sigma_in=CAMERA_BLUR * max(zoom, 1))
    try:
        sift.detect_and_extract(stretched(np.asarray(grey)))
    except RuntimeError:  # its way to say that there are none
        return nothing
    kept = np.sort(np.argsort(-sift.sigmas, kind="stable")[:max_keypoints])
    shares = (sift.positions[kept, ::-1].astype(float) + 0.5) / searched_size
    cues = sift.descriptors[kept], sift.sigmas[kept] / zoom, sift.orientations[kept]
    return Keypoints(shown, shares * shown_size - 0.5, shares * size - 0.5, *cues)


def match(first: Keypoints, second: Keypoints, **parameters: Any) -> tuple[Ints, Floats]:
    """``parameters`` are those of `match_keypoints`, with lengths in the pixels of the files."""
    return match_keypoints(
        first.xy,
        second.xy,
        first.descriptors,
        second.descriptors,
        scales=(first.scales, second.scales),
        orientations=(first.orientations, second.orientations),
        return_confidence=True,
        **parameters,
    )
