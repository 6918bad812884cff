"""What a file says outside its coordinates holds or gets a note: in comments, keys, header cards and other arrays."""

import json
import warnings

import format_samples as samples
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from format_samples import XY, XYZ, N, lines, saved
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from hgmatch.io._read import read_content
from hgmatch.io._request import Request

STARS = np.array([[150.375, 2.25], [150.0, -2.5], [151.5, 30.125]])
RADIANS = np.radians(STARS)
PLANE, SOLID, SKY = "x,y\n" + lines("{},{}"), "x,y,z\n" + lines("{},{},{}"), "ra,dec\n" + lines("{},{}", STARS)
COLUMNS = {"ra": RADIANS[:, 0].tolist(), "dec": RADIANS[:, 1].tolist()}
DEGREES = {"ra": STARS[:, 0].tolist(), "dec": STARS[:, 1].tolist()}
HOURS, PACKED = STARS / [15, 1], "100130,21500\n100000,-23000\n100600,300730\n"
RADIUS = {"value": 5, "unit": "arcmin"}


def content(data, **request):
    with warnings.catch_warnings(action="ignore"):
        return read_content("f", data.encode() if isinstance(data, str) else data, Request(**request))


def cases(**named):
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), id=name.replace("_", " "))
        for name, case in named.items()
    ]


def sky_table(**cards):
    unit = fits.table_to_hdu(Table(STARS, names=["RA", "DEC"]))
    unit.header.update(cards)
    return unit


@pytest.mark.parametrize(
    "data",
    cases(
        a_key=json.dumps({"unit": "rad", **COLUMNS}),
        an_outer_key=json.dumps({"meta": {"units": "radians"}, "stars": COLUMNS}),
        a_list_of_units=json.dumps({"columns": ["ra", "dec"], "units": ["rad", "rad"], "data": RADIANS.tolist()}),
        a_schema=json.dumps(
            {
                "schema": {"fields": [{"name": name, "unit": "rad"} for name in COLUMNS]},
                "data": [dict(zip(COLUMNS, row, strict=True)) for row in RADIANS.tolist()],
            }
        ),
        npz=saved(np.savez, unit="rad", **COLUMNS),
        mat=saved(savemat, {"units": "rad", **COLUMNS}),
        a_column="ra,dec,unit\n" + lines("{},{},rad", RADIANS),
        a_comment_on_one_column="# RA in hours\nra,dec\n" + lines("{},{}", STARS / [15, 1]),
        a_title="Units: radians\n\nra,dec\n" + lines("{},{}", RADIANS),
        a_comment="# units: radians\nra,dec\n" + lines("{},{}", RADIANS),
        a_column_beside_no_owner="id,ra,dec,mag,unit\n" + lines("{i},{},{},9.5,rad", RADIANS),
        its_own_object=json.dumps({"radius": RADIUS, "stars": {"unit": "rad", **COLUMNS}}),
        units_by_name=json.dumps({"units": {"ra": "rad", "dec": "rad"}, "stars": COLUMNS}),
        objects_by_name=json.dumps({"ra": {"unit": "rad"}, "dec": {"unit": "rad"}, "stars": COLUMNS}),
        its_own_struct=saved(savemat, {"radius": RADIUS, "stars": {"unit": "rad", **COLUMNS}}),
        a_header_struct=saved(savemat, {"header": {"unit": "rad"}, "stars": COLUMNS}),
        the_struct_of_a_matrix=saved(savemat, {"radius": RADIUS, "stars": {"unit": "rad", "points": RADIANS}}),
        hours_in_a_comment="# units: hours\nra,dec\n" + lines("{},{}", HOURS),
        hours_with_dec_first="# units: hours\ndec,ra\n" + lines("{},{}", HOURS[:, ::-1]),
        hours_in_a_title="Units: hours\n\nra,dec\n" + lines("{},{}", HOURS),
        hours_in_a_column="ra,dec,unit\n" + lines("{},{},h", HOURS),
        hours_in_a_key=json.dumps({"unit": "hourangle", "points": HOURS.tolist()}),
        hours_in_npz=saved(np.savez, unit="hours", points=HOURS),
        packed_hours="# units: hhmmss\nra,dec\n" + PACKED,
    ),
)
def test_a_remark_on_the_unit_of_angle_holds_with_a_note(data):
    found = content(data, sky="only")
    assert_allclose(found.points, STARS)
    assert [note.endswith("were converted to degrees.") for note in found.notes] == [True]


