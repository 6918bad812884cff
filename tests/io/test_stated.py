"""What a file states about itself holds: units, names, and which rows are no points."""

import gzip
import io
import json
import re
import warnings

import format_samples as samples
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from format_samples import PLANE, SOLID, XY, XYZ, N, lines, saved
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from hgmatch.io._read import read_content
from hgmatch.io._request import Request

pytestmark = pytest.mark.filterwarnings("error")


def content(data, **request):
    """With its notes, which are not raised as warnings here."""
    with warnings.catch_warnings(action="ignore"):
        return read_content("f", data.encode() if isinstance(data, str) else data, Request(**request))


# Units of angle

STARS = np.array([[150.375, 2.25], [150.0, -2.5], [151.5, 30.125]])
RADIANS, HOURS = np.radians(STARS), STARS / [15, 1]


def with_units(values, ra, dec):
    return Table({"ra": values[:, 0], "dec": values[:, 1], "mag": [1.0, 2, 3]}, units=[ra, dec, "mag"])


def as_text(table, name, **options):
    text = io.StringIO()
    table.write(text, format=name, **options)
    return text.getvalue()


def fits_with_unit(values, unit):
    columns = [fits.Column(name, "D", unit, array=column) for name, column in zip(("RA", "DEC"), values.T, strict=True)]
    return samples.fits_file(fits.BinTableHDU.from_columns(columns))


SKIES = {
    "ECSV": as_text(with_units(RADIANS, "rad", "rad"), "ascii.ecsv"),
    "ECSV with carriage returns": as_text(with_units(RADIANS, "rad", "rad"), "ascii.ecsv").replace("\n", "\r"),
    "ECSV with commas": as_text(with_units(HOURS, "hourangle", "deg"), "ascii.ecsv", delimiter=","),
    "ECSV in blocks": "# %ECSV 1.0\n# ---\n# datatype:\n# - name: ra\n#   unit: h\n#   meta: {a: 1}\n# - name: dec\n"
    "# meta:\n#   unit: rad\nra dec\n" + lines("{} {}", HOURS),
    "IPAC": as_text(with_units(RADIANS, "rad", "rad"), "ascii.ipac").replace("rad", "RAD"),
    "VOTable": saved(with_units(RADIANS, "rad", "rad").write, format="votable").replace(b'"rad"', b'"Radians"'),
    "FITS in capitals": fits_with_unit(RADIANS, "RAD"),
    "FITS with a factor": fits_with_unit(STARS * 1000, "10**-3 deg"),
    "FITS in seconds of arc": fits_with_unit(STARS * 3600, "ARCSEC"),
    "FITS of a SkyCoord": saved(QTable({"c": SkyCoord(*RADIANS.T, unit="rad")}).write, format="fits"),
    "FITS in hours": fits_with_unit(STARS / 15, "hourangle"),
    "a row in brackets": "RA,Dec\n(h),(deg)\n" + lines("{},{}", HOURS),
    "a bare row": "RAJ2000\tDEJ2000\nrad\trad\n" + lines("{}\t{}", RADIANS),
    "a row with other units": "id;RA;Dec;v\n;Hours;°;km/s\n" + lines("{i};{};{};5", HOURS),
    "a row with gaps between spaces": "id ra dec\n  rad rad\n" + lines("{i} {} {}", RADIANS),
    "a row above a rule": "ra\tdec\n[rad]\t[rad]\n---\t---\n" + lines("{}\t{}", RADIANS),
    "a row in a sheet": samples.workbook(A=[["ra", "dec"], ["hr", "deg"], *HOURS.tolist()]),
    "a comment below the names": "# ra dec\n# [rad] [rad]\n" + lines("{} {}", RADIANS),
    "a comment on units": "# units: radians radians\nra,dec\n" + lines("{},{}", RADIANS),
    "Source Extractor": "# 1 ALPHA_J2000 RA [rad]\n# 2 DELTA_J2000 Dec [rad]\n" + lines("{} {}", RADIANS),
    "glued to the names": "RArad,DErad\n" + lines("{},{}", RADIANS),
    "after a slash": "RA/hours,Dec/deg\n" + lines("{},{}", HOURS),
    "beside the equinox": "RA (J2000 rad.);Dec [Radians]\n" + lines("{};{}", RADIANS),
    "a row against the names": "RArad,DErad\ndeg,deg\n" + lines("{},{}", STARS),
    "in the cells": "ra,dec\n" + lines("{}h,{}°", HOURS),
    "degrees in parts": "ra,dec\nd:m:s,d:m:s\n150:22:30,2:15:00\n150:00:00,-2:30:00\n151:30:00,30:07:30\n",
    "DS9": "fk5\n" + lines("point({}r,{}r)", RADIANS),
    "JSON of an archive": json.dumps(
        {"metadata": [{"name": "ra", "unit": "rad"}, {"name": "dec", "unit": "rad"}], "data": RADIANS.tolist()}
    ),
}


