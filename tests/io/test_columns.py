"""Rows that are no points, columns that are no coordinates, and the quick way through plain tables."""

import warnings

import numpy as np
import pytest
from format_samples import XY, XYZ, catalogue, fits_file, fits_table, lines
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hgmatch.io import _names
from hgmatch.io._delimited import DelimitedTable
from hgmatch.io._read import read_content
from hgmatch.io._request import Request
from properties import seeded

pytestmark = pytest.mark.filterwarnings("error")


def content(text, **request):
    return read_content("points", text.encode() if isinstance(text, str) else text, Request(**request))


@pytest.mark.parametrize("opening", ["5", "5 2", "2 5", "5 0", "5 77", "5.0 2.0", "2\n5", "0 1"])
@pytest.mark.parametrize("delimiter", " ,\t")
def test_a_count_or_the_header_of_pandas_is_no_point(read, opening, delimiter):
    assert_array_equal(read((opening + "\n" + lines("{} {}")).replace(" ", delimiter)), XY)


def test_counts_in_three_columns_and_pandas_with_an_index(read):
    for opening in "5 3", "5 0 0", "0 1 2", "//X Y Z\n5":
        assert_array_equal(read(opening + "\n" + lines("{} {} {}")), XYZ)
    assert_array_equal(read("     0     1\n" + lines("{i}  {}  {}")), XY)


def test_a_first_point_of_whole_numbers_stays(read):
    assert_array_equal(read("6 2\n" + lines("{} {}")), [[6, 2], *XY])
    assert len(read("3 17\n9 4\n8 1\n2 6\n")) == 4
    with pytest.warns(UserWarning, match="line 1 was read as a point. If it counts the rows"):
        assert len(read("3 2\n9 4\n8 1\n2 6\n")) == 4
    with pytest.warns(UserWarning, match="line 1 was read as a point, though it alone has no decimals"):
        assert len(read("640 480\n" + 2 * lines("{} {}"))) == 11
    with pytest.raises(ValueError, match="line 1: the row has 1 cell"):
        read("6\n" + lines("{} {}"))


@pytest.mark.parametrize(
    "header",
    [
        "XPSF_IMAGE,YPSF_IMAGE,X2_IMAGE,Y2_IMAGE",
        "XWIN_IMAGE,YWIN_IMAGE,X2WIN_IMAGE,Y2WIN_IMAGE",
        "XWIN_IMAGE,YWIN_IMAGE,XPSF_IMAGE,YPSF_IMAGE",
        "x,y,px,pz",
        "x,y,row,col",
        "px,py,flux,fwhm",
        "px,py,ra,dec",
        "Northing,Easting,hrms,vrms",
        "row,col,area,id",
    ],
)
def test_positions_win(read, header):
    text = header + "\n" + lines("{},{},{i}.5,7.5")
    assert_array_equal(read(text), XY)


@pytest.mark.parametrize(
    "header",
    ["east,north,px,py", "u,v,px,py", "a,b,x2,y2", "u,v,row,col", "mapX,mapY,pixelX,pixelY", "u,v,X2_IMAGE,Y2_IMAGE"],
)
def test_momenta_and_moments_never_win(read, header):
    with pytest.raises(ValueError, match="--columns"):
        read(header + "\n" + lines("{},{},{i}.5,7.5"))


def test_numbers_cut_off_by_a_bracket_are_not_passed_over(read):
    with pytest.raises(ValueError, match=r"'marker\(1.5' has a number behind a bracket"):
        read(lines("marker({},{},{},1)"))


@pytest.mark.parametrize("name", ["frame", "Slice", "POSITION_T", "ImageNumber", "time (s)"])
@pytest.mark.parametrize("note", ["", ",a"])
def test_pooled_frames_are_named(read, name, note):
    rows = f"{name},x,y{note}\n" + lines("1,{},{}" + note)
    assert len(read(rows)) == 5
    rows += lines("2,{},{}" + note)
    with pytest.warns(UserWarning, match="has 2 values, so the points of several frames were pooled") as caught:
        assert len(read(rows)) == 10
    assert repr(name) in str(caught[0].message)
    assert content(rows, texts=[name]).texts == [["1"] * 5 + ["2"] * 5]


