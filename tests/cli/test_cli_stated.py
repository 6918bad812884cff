"""What the command makes of two files that state different things, or that have rows which are no points."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from hgmatch._cli import main, reading

XYZ = np.random.default_rng(0).uniform(10, 100, (12, 3))
XY = XYZ[:, :2]
SAME = [(row, row) for row in range(12)]


def rows(pattern, points):
    return "".join(pattern.format(*point) + "\n" for point in points.tolist())


@pytest.fixture
def match(tmp_path, monkeypatch, capsys):
    """The pairs and standard error, for the contents of two files."""
    monkeypatch.chdir(tmp_path)

    def match(first, second, *options):
        Path("a").write_text(first)
        Path("b").write_text(second)
        main(["match", "a", "b", "--json", *options])
        out, err = capsys.readouterr()
        return [(m["source"], m["target"]) for m in json.loads(out or '{"matches": []}')["matches"]], err

    return match


PLAIN = "x,y\n" + rows("{},{}", XY)
GAPPED = "x,y\n" + rows("{},{}", np.insert(XY, [0, 4], np.nan, axis=0))
KEPT = [1, 2, 3, 4, *range(6, 14)]


def test_rows_keep_their_numbers(match):
    pairs, err = match(GAPPED, PLAIN)
    assert pairs == list(zip(KEPT, range(12), strict=True))
    assert "a: rows 0, 5 were left out: no valid position" in err
    assert match(PLAIN, GAPPED)[0] == list(enumerate(KEPT))


def test_rows_keep_their_numbers_in_csv(match, capsys):
    match(GAPPED, PLAIN)
    main(["match", "a", "b"])
    assert [line.split(",")[0] for line in capsys.readouterr().out.split()[1:]] == list(map(str, KEPT))


def test_known_pairs_are_by_the_file_s_rows(match):
    Path("k").write_bytes(gzip.compress(b"13,11\n6,4\n"))
    assert match(GAPPED, PLAIN, "--known", "k")[0] == list(zip(KEPT, range(12), strict=True))
    Path("k").write_text("5,4\n")
    assert "k, line 1: row 5 of a is missing or excluded" in match(GAPPED, PLAIN, "--known", "k")[1]


RAS = "# Markups fiducial file version = 5.6\n# CoordinateSystem = RAS\n" + rows("a,-{},-{},{},0,0,0,1,1,1,0,,,", XYZ)
PLY = "ply\nformat ascii 1.0\ncomment SPACE=LPS\nelement vertex 12\n{}end_header\n"
LPS = {
    "PLY": PLY.format("".join(f"property float {axis}\n" for axis in "xyz")) + rows("{} {} {}", XYZ),
    "OBJ": "# 3D Slicer output. SPACE=LPS\n" + rows("v {} {} {}", XYZ),
    "CSV": "# CoordinateSystem = LPS\nx,y,z\n" + rows("{},{},{}", XYZ),
    "CSV without names": "# CoordinateSystem = LPS\n" + rows("{},{},{}", XYZ),
}


@pytest.mark.parametrize("name", LPS)
def test_lps_in_a_comment_holds(match, name):
    pairs, err = match(RAS, LPS[name], "--max-shift", "1")
    assert pairs == SAME
    assert "warning" not in err


SEXTRACTOR = "#   1 X_IMAGE  x [pixel]\n#   2 Y_IMAGE  y [pixel]\n" + rows("{} {}", XY + 1)
PHOTUTILS = "xcentroid,ycentroid\n" + rows("{},{}", XY)
DS9 = "image\n" + rows("point({},{})", XY + 1)
STARS = rows("point({},{})", XY / 100)


@pytest.mark.parametrize(
    ("first", "second", "options", "note"),
    [
        (SEXTRACTOR, PHOTUTILS, "--max-shift 1", "a has the origin of its pixels at 1, but b has its origin at 0"),
        (PLAIN, DS9, "--max-shift 1", "b has the origin of its pixels at 1, but a does not state"),
        (
            "x_um,y_um\n" + rows("{},{}", XY),
            "x,y\nnm,nm\n" + rows("{},{}", 1000 * XY),
            "",
            "a is in µm, but b is in nm",
        ),
        (RAS, LPS["CSV"], "--columns x,y,z", "coordinates, but"),
        ("fk4\n" + STARS, "icrs\n" + STARS, "--sky both", "has B1950"),
        (
            "LM=12\n" + rows("{} {}", XY) + "SCALE=0.02\n",
            "LM=12\n" + rows("{} {}", 2 * XY) + "SCALE=0.01\n",
            "--deformation rigid",
            "b: its SCALE=0.01 was not applied",
        ),
    ],
    ids=["origins", "an unstated origin", "units", "RAS with columns", "equinoxes", "SCALE"],
)
def test_what_differs_and_is_not_converted_gets_a_note(match, first, second, options, note):
    assert note in match(first, second, *options.split())[1]


def test_files_that_agree_get_none(match):
    pairs, err = match(SEXTRACTOR, DS9, "--max-shift", "0.1")
    assert pairs == SAME
    assert "warning" not in err


def test_radians_match_degrees(match):
    radians = "RAJ2000\tDEJ2000\nRAD\tRAD\n" + rows("{}\t{}", np.radians(XY / 100))
    assert match(radians, "icrs\n" + STARS, "--sky", "both", "--max-shift", "0.001")[0] == SAME


def test_the_specimens_of_one_file(match):
    specimens = "".join(f"LM=12\n{rows('{} {}', points)}ID=s{k}\n" for k, points in enumerate([XY, XY[::-1]]))
    pairs, err = match(specimens, PLAIN, "--table", "1")
    assert pairs == [(row, 11 - row) for row in range(12)]
    assert "(of s1)" in err
    first, second = reading.read_sets("a", {})
    assert (first.name, second.name, second.rows.tolist()) == ("a (s0)", "a (s1)", list(range(12)))
    assert second.points().coordinates.tolist() == XY[::-1].tolist()
    assert [each.name for each in reading.read_sets("b", {})] == ["b"]
