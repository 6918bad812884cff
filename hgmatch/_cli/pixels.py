"""Read an image with all its bits. Pillow alone cuts colour to 8 bits, and opens only some kinds of TIFF."""

import logging
import os
import re
import struct
import zlib
from typing import Any

import numpy as np

from .._support.types import Floats

LUMA = 0.299, 0.587, 0.114  # as Pillow converts colour to grey
# Tolerance: the share of pixels at either end that do not count for the contrast, such as hot and dead ones.
EXTREMES = 0.001
# Tolerance: the top value, in units of the contrast. A star keeps its shape, and a filler value does not ring far.
BRIGHTEST = 100.0
ORIENTATION = 0x0112  # the tag

_TIFF = rb"II[*+]\0|MM\0[*+]"
_SIGNATURE = re.compile(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}|RIFF.{4}WEBP|P[56]\s+[\d#]|" + _TIFF, re.DOTALL)
_DAMAGE = OSError, ValueError, SyntaxError, TypeError, EOFError, LookupError, ArithmeticError, struct.error, zlib.error


def is_image(path: str) -> bool:
    if os.path.exists(path) and not os.path.isfile(path):  # looking into a pipe would use it up
        return False
    return bool(_SIGNATURE.match(_head(path)))


def read_image(path: str) -> Any:
    """A Pillow image, upright as a viewer shows it: in colour, or `stretched` grey if it has more than 8 bits."""
    from PIL import Image

    try:
        return _read_tiff(path) if re.match(_TIFF, _head(path)) else _read_page(path, 0)
    except (*_DAMAGE, Image.DecompressionBombError) as error:
        raise ValueError(f"{path}: the image cannot be read: {str(error).rstrip('.')}.") from None


def stretched(grey: Floats) -> Floats:
    """With all but the extreme pixels from 0 to 1, so that a dim image is like a bright one."""
    finite = grey[np.isfinite(grey)]
    low, high = np.quantile(finite, [EXTREMES, 1 - EXTREMES]) if finite.size else (0, 1)
    if low == high:  # a few marks on a plain ground
        low, high = finite.min(), finite.max()
    with np.errstate(over="ignore"):
        scaled = np.nan_to_num((grey - low) / (high - low or 1), posinf=1, neginf=0)
    return scaled.clip(-BRIGHTEST, BRIGHTEST).astype(np.float32)


def _head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(12)


def _read_tiff(path: str) -> Any:
    """Its largest page; smaller ones are thumbnails, or the levels of a pyramid."""
    import tifffile  # comes with scikit-image
    from PIL import Image

    logging.getLogger("tifffile").addHandler(logging.NullHandler())  # damage is reported in one line, by us
    with tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in file.pages]
        areas = [page.imagelength * page.imagewidth for page in pages]
        if not areas:
            raise ValueError("it has no page")
        page = pages[number := areas.index(max(areas))]
        if areas.count(max(areas)) > 1 or page.imagedepth > 1:
            raise ValueError("it is a stack; save one page of it")
        if max(areas) * page.samplesperpixel > 8 * (Image.MAX_IMAGE_PIXELS or np.inf):  # Pillow's limit, in colour
            raise ValueError(f"{max(areas):,} pixels are too many")
        is_plain = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)
        can_decode = page.compression in tifffile.TIFF.DECOMPRESSORS and page.predictor in (1, 2)
        if not (is_plain and can_decode and page.bitspersample in (8, 16, 32, 64)):
            return _read_page(path, number)
        try:
            values = page.asarray()
        except ImportError:  # of an optional codec
            return _read_page(path, number)
        if "S" in page.axes:
            values = np.moveaxis(values, page.axes.index("S"), -1)
            values = values[..., :3] if page.photometric == tifffile.PHOTOMETRIC.RGB else values[..., 0]
        return _upright(values, page.tags.valueof(ORIENTATION, 1))


def _read_page(path: str, number: int) -> Any:
    from PIL import Image, ImageOps

    with Image.open(path) as image:
        image.seek(number)
        tile: Any = image.tile[0] if image.tile else (None, None, 0, "")
        codec, _, offset, arguments = tile
        if codec == "ppm" and image.mode == "RGB" and arguments[-1] > 255:
            values = np.fromfile(path, ">u2", 3 * image.width * image.height, offset=offset)
            return _upright(values.reshape(image.height, image.width, 3), 1)
        layout = str(arguments if isinstance(arguments, str) or not arguments else arguments[0])
        upright = ImageOps.exif_transpose(image)
    if upright.mode[0] in "IF":
        values = np.asarray(upright)
        return _upright(values.view(np.uint32) if re.fullmatch("I;32[BLN]?", layout) else values, 1)
    if not re.fullmatch("(RGB[AX]?|LA);16[BLN]", layout):
        return upright.convert("RGB")
    return _upright(256 * np.asarray(upright)[..., :3].astype(np.uint16) + _low_bytes(path, number, layout), 1)


def _low_bytes(path: str, number: int, layout: str) -> np.ndarray:
    """Pillow keeps the high byte of 16-bit colour, and so the low one if it is told the other byte order."""
    from PIL import Image, ImageOps

    is_grey, is_big = layout.startswith("LA"), layout[-1] == "B" or (layout[-1] == "N" and not np.little_endian)
    other = "RGBA" if is_grey else layout[:-1] + "BL"[is_big]
    with Image.open(path) as image:
        image.seek(number)
        tiles: list[Any] = []
        for tile in image.tile:
            parts = *tile[:3], other if isinstance(tile[3], str) else (other, *(tile[3] or ())[1:])
            tiles.append(getattr(tile, "_make", tuple)(parts))  # a named tuple from Pillow 11 on
        image.tile = tiles
        values = np.asarray(ImageOps.exif_transpose(image))
    return values[..., 1:2] if is_grey else values[..., :3]


def _upright(values: np.ndarray, orientation: int) -> Any:
    from PIL import Image, ImageOps

    if values.dtype == np.uint8:
        image = Image.fromarray(values).convert("RGB")
    else:
        image = Image.fromarray(stretched(values @ np.array(LUMA) if values.ndim == 3 else values.astype(float)))
    image.getexif()[ORIENTATION] = int(orientation)
    return ImageOps.exif_transpose(image)