@pytest.mark.parametrize("name", SKIES)
def test_a_unit_of_angle_holds_wherever_it_stands(name):
    found = content(SKIES[name], sky="only")
    assert_allclose(found.points, STARS)
    is_remark = name == "a row with gaps between spaces"  # whose units cannot be lined up with the columns
    assert ["were converted to degrees" in note for note in found.notes] == [True] * is_remark


@pytest.mark.parametrize(
    ("data", "note"),
    [
        (fits_with_unit(STARS, "furlong"), "the unit 'furlong' of column 'RA' is not a known angle"),
        ("ra,dec\ndeg,deg\n10:01:30,2.25\n10:00:00,-2.5\n10:06:00,30.125\n", "'10:01:30' was read as hours"),
        ("id ra dec\n  h deg\n" + lines("{i} {} {}", STARS), "line 2 has 2 units for 3 columns"),
    ],
    ids=["unknown", "at odds with the cells", "not lined up"],
)
def test_a_unit_that_cannot_hold_gets_a_note(data, note):
    found = content(data, sky="only")
    assert_allclose(found.points, STARS)
    assert note in found.notes[0]


def test_read_points_finds_the_sky_and_keeps_its_unit_aloud(read):
    assert_array_equal(read(saved(with_units(STARS, "deg", "deg").write, format="votable")), STARS)
    assert_allclose(read(SKIES["degrees in parts"]), STARS)
    with pytest.warns(UserWarning, match=r"is in 'RAD'\. The numbers were not converted to degrees"):
        assert_array_equal(read(SKIES["FITS in capitals"]), RADIANS)


def test_a_sky_coord_beside_pixels(read):
    table = QTable({"xcentroid": XY[:3, 0], "ycentroid": XY[:3, 1], "sky_centroid": SkyCoord(*STARS.T, unit="deg")})
    assert_array_equal(read(saved(table.write, format="fits")), XY[:3])
    assert_allclose(content(saved(table.write, format="fits"), sky="only").points, STARS)


def test_scales_and_mixed_units_get_a_note(read):
    with pytest.warns(UserWarning, match="its SCALE=0.02 was not applied"):
        assert_array_equal(read(f"LM={N}\n" + lines("{} {}") + "SCALE=0,02\n"), XY)
    with pytest.warns(UserWarning, match=r"'x \(um\)' is in µm, and column 'z \(nm\)' is in nm"):
        assert_array_equal(read("x (um),y (µm),z (nm)\n" + lines("{},{},{}")), XYZ)


# Names

FRAME = pd.DataFrame({"y": XY[:, 1], "flux": XYZ[:, 2], "x": XY[:, 0]}, index=list("abcde"))


@pytest.mark.parametrize("orient", ["split", "records", "index", "columns", "table"])
@pytest.mark.parametrize("n_rows", [2, N])
def test_every_json_layout_of_pandas(read, orient, n_rows):
    assert_array_equal(read(FRAME[:n_rows].to_json(orient=orient)), XY[:n_rows])
    assert_array_equal(read(FRAME.reset_index(drop=True).to_json(orient=orient), ["flux", "x"]), XYZ[:, [2, 0]])
    if orient != "records":
        assert read(FRAME.to_json(orient=orient), id_column="index")[1] == list("abcde")


@pytest.mark.parametrize("orient", ["split", "records", "index", "columns", "table", "values"])
def test_json_of_a_frame_without_names(read, orient):
    assert_array_equal(read(pd.DataFrame(XYZ).to_json(orient=orient)), XYZ)