@pytest.mark.parametrize(
    "data",
    cases(
        packed="ra,dec\nhhmmss,ddmmss\n" + PACKED,
        TCUNI=samples.fits_file(
            fits.BinTableHDU.from_columns([fits.Column(n, "D", coord_unit="rad", array=v) for n, v in COLUMNS.items()])
        ),
        degrees="# units: deg\n" + SKY,
        a_name_before_a_comment="# units: deg\nra_hours,dec\n" + lines("{},{}", HOURS),
    ),
)
def test_a_unit_of_angle_holds(data):
    found = content(data, sky="only")
    assert_allclose(found.points, STARS)
    assert found.notes == []


@pytest.mark.parametrize(
    "data",
    cases(
        JSON=json.dumps({"radius": RADIUS, "stars": [{"ra": ra, "dec": dec} for ra, dec in STARS.tolist()]}),
        an_outer_sibling=json.dumps({"radius": RADIUS, "result": {"stars": DEGREES}}),
        a_dotted_key=json.dumps({"radius.unit": "arcmin", **DEGREES}),
        mat=saved(savemat, {"radius": RADIUS, **DEGREES}),
        a_struct_with_a_vector=saved(savemat, {"error": {"e": [1.0, 2, 4], "unit": "mas"}, "stars": DEGREES}),
        the_header_of_a_sibling=saved(savemat, {"beam": {"header": RADIUS}, "points": STARS}),
        a_comment="# error of RA in arcsec\n" + SKY,
    ),
)
def test_the_unit_of_something_else_is_not_applied(data):
    found = content(data, sky="only")
    assert_array_equal(found.points, STARS)
    assert found.notes == []


@pytest.mark.parametrize(
    ("data", "note"),
    cases(
        prose=("# all angles are given in radians\n" + SKY, "has no unit and was taken for degrees"),
        two_units=("# angle unit: rad\n# position unit: hours\n" + SKY, "so neither was used"),
        another_owner=("ra,dec,parallax,unit\n" + lines("{},{},3.2,mas", STARS), "may be that of column 'parallax'"),
        another_owner_in_JSON=(json.dumps({**DEGREES, "sep": [1, 2, 4], "unit": ["mas"] * 3}), "may be that of"),
        an_unknown_unit=(SKY.replace("ra,", "ra (furlong),"), "the unit 'furlong'"),
    ),
)
def test_an_ambiguous_unit_gets_a_note(data, note):
    found = content(data, sky="only")
    assert_allclose(found.points, STARS)
    assert note in found.notes[0]


