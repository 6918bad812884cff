"""Files that were reported as misread, in ``reported/`` of the evaluation data, with their right results."""

import json
import warnings

import pytest

from hgmatch._cli import main
from hgmatch.io import read_points


@pytest.fixture(autouse=True)
def in_their_folder(data_folder, monkeypatch):
    monkeypatch.chdir(data_folder / "reported")


ANGLES = "radians.fits", "radians.ecsv", "unit_RAD.fits", "hours_unitrow.csv", "radians_unitrow.tsv"


@pytest.mark.parametrize(
    ("command", "n_matches"),
    [
        *((f"{name} icrs.reg --sky both --max-shift 0.001", 40) for name in ANGLES),
        ("ras.fcsv slicer_lps.ply --max-shift 1", 12),
        ("pandas_split_yx.json pandas_columns.json --max-shift 0.001", 12),
    ],
)
def test_files_match_row_for_row(capsys, command, n_matches):
    assert main(["match", *command.split(), "--json"]) == 0
    matches = json.loads(capsys.readouterr().out)["matches"]
    assert [(match["source"], match["target"]) for match in matches] == [(row, row) for row in range(n_matches)]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sextractor.cat photutils.csv --max-shift 1", "origin of its pixels at 1"),
        ("scale_a.tps scale_b.tps --deformation rigid", "SCALE=0.02 was not applied"),
        ("tracks.mat j_xy.csv", "'landmarks' (1) with 5 specimens"),
        ("late_z.vot j_xy.csv", "no value in column 'z'"),
        ("three_specimens.tps j_xy.csv", "holds 3 specimens"),
        ("three_specimens.tps j_xy.csv --table 1", "(of s1)"),
        ("unplaced.fcsv unplaced.fcsv", "row 2 was left out"),
        ("nan.pcd nan.pcd", "rows 0, 4 were left out"),
    ],
)
def test_the_user_is_told(capsys, command, message):
    main(["match", *command.split()])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "n_points", "first_rows"),
    [
        ("multipoint.wkt", 4, [[1, 2], [3, 5], [7, 1], [4, 9]]),
        ("text.reg", 4, [[10, 20], [50, 60], [30, 45], [90, 15]]),
        ("unplaced.fcsv", 4, [[1.18, 45.05, -35.58], [44.86, -18.82, -7.67], [-47.24, 25.35, 3.81]]),
        ("nan.pcd", 4, [[0.1, 0.2, 1]]),
        ("pandas_split_yx.json", 12, [[101.18, 145.05]]),
        ("pandas_columns.json", 12, [[101.18, 145.05]]),
        ("skycoord_column.fits", 12, [[51.18, 95.05]]),
        ("stray_cr.fcsv", 4, [[51.18, 95.05, 0.5]]),
        ("cv_corners.npy", 12, [[101.18, 145.05]]),
        ("scan4.pts", 12, [[1.18, 45.05, -35.58]]),
        ("gaia.vot", 40, [[150.3668, 2.2234]]),
        ("formatted_last_row.xlsx", 5, [[0.5, 0]]),
    ],
)
def test_read_points(name, n_points, first_rows):
    with warnings.catch_warnings(action="ignore"):
        points = read_points(name)
    assert len(points) == n_points
    assert points[: len(first_rows)].round(4).tolist() == first_rows
