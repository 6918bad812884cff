"""Two images, matched through scikit-image's SIFT keypoints."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._keypoints.functions import match_keypoints
from .._support.types import Floats, Ints

WORKING_PIXELS = 1_500_000  # SIFT's time and memory follow the area, and this is enough for thousands of keypoints
MIN_SIDE = 16  # below it, SIFT has no room for a descriptor

_SIGNATURE = re.compile(rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a|BM.{4}\0{4}|RIFF.{4}WEBP|P[56]\n", re.DOTALL)


@dataclass
class Keypoints:
    shown: np.ndarray  # the picture at the size that was searched
    shown_xy: Floats
    xy: Floats  # in the pixels of the file
    descriptors: np.ndarray
    scales: Floats
    orientations: Floats


def is_image(path: str) -> bool:
    if os.path.exists(path) and not os.path.isfile(path):  # looking into a pipe would use it up
        return False
    with open(path, "rb") as file:
        return bool(_SIGNATURE.match(file.read(12)))


def read_image(path: str) -> Any:
    """A Pillow image, upright as a viewer shows it: in colour, or grey from 0 to 1 if it has more than 8 bits."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as stored:
            if stored.format == "TIFF" and getattr(stored, "n_frames", 1) > 1:
                raise ValueError("it is a stack; save one page of it")
            image = ImageOps.exif_transpose(stored)
            if image.mode[0] not in "IF":
                return image.convert("RGB")
            grey = np.asarray(image, dtype=np.float32)
    except (OSError, ValueError, SyntaxError, TypeError, EOFError, Image.DecompressionBombError) as error:
        raise ValueError(f"{path}: the image cannot be read: {str(error).rstrip('.')}.") from None
    finite = grey[np.isfinite(grey)]
    low, high = np.quantile(finite, [0.001, 0.999]) if finite.size else (0, 1)  # not the extremes: hot pixels
    return Image.fromarray(np.nan_to_num((grey - low) / (high - low or 1)).clip(0, 1).astype(np.float32))


def find_keypoints(image: Any) -> Keypoints:
    from skimage.feature import SIFT

    size = np.array(image.size)
    shrunk = np.maximum(1, size * min(1, (WORKING_PIXELS / size.prod()) ** 0.5)).astype(int)
    image = image.resize(tuple(shrunk.tolist()))
    grey = np.asarray(image.convert("F")) / (1 if image.mode == "F" else 255)
    no_points, no_values = np.empty((0, 2)), np.empty(0)
    nothing = Keypoints(np.asarray(image), no_points, no_points, np.empty((0, 128), np.uint8), no_values, no_values)
    if shrunk.min() < MIN_SIDE:
        return nothing
    sift = SIFT(upsampling=2 if 4 * grey.size <= WORKING_PIXELS else 1)
    try:
        sift.detect_and_extract(grey)
    except RuntimeError:  # its way to say that there are none
        return nothing
    shown_xy = sift.positions[:, ::-1].astype(float)
    xy = (shown_xy + 0.5) * size / shrunk - 0.5
    return Keypoints(nothing.shown, shown_xy, xy, sift.descriptors, sift.sigmas, sift.orientations)


def match(first: Keypoints, second: Keypoints, **parameters: Any) -> tuple[Ints, Floats]:
    return match_keypoints(
        first.shown_xy[:, ::-1],  # rows and columns, to go with scikit-image's orientations
        second.shown_xy[:, ::-1],
        first.descriptors,
        second.descriptors,
        scales=(first.scales, second.scales),
        orientations=(first.orientations, second.orientations),
        return_confidence=True,
        **parameters,
    )
