import gzip
import json
import pickle
import re
import struct
import sys

import format_samples as samples
import numpy as np
import pytest
from format_samples import PLANE, SOLID, XY, XYZ, N, lines, saved
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from hgmatch.io import _file
from properties import assert_points_or_one_line, seeded

SAMPLES = {name: text.encode() if isinstance(text, str) else text for name, text in (PLANE | SOLID).items()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_its_points(read, name):
    assert_array_equal(read(SAMPLES[name]), XY if name in PLANE else XYZ)


@pytest.mark.parametrize(
    ("name", "column", "ids"),
    [
        ("FITS", "name", "a b c d e"),
        ("VOTable", "id", "0 1 2 3 4"),
        ("GeoJSON", "name", "p0 p1 p2 p3 p4"),
        ("Slicer", "label", "F-0 F-1 F-2 F-3 F-4"),
        ("Slicer fcsv", "label", "F-0 F-1 F-2 F-3 F-4"),
        ("DS9", "text", "a;b " * 5),
    ],
)
def test_columns_and_identifiers_by_name(read, name, column, ids):
    points, found = read(SAMPLES[name], ["y", "x"], id_column=column)
    assert_array_equal(points, XY[:, ::-1])
    assert found == ids.split()


def test_vectors_beside_a_matrix_are_its_further_columns(read):
    points, ids = read(saved(np.savez, points=XYZ, names=list("abcde"), sizes=np.ones(N)), id_column="names")
    assert_array_equal(points, XYZ)
    assert ids == list("abcde")


def test_numbers_in_a_sheet_are_never_thousands(read):
    assert read(samples.workbook(A=[["x", "y"], [1.234, 5], [7, 2.125]])).tolist() == [[1.234, 5], [7, 2.125]]


SEVERAL = {
    "FITS": samples.fits_file(samples.fits_table("A", samples.catalogue(x=[1], y=[2])), samples.fits_table("B")),
    "xlsx": samples.workbook(A=[["x", "y"], [1, 2]], B=samples.SHEET),
    "xlsx with a sheet in doubt": samples.workbook(A=[["u", "v", "w"], [1, 2, 3]], B=XY.tolist()),
    "npz": saved(np.savez, A=2 * XY, B=XY),
    "mat": saved(savemat, {"A": 2 * XY, "B": XY}),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_one_of_several_tables_must_be_chosen(read, name):
    with pytest.raises(ValueError, match=r"'B' \(1\).* may each be the points. Choose with --table"):
        read(SEVERAL[name])
    for table in "B", "b", 1:
        assert_array_equal(read(SEVERAL[name], table=table), XY)
    with pytest.raises(ValueError, match=r"there is no table 'C'. It has 'A' \(0\), 'B' \(1\)"):
        read(SEVERAL[name], table="C")


def test_what_a_tps_file_leaves_in_doubt_is_said(read):
    with pytest.warns(UserWarning, match="curves were left out"):
        assert_array_equal(read(PLANE["TPS"] + "CURVES=1\nPOINTS=1\n3 4\n"), XY)


REMOTE = (
    '<VOTABLE><RESOURCE><TABLE><DATA><BINARY><STREAM href="rows.bin"/></BINARY></DATA></TABLE></RESOURCE></VOTABLE>'
)
MAT = SAMPLES["mat"]
FAULTY = {
    ": it holds 2 specimens": PLANE["TPS"] * 2,
    ", line 1: the file announces 6 points, but has 5": PLANE["TPS"].replace("LM=5", "LM=6"),
    ", line 2: the file announces 4 points, but has 5": PLANE["pts"].replace(":  5", ": 4"),
    ", line 4: 'nan' is not a finite number": SOLID["elastix"].replace("1030.0", "nan"),
    ", line 3: the file announces 4 faces after its points, but has 3": SOLID["OFF"].replace("5 4 0", "6 4 0"),
    ": this is an OFF file that is binary": "OFF BINARY\n",
    ": the file announces 5 points, but has 4": SAMPLES["PLY binary with faces first"][:-1],
    ", line 6: 'property quad x' does not belong": SAMPLES["PLY"].replace(b"float x", b"quad x"),
    ": there are no points in it: each row has no valid": re.sub(rb"0 0 0 0 \S+", b"0 0 0 0 nan", SAMPLES["PCD"]),
    ": this PCD file is damaged": SAMPLES["PCD compressed"][:-3],
    ": this GeoJSON file has a 'Polygon'": json.dumps(samples.features(XY[None, None], "Polygon")),
    ": none of its points has a position": '{"type": "Feature", "geometry": null}',
    ": point 0 has no position": '{"type": "Point", "coordinates": ["a", "b"]}',
    ", line 3: this is not valid JSON": PLANE["GeoJSON"][:40],
    ": this is JSON, but neither": '{"asset": {"version": "2.0"}}',
    ": there are no points in it: each row has a mark": SOLID["Slicer"].replace(
        '"label"', '"positionStatus": "undefined", "label"'
    ),
    ": 'markup 0' (0), 'markup 1' (1) may each be": samples.markups(count=2),
    ": there are no points in it: each row has a shape without a centre": "image\npolygon(1,2,3,4,5,6)\n",
    ", line 3: in this DS9 region file, 'blob(1,2)' is not": "image\npoint(1,2)\nblob(1,2)\n",
    ", line 4: this DS9 region file mixes image and fk5": "image\ncircle(1,2,3)\nfk5\ncircle(1,2,3)\n",
    ", line 2: the well-known text (WKT) 'LINESTRING": 'WKT,a,b\n"LINESTRING (1 2,3 4)",1,2\n',
    ", line 5: something other than a comma": str(np.ones((2000, 2))),
    ", line 2: in this IPAC table, a value reaches under a bar": "|  x|  y|\n1234   5\n",
    ": this is a FITS image": samples.fits_file(),
    ": this FITS file is damaged": SAMPLES["FITS"][:-2880],
    ": row 0 has NaN, infinity or no value in column 'X'": PLANE["VOTable"].replace(b"<TD>1.5</TD>", b"<TD/>"),
    ": this VOTable refers to data elsewhere": REMOTE,
    ", line 6: column 'X (mm)' has 'oops'": samples.workbook(A=[*samples.SHEET[:5], [None, "c", 1, "oops"]]),
    ": it has no array of numbers with a row for each point, only 'a' of shape": saved(np.savez, a=np.ones((4, 5, 6))),
    ": the array holds Python objects": saved(np.savez, a=XY.astype(object)),
    ": this MATLAB file holds objects": MAT[:144] + b"\x11" + MAT[145:],
    ": this MATLAB file is damaged or cut short: a variable is malformed": MAT[:176] + b"\x0e" + MAT[177:],
}


@pytest.mark.parametrize("message", FAULTY)
def test_faults_name_file_and_cause(read, message):
    with pytest.raises(ValueError, match=re.escape("points.csv" + message)):
        read(FAULTY[message])


OTHERS = {
    "MATLAB file of version 7.3": b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF",
    "MATLAB file of version 4": saved(savemat, {"P": XYZ}, format="4"),
    "compressed twice (gzip)": gzip.compress(gzip.compress(b"1,2\n")),
    "OpenDocument": samples.archive("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
    "neither .xlsx nor .npz": samples.archive("a.csv", "1,2\n"),
    "pickle": pickle.dumps(XYZ),
    "Parquet": b"PAR1\x15\x04\0",
    "LAS": b"LASF" + bytes(20) + b"\1\2",
    "shapefile": struct.pack(">i96x", 9994),
    "an STL mesh.": b"solid".ljust(80) + struct.pack("<I12fH", 1, *range(13)),
    "STL": "solid a\n" + lines("facet normal 0 0 1\nouter loop\nvertex {} {} {}\nendloop\nendfacet"),
    "VTK": "# vtk DataFile Version 3.0\na\nASCII\nPOINTS 5 float\n" + lines("{} {} {}") + "POLYGONS 1 4\n3 0 1 2\n",
    "DXF": "  0\nSECTION\n  2\nENTITIES\n  0\nPOINT\n 10\n1.5\n 20\n2.5\n",
    "PDB": lines("ATOM      {i}  CA  ALA A   1    {:8.3f}{:8.3f}{:8.3f}  1.00  0.00           C"),
    "Matrix Market": "%%MatrixMarket matrix coordinate real general\n5 5 5\n" + lines("{} {} {}"),
    "JSON behind a comment": "// exported\n" + PLANE["JSON records"],
    "KML": '<?xml version="1.0"?>\n<kml>\n<coordinates>\n1,2,0\n</coordinates>\n</kml>\n',
    "XML": '<?xml version="1.0"?>\n<points>\n' + lines('<p x="{}" y="{}"/>') + "</points>\n",
}


@pytest.mark.parametrize("kind", OTHERS)
def test_other_formats_are_refused_by_name(read, kind):
    with pytest.raises(ValueError, match=f"points.csv: this is .*{re.escape(kind)}.*save the points as CSV"):
        read(OTHERS[kind])


@pytest.mark.parametrize(
    "content",
    [
        "v x y\n" + lines("a {} {}"),
        lines("point {} {}"),
        "image\n" + lines("{} {}"),
        "OFF axis stars\n" + lines("{} {}"),
        "[points]\n" + lines("{} {}"),
        "solid marks\n" + lines("{} {}"),
        "# vtk DataFile Version 3.0\nPOINTS\n" + lines("{} {}"),
    ],
)
def test_a_table_that_resembles_a_format_stays_a_table(read, content):
    assert_array_equal(read(content), XY)


@pytest.mark.parametrize(("name", "module", "extra"), [("FITS", "astropy", "astro"), ("xlsx", "openpyxl", "excel")])
def test_a_missing_extra_is_named(read, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'points.csv: Reading .* pip install ".\[{extra}\]"'):
        read(SAMPLES[name])


@pytest.mark.parametrize(
    "content",
    [
        saved(np.savez_compressed, np.zeros((9000, 2))),
        saved(savemat, {"P": np.zeros((9000, 2))}, do_compression=True),
        samples.workbook(A=[["x" * 30_000, "y"]]),
        SAMPLES["PCD compressed"].replace(struct.pack("<I", 24 * N), struct.pack("<I", 10**5)),
    ],
    ids=["npz", "mat", "xlsx", "PCD"],
)
def test_the_size_limit_holds_for_what_is_unpacked(read, monkeypatch, content):
    monkeypatch.setattr(_file, "MAX_BYTES", 25_000)
    with pytest.raises(ValueError, match="unpacked, the file is larger than the limit"):
        read(content)


PATCHES = [b"", b"\n", b" ", b"-1", b"9" * 12, b"nan", b"\xff\xff\xff\x7f", b"\0", b"\x0e", b"[", b'"', b"#", b"="]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@settings(seeded, max_examples=400)
@given(
    name=st.sampled_from(list(SAMPLES)),
    share=st.integers(0, 1000),
    patch=st.binary(max_size=3) | st.sampled_from(PATCHES),
    n_lost=st.sampled_from([None, None, 0, 3, 10**6]),
    id_column=st.sampled_from([None, None, 0]),
)
def test_a_damaged_file_gives_points_or_one_line(read, name, share, patch, n_lost, id_column):
    start = len(SAMPLES[name]) * share // 1000
    content = SAMPLES[name][:start] + patch + SAMPLES[name][start + (len(patch) if n_lost is None else n_lost) :]
    assert_points_or_one_line(read, content, id_column=id_column)
