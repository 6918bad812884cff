import io
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hgmatch.io import _file
from properties import assert_points_or_one_line, seeded

POINTS = np.array([[1.5, -2.25], [1030.0, 4.0], [5.5, 0.125]])
SOLID = np.c_[POINTS, [7.0, 9.5, 8.0]]


def table(header, row, points=POINTS):
    """A header, and `row` filled in with each point's x, y, z, number i and flux f."""
    rows = [row.format(x=p[0], y=p[1], z=p[-1], i=i, j=i + 1, f=100.5 * i) for i, p in enumerate(points)]
    return "\n".join([header] * bool(header) + rows) + "\n"


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


SOURCE_EXTRACTOR = """\
#   1 NUMBER          Running object number
#   2 FLUX_APER       Flux vector within fixed circular apertures  [count]
#   4 XWIN_IMAGE      Windowed position estimate along x           [pixel]
#   5 YWIN_IMAGE      Windowed position estimate along y           [pixel]
#   6 X_IMAGE         Object position along x                      [pixel]
#   7 Y_IMAGE         Object position along y                      [pixel]"""

READABLE = {
    "bare": table("", "{x},{y}"),
    "padded": table("x, y", " {x} , {y} "),
    "spaces": table("", "   {x:.7e}   {y:.7e}"),
    "aligning tabs": "1.5\t\t-2.25\n1030.0\t4\n5.5\t\t0.125",
    "tabs and spaces": table("n x\ty", "{i} {x}\t{y}"),
    "bars": table("| x | y |\n|---|---|", "| {x} | {y} |"),
    "decimal commas": table("x;y", "{x};{y}").replace(".", ","),
    "bare decimal commas": table("", "{x};{y}").replace(".", ","),
    "decimal commas and spaces": table("", "{x} {y}").replace(".", ","),
    "decimal commas and tabs": table("", "{x}\t{y}").replace(".", ","),
    "quoted decimal commas": table('"x","y"', '"{x}","{y}"').replace(".", ","),
    "thousands": table("x,y", '"{x:,}",{y}'),
    "German thousands": "x;y\n1,5;-2,25\n1.030;4\n5,5;0,125",
    "typographic": "1.5\t\u22122.25\n1\xa0030\t+4\n\uff15.5\t1.25D-01",
    "carriage returns": table("x,y", "{x},{y}").replace("\n", "\r"),
    "DOS": table("x,y", "{x},{y}").replace("\n", "\r\n") + "\x1a",
    "comments": '# a,"b\n1.5,-2.25 # first\n% two\n#9,9\n1030,4\n// three\n5.5,0.125',
    "empty rows and columns": table(",,,,\n,x,,y,", ",{x},,{y},\n,,,,\n"),
    "empty z": table("x,y,z", "{x},{y},"),
    "title": table("sep=;\nPlate 7;2024\nSeeing;0.5;0.5\n\nflux;x;y", "{f};{x};{y}"),
    "title without header": table("Points of frame 12", "{x} {y}"),
    "units": table("Y (µm),Area (µm²),X [µm]", "{y},{f},{x}"),
    "units after spaces": table("y (mm) flux x (mm)", "{y} {f} {x}"),
    "units as suffixes": table("y_px,flux,x_px", "{y},{f},{x}"),
    "row of units": table("name,x,y\n-,mm,mm", "a,{x},{y}"),
    "other names": table("id,east,north", "{i},{x},{y}"),
    "names without header": table("", "star {i},{x},{y}"),
    "savetxt": table("# flux y x", "{f},{y},{x}"),
    "ImageJ": table(" \tLabel\tArea\tXM\tYM\tX\tY\tSlice", "{j}\ta b.tif\t{f}\t0\t0\t{x}\t{y}\t1"),
    "napari": table("index,axis-0,axis-1", "{i},{x},{y}"),
    "Source Extractor": table(SOURCE_EXTRACTOR, "  {j}  {f} {f}  0 0  {x}  {y}"),
    "photutils": table("# %ECSV 1.0\n# ---\nid xcentroid ycentroid sharpness flux", "{j} {x} {y} 0.5 {f}"),
    "TrackMate": table("ID,POSITION_X,POSITION_Y\nSpot ID,X,Y\n,(micron),(micron)", "{i},{x},{y}"),
    "pandas index": table(",x,y", "{i},{x},{y}"),
    "pandas index twice": table(",Unnamed: 0,u,v", "{i},{i},{x},{y}"),
    "pandas array": table(",0,1", "{i},{x},{y}"),
    "pandas array without index": table("0,1", "{x},{y}"),
    "R": table('"x" "y"', '"{j}" {x} {y}'),
    "line break in a cell": table("note,x,y", '"a\n# b, ""c""",{x},{y}'),
    "remarks left out": "x,y,note\n1.5,-2.25,faint\n1030,4\n5.5,0.125",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", READABLE)
def test_text_as_people_save_it(read, name):
    assert_array_equal(read(READABLE[name]), POINTS)


@pytest.mark.parametrize(
    "content", [table("Z,flux,y,X", "{z},{f},{y},{x}", SOLID), table("", "{x} {y} {z}", SOLID), npy(SOLID)]
)
def test_three_dimensions(read, content):
    assert_array_equal(read(content), SOLID)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode(read, encoding):
    points, ids = read(table("name\tx (µm)\ty (µm)", "Véga {i}\t{x}\t{y}").encode(encoding), id_column="name")
    assert_array_equal(points, POINTS)
    assert ids == ["Véga 0", "Véga 1", "Véga 2"]


def test_code_page_is_guessed_aloud_only_where_it_matters(read):
    content = table("name,x,y", "Юдифь,{x},{y}").encode("cp1251")
    with warnings.catch_warnings(action="error"):
        assert_array_equal(read(content), POINTS)
        assert read(content, id_column=0, encoding="cp1251")[1] == ["Юдифь"] * 3
    with pytest.warns(UserWarning, match="cp1252.*--encoding"):
        read(content, id_column=0)


def test_identifiers_are_unchanged(read):
    ids = ["007", "1e5", "=1+1", "#7", "NA", "a,b", "12345678901234567890123"]
    content = "id,x,y\n" + "".join(
        f'"{name}",{i},2\n' if "," in name else f"{name},{i},2\n" for i, name in enumerate(ids)
    )
    assert read(content, id_column="ID")[1] == ids


def test_columns_by_name_or_number(read):
    content = table("a,B (mm),c", "{y},{x},{f}")
    for columns in ["b", "A"], ("B (mm)", 0), np.array([1, 0]):
        assert_array_equal(read(content, columns), POINTS)


def test_doubtful_marks_and_headers(read):
    assert_array_equal(read("x;y\n1,234;5\n"), [[1.234, 5]])
    assert_array_equal(read("x\ty\n1,234\t5\n", decimal="."), [[1234, 5]])
    assert_array_equal(read("x;y\n" + "7;5\n" * 2000 + "1,234;5\n")[-1], [1.234, 5])
    with pytest.warns(UserWarning, match="read as decimal"):
        assert_array_equal(read("x\ty\n1,234\t5,678\n"), [[1.234, 5.678]])
    with pytest.warns(UserWarning, match="line 1 was read as a point"):
        assert_array_equal(read("0,1\n7,3\n"), [[0, 1], [7, 3]])


CLOUD = np.random.default_rng(0).uniform(0, 500, (40, 3))
AMBIGUOUS = {
    "column 0 counts the rows": table("", "{j},{x},{y}"),
    "column 1 counts the rows": table("", "{x},{i}", CLOUD),
    "column 2 counts the rows": npy(np.c_[POINTS, [2, 0, 1]]),
    "column 0 counts up": table("", "{z:.0f},{x:.0f},{y:.0f}", np.c_[CLOUD[:, :2], 100 + np.arange(40)]),
    "column 2 holds whole numbers": table("", "{x},{y},{z:.0f}", CLOUD),
    "column 2 has another scale": table("", "{x},{y},{z}", CLOUD * [1, 1, 0.01]),
    "column 2 has a long tail": table("", "{x},{y},{z}", np.c_[CLOUD[:, :2], np.exp(CLOUD[:, 2] / 70)]),
    "4 columns of numbers": table("", "{x},{y},{f},{f}"),
    "'l', 'b', 'mag' do not say": table("l,b,mag", "{x},{y},{f}"),
    "'u', 'v', 'flux' do not say": table("# u v flux", "{x} {y} {f}"),
    "'x', 'depth' do not say": table("x,depth", "{x},{f}"),
    "'x_err', 'y_err' do not say": table("x_err,y_err", "{x},{y}"),
    "more than one set of coordinates: 'x1', 'y1', 'x2'": table("x1,y1,x2,y2", "{x},{y},{x},{y}"),
    "more than one set of coordinates: 'x', 'y', 'X'": table("x,y,X", "{x},{y},{f}"),
    "'z' may or may not belong": table("X_IMAGE,Y_IMAGE,z", "{x},{y},{f}"),
    "an axis is missing": table("x,z,flux", "{x},{y},{f}"),
    "1 column(s) could hold them": table("id,u", "{i},{x}"),
}


@pytest.mark.parametrize("why", AMBIGUOUS)
def test_ambiguous_files_name_the_option(read, why):
    with pytest.raises(ValueError, match=rf"points\.csv.*{re.escape(why)}.*--columns"):
        read(AMBIGUOUS[why])
    assert read(AMBIGUOUS[why], [0, 1]).shape[1] == 2


FAULTY = [
    ("", ": there are no points"),
    ("x,y\n", ", line 1: found no points"),
    ("x,y\n1,2\n\n# c\n3,oops\n", ", line 5: column 'y' has 'oops'"),
    ("x,y\nfoo,bar\n1,2\n3,4\n", ", line 2: column 'x' has 'foo'"),
    ("a,1,2\nb,3,4\nc,5,6\nname,x,y\nd,7,8\n", ", line 4: column 1 has 'x'"),
    ("1.5,oops\n1,2\n3,4\n", ", line 1: column 1 has 'oops'"),
    ("nan,7\n1,2\n3,4\n", ", line 1: column 0 has 'nan'"),
    ("1.5\n1,2\n3,4\n", ", line 1: the row has 1 cell"),
    ("x,y\n1,2\n#DIV/0!,4\n", ", line 3: column 'x' has '#DIV/0!'"),
    ("x,y\n1,2\n#N/A,4\n", ", line 3: column 'x' has '#N/A'"),
    ("x,y\n1,2\n1_0,4\n", ", line 3: column 'x' has '1_0'"),
    ("x,y\n1,2\n1e999,4\n", ", line 3: column 'x' has '1e999'"),
    ("x\ty\tf\n1\t2\t3\n\t4\t5\n", ", line 3: column 'x' is empty"),
    ("x,y,f\n1,2,3\n4,5\n", ", line 3: the row has 2 cell"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", ", line 2: the row has 4 cell"),
    ("x,y\n1.5,2.5,90\n3.5,4.5,70\n", ", line 2: the row has 3 cell"),
    ("x;y\n1,5;2,5\n3.5;4,5\n", ", line 3: column 'x' has '3.5', but the decimal mark is ','"),
    ("x\ty\n1,234\t5\n", ", line 2: the mark in '1,234' may set off decimals or thousands"),
    ('n,x,y\na,1,2\n"b,3,4\n"c,5,6\n', ", line 3: a quote is not closed"),
    ("n,x,y\na,1,2\n#7,3,4\n", ", line 3: '#7' may be a name or start a comment"),
    (" ,Label,X,Y\n1,,1,2\n2,,3,4\n3,Mean,2,3\n4,SD,1,1\n", ", line 4: the row 'Mean' looks like a summary"),
    ("x,y\n" + "1,2\n" * 3000 + "3,?\n", ", line 3002: column 'y' has '?'"),
    ("1," * 600_000, ", line 1: the line is longer than the limit"),
    (b"\xef\xbb\xbfx,y\r\n1,2\r\n\xff", ", line 3: this is not valid utf-8"),
    (b"\x01\x02\0\0\x03", ", line 1: this is binary data"),
    (b"PK\x03\x04", ": this is a workbook"),
    (npy(np.ones(3)), ": the array must have a row for each point"),
    (npy(POINTS)[:-1], ": the array of shape (3, 2) is empty or cut short"),
    (npy(POINTS)[:20], ": the header of this .npy file is damaged"),
    (npy(POINTS.astype(object)), ": the array holds Python objects"),
    (npy(POINTS.astype(complex)), ": column 0 must hold one real number a row"),
    (npy(POINTS * [[1, 1], [np.nan, 1], [1, 1]]), ": row 1 has NaN"),
]


@pytest.mark.parametrize(("content", "message"), FAULTY, ids=[message for _, message in FAULTY])
def test_faults_name_file_line_and_cause(read, content, message):
    with pytest.raises(ValueError, match=re.escape("points.csv" + message)):
        read(content)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": "xy"}, "columns must be a list"),
        ({"columns": ["x"]}, "columns must be a list"),
        ({"columns": [0.5, 1]}, "columns must be a list"),
        ({"columns": ["x", "w"]}, "no column is named 'w'. The columns are 'x', 'y'"),
        ({"columns": [0, 2]}, "there is no column 2"),
        ({"columns": [0, "x"]}, "given twice"),
        ({"id_column": True}, "id_column must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "hex"}, "encoding must name"),
    ],
)
def test_bad_arguments(read, arguments, message):
    with pytest.raises(ValueError, match=message):
        read(table("x,y", "{x},{y}"), **arguments)


def test_npy_keeps_all_columns_or_finds_its_fields(read):
    wide = np.asfortranarray(np.random.default_rng(0).integers(9, size=(5, 6)).astype(">i2"))
    assert_array_equal(read(npy(wide)), wide)
    records = np.rec.fromarrays([[b"a", b"b", b"c"], POINTS[:, 1], [1, 2, 3], POINTS[:, 0]], names="id,Y,flux,X")
    points, ids = read(npy(records), id_column="id")
    assert_array_equal(points, POINTS)
    assert ids == ["a", "b", "c"]


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(_file, "MAX_BYTES", 100)
    assert len(read("5,2\n" * 25)) == 25
    with pytest.raises(ValueError, match="larger than the limit"):
        read("5,2\n" * 26)


@seeded
@given(
    points=st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=6),
    names=st.permutations(["x", "y", "flux", "id"]),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    quote=st.sampled_from(["", '"']),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_dialect_gives_the_exact_values(read, points, names, dialect, quote, end, encoding):
    delimiter, mark = dialect
    rows = [{"x": f"{x:.17e}", "y": f"{y:.17e}", "flux": "0.5", "id": "é"} for x, y in points]
    lines = [names] + [[row[name].replace(".", mark) for name in names] for row in rows]
    content = end.join(delimiter.join(quote + cell + quote for cell in line) for line in lines)
    assert_array_equal(read(content.encode(encoding)), points)


PIECES = [
    *',,;\t "#\n\n\r.-e|',
    "x",
    "y",
    "z",
    "id",
    "1",
    "0",
    "2.5",
    "1,234",
    "nan",
    "1e999",
    "\xe9",
    "\n1,2",
    "\n3 4 5",
]


@st.composite
def damaged(draw):
    content = draw(st.sampled_from([text.encode() for text in READABLE.values()] + [npy(POINTS)] * 9))
    start = draw(st.integers(0, len(content)))
    patch = draw(st.binary(max_size=3) | st.sampled_from(PIECES).map(str.encode))
    return content[:start] + patch + content[start + draw(st.integers(0, 4)) :]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@settings(seeded, max_examples=150)
@given(
    content=st.binary() | st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | damaged(),
    columns=st.sampled_from([None, None, [0, 1], ["x", "y"]]),
    id_column=st.sampled_from([None, None, 0, "id"]),
)
def test_malformed_input_gives_points_or_one_line(read, content, columns, id_column):
    assert_points_or_one_line(read, content, columns, id_column=id_column)
