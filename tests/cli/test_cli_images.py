import io
import re
from pathlib import Path

import numpy as np
import pytest

from hgmatch._cli import images, main

data = pytest.importorskip("skimage.data")
Image = pytest.importorskip("PIL.Image")
pytest.importorskip("matplotlib")

FACE = data.astronaut()[30:190, 130:310]
EXIF_ORIENTATION, TURNED_RIGHT = 0x0112, 6


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(FACE).save("a.png")


def matched_coordinates(capsys, *arguments):
    assert main(["match", *arguments]) == 0
    out = capsys.readouterr().out
    assert out.startswith("source,target,confidence,source_x,source_y,target_x,target_y\n")
    table = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    assert len(table) > 20
    return table[:, 3:5], table[:, 5:]


def test_a_turned_sixteen_bit_copy(capsys):
    Image.fromarray(np.rot90(FACE.mean(axis=2) * 16).astype(np.uint16)).save("b.tif")
    source, target = matched_coordinates(capsys, "a.png", "b.tif", "--plot", "m.png")
    expected = np.c_[source[:, 1], FACE.shape[1] - 1 - source[:, 0]]
    assert np.quantile(np.abs(target - expected), 0.9) < 1.5
    assert Image.open("m.png").width > 1000


def test_coordinates_are_in_the_full_upright_photograph(capsys, monkeypatch):
    monkeypatch.setattr(images, "WORKING_PIXELS", 120_000)
    exif = Image.Exif()
    exif[EXIF_ORIENTATION] = TURNED_RIGHT
    Image.fromarray(np.rot90(FACE)).resize((640, 720)).save("b.jpg", exif=exif)
    source, target = matched_coordinates(capsys, "a.png", "b.jpg")
    assert np.quantile(np.abs((target + 0.5) / 4 - 0.5 - source), 0.9) < 1.5


@pytest.mark.parametrize("size", [(1, 1), (16, 16), (60, 40)])
def test_blank_images_have_no_matches(capsys, size):
    Image.new("P", size).save("b.gif")
    assert main(["match", "b.gif", "b.gif"]) == 1
    assert capsys.readouterr().err == "hgmatch: no matches between 0 and 0 keypoints.\n"


def test_bad_images_and_options(capsys):
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:500])
    Image.fromarray(FACE).save("stack.tif", save_all=True, append_images=[Image.fromarray(FACE)])
    for arguments, message in [
        (["cut.png"], "cut.png: the image cannot be read"),
        (["stack.tif"], "it is a stack"),
        (["a.png", "--columns", "x,y"], "--columns applies to files of points"),
        (["a.png", "--plot", "m.doc"], "m.doc: the name of a plot must end in"),
    ]:
        assert main(["match", "a.png", *arguments]) == 2
        assert message in capsys.readouterr().err


def test_demo(capsys):
    assert main(["demo"]) == 0
    out = capsys.readouterr().out
    n_shared, n_right, n_matches = map(int, re.search(r"(?s)(\d+) are in both.*\n(\d+) of (\d+) matches", out).groups())
    assert n_right >= 0.95 * max(n_matches, n_shared) > 50
    assert Image.open("hgmatch-demo.png").width > 1000