@pytest.mark.parametrize(
    "document",
    [
        FRAME.to_dict("tight"),
        [list(FRAME.columns), *FRAME.values.tolist()],
        {"version": 2, "result": FRAME.to_dict("split")},
        {"result": {"frame": FRAME.to_dict()}},
    ],
    ids=["tight", "names in the first row", "within an object", "within two"],
)
def test_other_json_with_names(read, document):
    assert_array_equal(read(json.dumps(document)), XY)


def test_keys_that_number_the_rows_give_their_order(read):
    points = np.arange(24.0).reshape(12, 2)
    frame = json.loads(pd.DataFrame(points, columns=["x", "y"]).to_json())
    assert_array_equal(read(json.dumps(frame, sort_keys=True)), points)  # 0, 1, 10, 11, 2


def test_a_first_row_without_a_geometry(read):
    with pytest.warns(UserWarning, match="row 0 was left out"):
        points, ids = read("WKT,n\n,a\n" + lines("POINT ({} {}),{i}"), id_column="n")
    assert (points.tolist(), ids) == (XY.tolist(), list("01234"))


def test_names_in_json_that_do_not_tell_are_refused_as_in_text(read):
    with pytest.raises(ValueError, match="'u', 'flux', 'v' do not say which are coordinates"):
        read(FRAME.set_axis(["u", "flux", "v"], axis=1).to_json(orient="split"))


# Rows that are no points


def with_row(text, number, row):
    rows = text.splitlines(keepends=True)
    return "".join([*rows[:number], row + "\n", *rows[number:]])


GAPPED = np.insert(XYZ, 2, np.nan, axis=0)
AT_ORIGIN = np.nan_to_num(GAPPED)
MASKED = Table([MaskedColumn(column, mask=np.arange(N + 1) == 2) for column in AT_ORIGIN.T], names=list("xyz"))
POINT_FEATURES = samples.features(XYZ)
POLYGON = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [XYZ.tolist()]}}
PCD_HEADER = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 3\nHEIGHT 2\nDATA {}\n"


def with_control(**control):
    document = json.loads(samples.markups())
    document["markups"][0]["controlPoints"].insert(2, control)
    return json.dumps(document)


def with_feature(feature):
    return json.dumps([*POINT_FEATURES[:2], feature, *POINT_FEATURES[2:]])


UNPLACED = {
    "fcsv": with_row(samples.fcsv(), 5, "9,0,0,0,0,0,0,1,1,1,0,F,,,0,0"),
    "fcsv without numbers": with_row(samples.fcsv(), 5, "9,,,,0,0,0,1,1,1,0,F,,,3,0"),
    "Slicer": with_control(position=[0, 0, 0], positionStatus="undefined"),
    "Slicer without a position": with_control(position="", positionStatus="missing"),
    "Slicer's table": with_row("label,l,p,s,defined\n" + lines("F,{},{},{},1"), 3, "F,0,0,0,0"),
    "a flag": with_row("x,y,z,excluded\n" + lines("{},{},{},False"), 3, "1,2,3,True"),
    "an unseen keypoint": with_row("x,y,z,confidence\n" + lines("{},{},{},0"), 3, "0,0,0,0"),
    "R's NA": with_row("x,y,z\n" + lines("{},{},{}"), 3, "NA,NA,NA"),
    "empty cells": with_row("id,x,y,z\n" + lines("{i},{},{},{}"), 3, "7,,,"),
    "a sheet": samples.workbook(A=[["id", *"xyz"], *(["a", *row] if row.any() else ["b"] for row in AT_ORIGIN)]),
    "PCD": PCD_HEADER.format("ascii") + lines("{} {} {}", GAPPED),
    "PCD without depth": PCD_HEADER.format("binary").encode()
    + np.insert(XYZ, 2, [1, 2, np.inf], 0).astype("<f4").tobytes(),
    "PLY": "ply\nformat ascii 1.0\nelement vertex 6\n"
    + "".join(f"property float {axis}\n" for axis in "xyz")
    + "end_header\n"
    + lines("{} {} {}", GAPPED),
    "OBJ": lines("v {} {} {}", GAPPED),
    "TPS": with_row("LM3=6\n" + lines("{} {} {}"), 3, "-1 -1 -1.0"),
    "TPS of geomorph": with_row("LM3=6\n" + lines("{} {} {}"), 3, "NA NA NA"),
    "npy": saved(np.save, GAPPED),
    "mat": saved(savemat, {"P": GAPPED}),
    "FITS": saved(MASKED.write, format="fits"),
    "VOTable": saved(MASKED.write, format="votable"),
    "ECSV": as_text(MASKED, "ascii.ecsv"),
    "JSON values": pd.DataFrame(GAPPED).to_json(orient="values"),
    "JSON records": pd.DataFrame(GAPPED, columns=list("xyz")).to_json(orient="records"),
    "JSON with null for a point": json.dumps({"points": [*XYZ[:2].tolist(), None, *XYZ[2:].tolist()]}),
    "GeoJSON without a geometry": with_feature({"type": "Feature", "geometry": None}),
    "GeoJSON with a polygon": with_feature(POLYGON),
    "WKT that is empty": with_row(lines("POINT Z ({} {} {})"), 2, "POINT Z EMPTY"),
    "WKT with a line": with_row("WKT,a\n" + lines('"POINT ({} {} {})",1'), 3, '"LINESTRING (1 2,3 4)",1'),
    "DS9 excluded": with_row("image\n" + lines("circle({},{},3)"), 3, "-circle(1,2,3)"),
    "DS9 not included": with_row("image\n" + lines("circle({},{},3)"), 3, "circle(1,2,3) # include=0"),
    "DS9 with a polygon": with_row("image\n" + lines("circle({},{},3)"), 3, "polygon(1,2,3,4,5,6)"),
    "DS9 with a ruler": with_row("image\n" + lines("circle({},{},3)"), 3, "# ruler(1,2,3,4) ruler=image"),
}


