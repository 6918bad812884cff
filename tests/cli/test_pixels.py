"""Pictures as other programs save them, and the keypoints that are found in them."""

import struct
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hgmatch._cli import images, pixels

data = pytest.importorskip("skimage.data")
Image = pytest.importorskip("PIL.Image")
tifffile = pytest.importorskip("tifffile")

FACE = data.astronaut()[60:160, 160:280]
GREY, TWELVE_BITS = FACE @ np.array(pixels.LUMA), FACE.astype(np.uint16) * 16


def save_png(path, values, colour_type):
    def chunk(name, body):
        return struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))

    header = struct.pack(">IIBBBBB", *values.shape[1::-1], 16, colour_type, 0, 0, 0)
    rows = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in values))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b""))


def save_pages(path, *pages):
    with tifffile.TiffWriter(path) as file:
        for page in pages:
            file.write(page)


def save_by_opencv(path):
    cv2 = pytest.importorskip("cv2")
    path.write_bytes(cv2.imencode(".tif", TWELVE_BITS[..., ::-1], [cv2.IMWRITE_TIFF_COMPRESSION, 5])[1].tobytes())


WRITERS = {
    "colour TIFF": lambda path: tifffile.imwrite(path, TWELVE_BITS),
    "colour TIFF with LZW": save_by_opencv,
    "planes": lambda path: tifffile.imwrite(path, TWELVE_BITS.transpose(2, 0, 1), photometric="rgb", planarconfig=2),
    "colour PNG": lambda path: save_png(path, TWELVE_BITS, 2),
    "colour PNG with alpha": lambda path: save_png(path, np.dstack([TWELVE_BITS, 0 * GREY + 65535]), 6),
    "grey PNG with alpha": lambda path: save_png(path, np.dstack([16 * GREY, 0 * GREY + 65535]), 4),
    "PPM": lambda path: path.write_bytes(b"P6 120 100 65535\n" + TWELVE_BITS.astype(">u2").tobytes()),
    "uint32": lambda path: tifffile.imwrite(path, (GREY * 2**24).astype(np.uint32)),
    "int32": lambda path: tifffile.imwrite(path, (GREY * 1000 - 1e5).astype(np.int32)),
    "float64": lambda path: tifffile.imwrite(path, 1e-60 * (1e9 + GREY), compression="zlib"),
    "float colour": lambda path: tifffile.imwrite(path, FACE.astype(np.float32), photometric="rgb"),
    "BigTIFF": lambda path: tifffile.imwrite(path, FACE, bigtiff=True),
    "big-endian BigTIFF": lambda path: tifffile.imwrite(path, TWELVE_BITS, bigtiff=True, byteorder=">"),
    "thumbnail last": lambda path: save_pages(path, FACE, FACE[::4, ::4]),
    "thumbnail first": lambda path: save_pages(path, FACE[::4, ::4], TWELVE_BITS),
    "turned": lambda path: tifffile.imwrite(path, np.rot90(TWELVE_BITS), extratags=[(pixels.ORIENTATION, 3, 1, 6)]),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_bit_is_read(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "picture")
    assert pixels.is_image(str(path))
    grey = np.asarray(pixels.read_image(str(path)).convert("F"))
    assert_allclose(pixels.stretched(grey), pixels.stretched(GREY), atol=1e-3)


@pytest.mark.parametrize("length", [4, 9, 60, 300])
def test_a_cut_tiff_is_refused(tmp_path, length):
    tifffile.imwrite(path := tmp_path / "a.tif", TWELVE_BITS, compression="zlib")
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ValueError, match=r"a\.tif: the image cannot be read"):
        pixels.read_image(str(path))


def test_a_dim_picture_matches_as_its_twin():
    turned = images.find_keypoints(Image.fromarray(np.rot90(FACE)))
    plain, dim = (images.match(images.find_keypoints(Image.fromarray(a)), turned)[0] for a in (FACE, FACE // 8))
    assert len(dim) > 0.8 * len(plain) > 40


@pytest.mark.parametrize("working_pixels", [10**6, 25_000, 9000])
def test_coordinates_are_pixel_centres(monkeypatch, working_pixels):
    monkeypatch.setattr(images, "WORKING_PIXELS", working_pixels)
    first, second = (images.find_keypoints(Image.fromarray(a)) for a in (FACE, FACE[::-1, ::-1]))
    i, j = images.match(first, second)[0].T
    assert_allclose(np.median(first.xy[i] + second.xy[j], axis=0), [119, 99], atol=0.05)


def test_keypoints_do_not_drop_at_any_size(monkeypatch):
    counts = []
    for share in 1.02, 0.98:
        monkeypatch.setattr(images, "WORKING_PIXELS", share * 4 * GREY.size)
        counts.append(len(images.find_keypoints(Image.fromarray(FACE)).xy))
    assert counts[1] > 0.85 * counts[0]


def test_max_keypoints_keeps_the_largest():
    every, some = (images.find_keypoints(Image.fromarray(FACE), count) for count in (None, 30))
    assert_allclose(np.sort(some.scales), np.sort(every.scales)[-30:])
    assert len(some.xy) == len(some.descriptors) == 30
    with pytest.raises(ValueError, match="max_keypoints must be"):
        images.find_keypoints(Image.fromarray(FACE), 0)