@pytest.mark.parametrize(
    ("data", "system"),
    cases(
        a_comment=("# space: left-posterior-superior\n" + SOLID, "LPS"),
        names=(SOLID.replace("x,y,z", "x_ras,y_ras,z_ras"), "RAS"),
        JSON=(json.dumps({"coordinateSystem": "RAS", "points": XYZ.tolist()}), "RAS"),
        npz=(saved(np.savez, points=XYZ, space="LPS"), "LPS"),
        ECSV=("# %ECSV 1.0\n# ---\n# meta:\n#   space: LPS\n" + SOLID, "LPS"),
        no_axes=("# cells treated with LPS\n" + SOLID, None),
        both=("# coordinates converted from RAS to LPS\n" + SOLID, None),
        FITS=(samples.fits_file(sky_table(EQUINOX=1950.0)), "B1950"),
        VOTable=(
            saved(Table(STARS, names=["ra", "dec"]).write, format="votable").replace(
                b"<TABLE>", b'<COOSYS ID="a" system="eq_FK4"/><TABLE>'
            ),
            "B1950",
        ),
        WKT=(lines("SRID=32633;POINT ({} {})"), "EPSG:32633"),
        GeoJSON=(
            json.dumps(
                {
                    "type": "FeatureCollection",
                    "crs": {"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
                    "features": samples.features(XY),
                }
            ),
            "EPSG:4326",
        ),
    ),
)
def test_the_coordinate_system(data, system):
    assert content(data).system == system


@pytest.mark.parametrize(
    ("data", "origin"),
    cases(
        a_comment=("# pixel coordinates are 1-based\n" + PLANE, 1),
        a_key=(json.dumps({"origin": 0, "points": XY.tolist()}), 0),
        names_with_units=(PLANE.replace("x,y", "X_IMAGE (pix),Y_IMAGE (pix)"), 1),
        of_other_columns=("# 1-based ids\n" + PLANE, None),
    ),
)
def test_the_origin(data, origin):
    assert content(data).origin == origin


@pytest.mark.parametrize(
    ("data", "has_note"),
    cases(
        a_comment=("# pixel size: 0.65\n" + PLANE, True),
        a_title=("Scale,0.5,0.5\n\n" + PLANE, True),
        mat=(saved(savemat, {"P": XY, "scale": 2.0}), True),
        JSON=(json.dumps({"voxel_size": [1, 3], "points": XY.tolist()}), True),
        of_one=("# scale: 1.0\n" + PLANE, False),
        already_applied=("# pixel size: 0.65\n" + PLANE.replace("x,y", "x_um,y_um"), False),
    ),
)
def test_a_scale_is_not_applied_but_gets_a_note(data, has_note):
    found = content(data)
    assert_array_equal(found.points, XY)
    assert ["was not applied" in note for note in found.notes] == [True] * has_note


def fits_with_null(kind, form, null, stored, **cards):
    columns = [
        fits.Column(name, form, null=null, array=np.r_[values, stored])
        for name, values in (("x", [1, 2, 5]), ("y", [3, 4, 9]))
    ]
    data = samples.fits_file(kind.from_columns(columns))
    for key, value in cards.items():  # in place of the END card, so that the stored values stay as they are
        end = data.index(b"END".ljust(160), 2880)
        data = data[:end] + (str(fits.Card(key, value)) + "END".ljust(80)).encode() + data[end + 160 :]
    return data


ROWS = "1,3,{0}\n2,4,{0}\n5,9,{0}\n"


@pytest.mark.parametrize(
    "data",
    cases(
        no_data="# NODATA_value -9999\nx,y,n\n" + ROWS.format(7) + "-9999,-9999,7\n",
        no_data_in_one_coordinate="# missing: -9999\nx,y,n\n" + ROWS.format(7) + "4,-9999,7\n",
        a_status="x,y,status\n" + ROWS.format("ok") + "0,0,unplaced\n",
        a_flag_with_gaps="x,y,rejected\n" + ROWS.format("NA") + "8,8,TRUE\n",
        COCO="x,y,v\n" + ROWS.format(2) + "0,0,0\n",
        not_found="x,y,found\n" + ROWS.format("True") + "0,0,False\n",
        FITS_text=fits_with_null(fits.TableHDU, "I6", "-99", -99),
    ),
)
def test_a_marked_row_is_left_out(data):
    found = content(data)
    assert found.points.tolist() == [[1, 3], [2, 4], [5, 9]]
    assert [note.partition(":")[0] for note in found.notes] == ["row 3 was left out"]


@pytest.mark.parametrize(
    "data",
    cases(
        hours="# nodata: -99\nra (hours),dec\n" + lines("{},{}", HOURS) + "-99,5\n",
        radians=saved(np.savez, nodata=-99, ra_rad=np.r_[RADIANS[:, 0], -99], dec_rad=np.r_[RADIANS[:, 1], -99]),
        text="# nodata: -99\nra (hours),dec\n10:01:30,2.25\n10:00:00,-2.5\n10:06:00,30.125\n-99,5\n",
    ),
)
def test_the_mark_of_no_data_has_no_unit(data):
    found = content(data, sky="only")
    assert_allclose(found.points, STARS)
    assert found.notes == ["row 3 was left out: the mark of a missing value, -99."]


def test_an_angle_that_equals_the_mark_only_in_degrees_is_kept():
    assert content("# nodata: 90\nra (hours),dec\n6,1\n7,2\n", sky="only").points.tolist() == [[90, 1], [105, 2]]


def test_a_placeholder_is_noticed_before_the_conversion():
    found = content("ra (hours),dec\n" + lines("{},{}", HOURS) * 2 + "-99,-99\n", sky="only")
    assert "every coordinate is -99 in row 6" in found.notes[0]


@pytest.mark.parametrize("write", [json.dumps, lambda values: saved(savemat, values)], ids=["JSON", "mat"])
@pytest.mark.parametrize(("sibling", "n_kept"), [("image", 4), ("metadata", 3)])
def test_a_fill_value_holds_only_in_metadata(write, sibling, n_kept):
    points = [[1, 3], [2, 4], [5, 9], [-1, 7]]
    assert content(write({sibling: {"fill_value": -1}, "points": points})).points.tolist() == points[:n_kept]


def test_a_missing_landmark_of_tps_gets_a_warning(read):
    with pytest.warns(UserWarning, match="row 1 was left out: the mark of a missing landmark, -1"):
        assert read("LM=2\n3 4\n-1 -1\n").tolist() == [[3, 4]]


def test_a_null_of_fits_applies_before_the_scaling():
    found = content(fits_with_null(fits.BinTableHDU, "J", -99, -99, TSCAL1=0.5, TSCAL2=0.5))
    assert found.points.tolist() == [[0.5, 1.5], [1, 2], [2.5, 4.5]]


def test_a_row_of_zeros_in_a_scan_is_left_out():
    assert_array_equal(content(f"{N + 1}\n" + lines("{} {} {} -5") + "0 0 0 0\n").points, XYZ)


@pytest.mark.parametrize(
    "data",
    cases(
        a_count="# missing: 0\nx,y,n\n" + ROWS.format(7) + "0,0,7\n",
        a_velocity="x,y,u,v\n" + ROWS.format("1,2") + "0,0,0,0\n",
        a_speed="x,y,v\n1,3,0.5\n2,4,1.2\n5,9,1\n0,0,0\n",
        a_whole_speed="x,y,v\n" + ROWS.format(3) + "0,0,0\n",
        a_status_code="x,y,status\n" + ROWS.format(0) + "0,0,0\n",
    ),
)
def test_a_point_at_the_origin_is_kept(data):
    found = content(data)
    assert (found.points.tolist(), found.notes) == ([[1, 3], [2, 4], [5, 9], [0, 0]], [])


@pytest.mark.parametrize(("rows", "note"), [("-999,-999\n", "-999 in row 5"), ("0,0\n0,0\n", "0 in rows 5-6")])
def test_a_likely_placeholder_is_kept_with_a_note(rows, note):
    found = content(PLANE + rows)
    assert len(found.points) == N + rows.count("\n")
    assert f"every coordinate is {note}" in found.notes[0]


def test_minus_one_among_its_like_is_no_placeholder():
    assert content(saved(np.save, np.argwhere(np.ones((4, 4))) - 2.0)).notes == []


def cell_array(*cells):
    array = np.empty(len(cells), object)
    array[:] = cells
    return array


@pytest.mark.parametrize(
    ("data", "note"),
    cases(
        four_axes=(saved(np.savez, points=XY, poses=np.ones((4, 5, 6, 3))), "'poses' was not read"),
        a_mask=(saved(np.savez, points=XY, mask=XY > 100), "'mask' may mark missing points"),
        nested=(json.dumps({"points": XY.tolist(), "cells": [{"at": row} for row in XY.tolist()]}), "holds 'cells'"),
        two_geometries=("a,b\n" + lines("POINT ({} {}),POINT (1 {i})"), "those of column 1 left out"),
    ),
)
def test_nothing_is_passed_over_in_silence(data, note):
    found = content(data)
    assert_array_equal(found.points, XY)
    assert note in found.notes[0]


def test_structs_with_the_same_fields_are_not_mixed():
    data = saved(savemat, {"a": {"x": XY[:, 0], "y": XY[:, 1]}, "b": {"x": XY[:, 1], "y": XYZ[:, 2]}})
    with pytest.raises(ValueError, match=r"'a' \(0\), 'b' \(1\) may each be the points"):
        content(data)
    assert_array_equal(content(data, table="a").points, XY)


def test_a_matrix_among_other_cells():
    assert_array_equal(content(saved(savemat, {"c": cell_array("a title", XY)})).points, XY)


def test_points_deep_in_json():
    assert_array_equal(content(json.dumps({"a": {"b": {"c": {"d": {"e": {"points": XY.tolist()}}}}}})).points, XY)


def test_other_numbers_are_not_taken_for_nested_coordinates():
    records = [{"position": [x, y], "area": z, "mass": 2 * z} for x, y, z in XYZ.tolist()]
    with pytest.raises(ValueError, match="column 'position' holds several numbers in each row"):
        content(json.dumps(records))