def test_any_of_several_headers_may_name_a_column(read):
    text = "ID,POSITION_X,POSITION_Y\nSpot ID,X,Y\nnote,(micron),(micron)\n" + lines("{i},{},{}")
    assert read(text, ["POSITION_X", "POSITION_Y"]).tolist() == read(text, id_column="ID")[0].tolist() == XY.tolist()


def test_words_in_a_title_are_no_header(read):
    assert_array_equal(read("East and north of the mast\n" + lines("{} {}")), XY)


@pytest.mark.parametrize(
    ("sign", "names"),
    [
        (1, "flux FLUX_AUTO flux_fit phot_g_mean_flux psfFlux brightness"),
        (-1, "mag MAG_AUTO Vmag phot_g_mean_mag magnitude gMeanPSFMag w1mag Mag(V)"),
        (0, "FLUXERR_AUTO FLUX_RADIUS e_Vmag flux_err MAGERR_ISO X_IMAGE ImageNumber magnification damage magenta"),
    ],
)
def test_names_of_brightness(sign, names):
    assert {name: _names.brightness_sign(name) for name in names.split()} == dict.fromkeys(names.split(), sign)


def test_brightness_is_the_fullest_column_and_a_gap_is_faintest():
    found = content("x,y,Bmag,Vmag\n1,2,,9\n3,4,,\n5,7,3,8\n", finds_brightness=True)
    assert (found.brightness_name, np.argsort(found.brightness).tolist()) == ("Vmag", [1, 0, 2])


@pytest.mark.parametrize(
    "text",
    [
        "x,y,DEC,RA\n1,2,-0.5,187.5\n",
        "_RAJ2000\t_DEJ2000\te_RA\ndeg\tdeg\tmas\n-----\t-----\t---\n187.5\t-0.5\t3\n",
        "# 1 ALPHA_J2000\n# 2 DELTA_J2000\n# 3 FLUX_AUTO\n187.5 -0.5 7\n",
        "name,ra,dec\na,12:30:00.0,-00:30:00\n",
        "RAJ2000;DEJ2000;Vmag\n12 30 00;-00 30 00.0;5\n",
        "ra [h],dec (deg)\n12.5,-0.5\n",
        "187.5 -0.5\n",
        'fk5\ncircle(12:30:00,-0:30:00,3")\n',
    ],
)
def test_the_sky_is_found_by_name_and_given_in_degrees(text):
    assert_allclose(content(text, sky="only").points, [[187.5, -0.5]])


def test_a_table_s_own_unit_of_angle_holds():
    table = catalogue(coord_ra=[np.pi], coord_dec=[-np.pi / 4])
    table["coord_ra"].unit = table["coord_dec"].unit = "rad"
    assert_allclose(content(fits_file(fits_table("A", table)), sky="only").points, [[180, -45]])


def test_plain_tables_never_take_the_slow_way(read, monkeypatch):
    monkeypatch.setattr(DelimitedTable, "_loose", None)
    for text in (
        lines("{},{}"),
        lines("{};{}").replace(".", ","),
        "\ufeffflux;y;x\r\n" + lines("1;{1};{0}\r"),
        "# x y\n" + lines(" {:e}\t {:e} "),
    ):
        assert_array_equal(read(text), XY)


CELLS = ["1", "-2.5", "1.234", "1e3", "+.5", "7.", " 3 ", "1e999", "", "-", "1 000", "1.2.3", "e"]


@seeded
@given(
    rows=st.lists(st.lists(st.sampled_from(CELLS[:7] * 6 + CELLS), min_size=2, max_size=2), min_size=1, max_size=4),
    header=st.sampled_from([[], [["x", "y"]], [["y", "x", "z"]]]),
    delimiter=st.sampled_from(",;\t |"),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\n \n"]),
)
def test_the_quick_way_gives_what_the_slow_way_gives(read, monkeypatch, rows, header, delimiter, end):
    def outcome():
        try:
            with warnings.catch_warnings(action="ignore"):
                return read(end.join(map(delimiter.join, header + rows))).tolist()
        except ValueError as error:
            return str(error)

    quick = outcome()
    with monkeypatch.context() as patch:
        patch.setattr(DelimitedTable, "_plain", lambda *_: None)
        assert outcome() == quick