@pytest.mark.parametrize("name", UNPLACED)
def test_a_row_that_is_no_point_is_left_out_aloud(read, name):
    with pytest.warns(UserWarning, match=r"points\.csv: row 2 was left out: ") as notes:
        points = read(UNPLACED[name])
    assert_array_equal(points, XY if "DS9" in name else XYZ)
    assert len(notes) == 1
    assert content(UNPLACED[name]).rows.tolist() == [0, 1, 3, 4, 5]


def test_further_columns_lose_the_same_rows():
    found = content(
        "a,NA,NA,,\nb,1,2,7,0.5\nc,3,4,8,0.25\n", columns=[1, 2], id_column=0, flux=3, numbers=[4], texts=[3]
    )
    assert (found.ids, found.texts, found.rows.tolist()) == (["b", "c"], [["7", "8"]], [1, 2])
    assert (found.brightness.tolist(), found.numbers.tolist()) == ([7, 8], [[0.5], [0.25]])


def test_a_note_lists_runs_of_rows():
    points = np.ones((100, 2))
    points[[0, 1, 2, 7]] = np.nan
    assert content(saved(np.save, points)).notes == ["rows 0-2, 7 were left out: no valid position."]
    points[10::2] = np.nan
    assert "26, 28, ... (49 in all) were" in content(saved(np.save, points)).notes[0]


def test_a_scanner_s_zeros_are_no_points_but_one_origin_is():
    for head, row in ("6\n", "{} {} {} -5"), (PCD_HEADER.format("ascii"), "{} {} {}"):
        assert len(content(head + lines(row, AT_ORIGIN)).points) == 6
        assert content(head + lines(row, np.r_[AT_ORIGIN[:5], [[0, 0, 0]]])).rows.tolist() == [0, 1, 3, 4]


def test_a_column_named_as_a_flag_may_be_none(read):
    assert_array_equal(read("x,y,missing\n" + lines("{},{},{i}")), XY)


def test_ds9_text_is_a_point_and_a_background_region_too(read):
    regions = 'image\ncircle(10,20,3)\n# text(50,60) text={a#b}\n# a remark\nbox(90,15,3,3,0) # background text="c"\n'
    points, texts = read("# Region file format: DS9 version 4.1\n" + regions, id_column="text")
    assert (points.tolist(), texts) == ([[10, 20], [50, 60], [90, 15]], ["", "a#b", "c"])


LATE = pd.DataFrame(np.random.default_rng(0).random((230, 3)), columns=list("xyz"))
LATE.loc[:209, "z"] = np.nan


@pytest.mark.parametrize(
    "data",
    [
        saved(Table.from_pandas(LATE).write, format="votable"),
        saved(Table.from_pandas(LATE).write, format="fits"),
        LATE.to_csv(index=False),
        LATE.to_csv(index=False, header=False),
        LATE.to_json(orient="records"),
    ],
    ids=["VOTable", "FITS", "CSV", "CSV without names", "JSON"],
)
def test_a_z_that_begins_late_is_not_dropped(read, data):
    with pytest.raises(ValueError, match=r"column 'z' is empty|no value in column 'z'|column 2 is empty at first"):
        read(data)
    assert_allclose(read(data, [0, 1]), LATE.values[:, :2], atol=1e-9)


# Files that were refused or cut short


def pairs(pattern):
    return ", ".join(pattern.format(*point) for point in XY.tolist())


AS_SAVED = {
    "MULTIPOINT": f"MULTIPOINT ({pairs('({} {})')})\n",
    "MULTIPOINT without inner brackets": f"SRID=4326;MULTIPOINT({pairs('{} {}')})",
    "MULTIPOINT over several lines": "MULTIPOINT M (\n" + pairs("({} {} 9)").replace(", ", ",\n") + "\n)\n",
    "MULTIPOINT in a table": f'id,WKT\n7,"MULTIPOINT ({pairs("({} {})")})"\n',
    "WKT below a title": "Survey 7\n\nWKT;n\n" + lines("POINT ({} {});1"),
    "GEOMETRYCOLLECTION": f"GEOMETRYCOLLECTION ({pairs('POINT ({} {})')})",
    "OpenCV's corners": saved(np.save, XY[:, None]),
    "OpenCV's corners in an npz": saved(np.savez, corners=XY[:, None], camera=np.eye(3)),
    "OpenCV's corners in JSON": json.dumps(XY[:, None].tolist()),
    "a stray carriage return": "x,y,note,n\n" + lines("{},{},a\r,1"),
    "fcsv with a stray carriage return": samples.fcsv().replace(",,,2", ",,\r,2"),
    "a scan with intensity": f"{N}\n" + lines("{} {} {} -1000"),
    "a scan with colours": f"{N}\n" + lines("{} {} {} 10 20 30"),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_files_as_programs_save_them(read, name):
    assert_array_equal(read(AS_SAVED[name]), XYZ if re.search("fcsv|scan", name) else XY)


def test_a_counted_table_is_no_scan(read):
    with pytest.raises(ValueError, match="counts the rows"):
        read(f"{N}\n" + lines("{i} {} {} 7"))


@pytest.mark.parametrize("name", ["TPS", "GeoJSON in UTF-16", "FITS", "xlsx", "PLY little-endian", "npz", "mat"])
def test_gzip_around_a_format(read, name):
    data = (PLANE | SOLID)[name]
    assert_array_equal(
        read(gzip.compress(data.encode() if isinstance(data, str) else data)), XY if name in PLANE else XYZ
    )


def test_gzip_of_several_members_or_cut_short(read):
    data = gzip.compress(b"x,y\n1,2\n") + gzip.compress(b"3,5\n")
    assert read(data).tolist() == [[1, 2], [3, 5]]
    with pytest.raises(ValueError, match=r"points\.csv: this gzip file is damaged or cut short"):
        read(data[:-5])


# Several arrays, and several specimens

SPECIMENS = np.stack([XY + 100 * number for number in range(4)])
TPS = "".join(f"LM={N}\n" + lines("{} {}", each) + f"ID=s{number}\n" for number, each in enumerate(SPECIMENS))
STACKS = {
    "TPS": TPS,
    "npy": saved(np.save, SPECIMENS),
    "npy of OpenCV's views": saved(np.save, SPECIMENS[:, :, None]),
    "npz": saved(np.savez, views=SPECIMENS),
    "JSON": json.dumps(SPECIMENS.tolist()),
    "mat": saved(savemat, {"A": SPECIMENS.transpose(1, 2, 0)}),
}


@pytest.mark.parametrize("name", STACKS)
def test_specimens_are_taken_singly_or_all(read, name):
    with pytest.raises(ValueError, match=r"holds 4 specimens\. Choose one.*--table.*hgmatch join"):
        read(STACKS[name])
    assert_array_equal(content(STACKS[name], table=1).points, SPECIMENS[1])
    assert_array_equal([part.points for part in content(STACKS[name], takes_sets=True).split()], SPECIMENS)
    with pytest.raises(ValueError, match="there is no specimen 4"):
        read(STACKS[name], table=4)


def test_a_specimen_by_its_name_and_with_its_own_rows(read):
    assert_array_equal(read(TPS, table="s2"), SPECIMENS[2])
    assert read(TPS, id_column="specimen")[1] == [str(1 + row // N) for row in range(4 * N)]
    gapped = TPS.replace("1130.0 104.0", "-1 -1")
    assert content(gapped, table=1).notes == ["row 1 was left out: the mark of a missing landmark, -1."]
    parts = content(gapped, takes_sets=True).split()
    assert [part.rows.tolist() for part in parts[:2]] == [[0, 1, 2, 3, 4], [0, 2, 3, 4]]
    assert_array_equal(parts[2].points, SPECIMENS[2])


def test_a_mean_shape_beside_its_specimens(read):
    data = saved(savemat, {"landmarks": SPECIMENS.transpose(1, 2, 0), "meanshape": XY})
    with pytest.warns(UserWarning, match=r"'meanshape' was read, but .*'landmarks' \(1\) with 4 specimens"):
        assert_array_equal(read(data), XY)
    assert_array_equal(content(data, table="landmarks[3]").points, SPECIMENS[3])
    assert len(content(data, takes_sets=True).split()) == 4


@pytest.mark.parametrize(
    ("data", "note"),
    [
        (saved(np.savez, other=2 * XY, points=XY), r"also holds 'other' \(0\)"),
        (saved(np.savez, corners=2 * XY[:, None], board=XY), r"also holds 'corners' \(1\)"),
        (saved(np.savez, points=XY, x=XYZ[:, 2], y=XYZ[:, 2], a=1), r"'points' \(0\), 'x,y' \(1\) may each be"),
        (json.dumps({"data": XY.tolist(), "first": {"data": (2 * XY).tolist()}}), r"also holds 'first.data' \(1\)"),
        (samples.workbook(A=(2 * XY).tolist(), B=[["x", "y"], *XY.tolist()]), r"also holds 'A' \(0\)"),
        (saved(np.savez, a=XY, b=XY.astype(object)), "'b' was not read: the array holds Python objects"),
        (json.dumps({"a": XY.tolist(), "b": [[1, 2], [3]]}), "'b' was not read: its rows differ"),
    ],
    ids=["npz", "OpenCV", "vectors", "JSON", "xlsx", "objects", "ragged"],
)
def test_no_array_is_passed_over_in_silence(read, data, note):
    if "may each be" in note:
        with pytest.raises(ValueError, match=note):
            read(data)
    else:
        with pytest.warns(UserWarning, match=note):
            assert_array_equal(read(data), XY)


PLY_HEADER = (
    "ply\nformat {} 1.0\nelement vertex 3\n" + "".join(f"property double {a}\n" for a in "xyz") + "end_header\n"
)
FOUR = np.arange(12.0).reshape(4, 3) ** 2
FOUR_ROWS = "".join(f"{x} {y} {z}\n" for x, y, z in FOUR)


@pytest.mark.parametrize(
    "content",
    [
        PLY_HEADER.format("ascii") + FOUR_ROWS,
        PLY_HEADER.format("binary_little_endian").encode() + FOUR.astype("<f8").tobytes(),
        "OFF\n3 0 0\n" + FOUR_ROWS,
    ],
    ids=["PLY", "binary PLY", "OFF"],
)
def test_rows_beyond_the_stated_count_get_a_note(read, content):
    with pytest.warns(UserWarning, match=r"1 more row\(s\) than its header announces"):
        assert read(content).tolist() == FOUR[:3].tolist()


def test_infinity_in_a_list_is_refused_by_its_cause(read):
    with pytest.raises(ValueError, match="'Infinity' is not a finite number"):
        read("[[Infinity, 2], [3, 4], [5, 7]]")
