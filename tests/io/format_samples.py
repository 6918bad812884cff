"""The same few points in each format, written by the format's own library where there is one."""

import io
import json
import re
import struct
import zipfile

import numpy as np
import openpyxl
from astropy.io import fits
from astropy.table import Table
from scipy.io import savemat

XYZ = np.array([[1.5, -2.25, 7], [1030, 4, 9.5], [5.5, 0.125, 8], [-40.75, 66.5, 300.25], [12.25, 31, -3.5]])
XY = XYZ[:, :2]
N = len(XYZ)
FACES = np.array([[0, 1, 2], [1, 2, 3], [2, 3, 4], [3, 4, 0]])


def lines(row, points=XYZ):
    return "".join(row.format(*point, i=i) + "\n" for i, point in enumerate(points.tolist()))


def saved(save, *args, **kwargs):
    stream = io.BytesIO()
    save(stream, *args, **kwargs)
    return stream.getvalue()


def ply(order, faces_first=False, newline="\n"):
    vertex = f"element vertex {N}\nproperty uchar red\nproperty float x\nproperty float32 y\nproperty double z\n"
    face = "element face 4\nproperty list uchar int vertex_indices\nproperty short quality\n"
    if order:
        vertices = b"".join(struct.pack(f"{order}Bffd", 10, *point) for point in XYZ)
        faces = b"".join(struct.pack(f"{order}B3ih", 3, *face, 7) for face in FACES)
    else:
        vertices, faces = lines("10 {} {} {}").encode(), lines("3 {} {} {} 7", FACES).encode()
    name = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    elements, body = (face + vertex, faces + vertices) if faces_first else (vertex + face, vertices + faces)
    return f"ply\nformat {name} 1.0\ncomment é\n{elements}end_header\n".replace("\n", newline).encode() + body


def pcd(kind):
    header = (
        "# .PCD v0.7 - Point Cloud Data file format\nVERSION 0.7\nFIELDS _ x y z rgb\nSIZE 1 4 4 8 4\nTYPE U F F F F\n"
        f"COUNT 4 1 1 1 1\nWIDTH {N}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {N}\nDATA {kind}\n"
    )
    if kind == "ascii":
        return (header + lines("0 0 0 0 {} {} {} nan")).encode()
    if kind == "binary":
        return header.encode() + b"".join(struct.pack("<4xffdf", *point, np.nan) for point in XYZ) + bytes(9)
    # One zero and a repeat of it 19 times; the coordinates as literals; and the first 20 bytes again, from afar.
    values = XY.T.astype("<f4").tobytes() + XYZ[:, 2].astype("<f8").tobytes()
    literals = b"".join(b"\x13" + values[start : start + 20] for start in range(0, len(values), 20))
    packed = b"\0\0\xe0\x0a\0" + literals + b"\xe0\x0b\x63"
    return header.encode() + struct.pack("<II", len(packed), 24 * N) + packed


def catalogue(**columns):
    return Table(columns or {"ID": np.arange(N), "Y": XY[:, 1], "X": XY[:, 0], "NAME": list("abcde")})


def fits_file(*units):
    return saved(fits.HDUList([fits.PrimaryHDU(np.zeros((2, 2))), *units]).writeto)


def fits_table(name, table=None):
    return fits.BinTableHDU(catalogue() if table is None else table, name=name)


def ipac():
    table, text = catalogue(), io.StringIO()
    table.meta = {"keywords": {"epoch": {"value": 2000}}, "comments": ["x y"]}
    table.write(text, format="ascii.ipac")
    return text.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def archive(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as file:
        file.writestr(name, content)
    return stream.getvalue()


def features(points, kind="Point"):
    return [
        {"type": "Feature", "properties": {"x": 9, "name": f"p{i}"}, "geometry": {"type": kind, "coordinates": point}}
        for i, point in enumerate(points.tolist())
    ]


def markups(points=XYZ, system="LPS", count=1):
    controls = [{"label": f"F-{i}", "position": point} for i, point in enumerate(points.tolist())]
    return json.dumps({"@schema": "", "markups": [{"coordinateSystem": system, "controlPoints": controls}] * count})


def fcsv(points=XYZ, system="0"):
    return (
        f"# Markups fiducial file version = 4.11\n# CoordinateSystem = {system}\n"
        "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    ) + lines("{i},{},{},{},0,0,0,1,1,1,0,F-{i},,,2,0", points)


DAOPHOT = re.sub(  # a record's lines are continued in column 80
    r"(?m)^.*(?=\\$)",
    lambda found: found[0].ljust(79),
    "#K IRAF       = NOAO/IRAFV2.10EXPORT version %-23s\n#\n"
    "#N IMAGE    XINIT     YINIT\\\n#U imagename pixels    pixels\\\n#F %-10s    %-10.3f   %-10.3f\n#\n"
    "#N XCENTER   YCENTER   MAG\\\n#U pixels    pixels    mag\\\n#F %-14.3f   %-11.3f   %-8.3f\n#\n"
    + lines("m13       1.000     2.000\\\n   {:<11.3f}{:<11.3f}INDEF    "),
)
SHEET = [["Plate 7"], [], [None, "name", "Y (mm)", "X (mm)"], *([None, "a\nb", y, x] for x, y in XY.tolist())]
REGIONS = np.array([(2.0, point) for point in XY], dtype=[("Area", object), ("Centroid", object)])

PLANE = {
    "TPS": f"LM={N}\r\n" + lines("{} {}") + "IMAGE=a.jpg\nID=0\nSCALE=1\n",
    "TPS with decimal commas": f"lm = {N}\n" + lines("{} {}").replace(".", ","),
    "TPS of a curve": f"LM=0\nCURVES=1\nPOINTS={N}\n" + lines("{} {}") + "ID=0\n",
    "pts": f"version: 1\nn_points:  {N}\n{{\n" + lines("{} {}") + "}",
    "elastix index": f"index\n{N}\n" + lines("{} {}"),
    "GeoJSON": json.dumps({"type": "FeatureCollection", "features": features(XY)}, indent=1),
    "GeoJSON in UTF-16": json.dumps({"type": "FeatureCollection", "features": features(XY)}).encode("utf-16"),
    "GeoJSON lines": "\n".join(map(json.dumps, features(XY))),
    "GeoJSON MultiPoint": json.dumps(features(XY[None], "MultiPoint")),
    "JSON records": json.dumps([{"y": y, "x": x, "tags": [1]} for x, y in XY.tolist()]),
    "JSON columns": json.dumps({"version": 1, "y": XY[:, 1].tolist(), "x": XY[:, 0].tolist()}),
    "JSON matrix": json.dumps({"size": [640, 480], "points": XY.tolist()}),
    "tuples": lines("({}, {})"),
    "WKT": "WKT,a,b\n" + lines('"POINT ({} {})",{i}.5,7.5'),
    "WKT beside coordinates": "WKT;x;y\n" + lines("POINT (0 0);{};{}"),
    "DS9": '# Region file format: DS9\nglobal font="a 10"\nimage\n' + lines("ellipse({},{},{},3,30) # text={{a;b}}"),
    "DS9 with spaces": lines("circle {} {} 5"),
    "DS9 on one line each": lines("image; cross point {} {}"),
    "ELYRA": "Index\tFirst Frame\tPosition X [nm]\tPosition Y [nm]\n" + lines("{i}\t1\t{}\t{}") + "\0\nSizeX : 0.1\n",
    "IPAC": ipac(),
    "DAOPHOT": DAOPHOT,
    "FITS": fits_file(fits_table("SOURCES")),
    "FITS ASCII table": fits_file(fits.TableHDU(np.rec.fromarrays(XY.T, names="x,y"))),
    "FITS with other HDUs": fits_file(
        fits.CompImageHDU(np.ones((4, 4), "i2")), fits_table("HEAD", catalogue(a=[1], b=[2])), fits_table("OBJECTS")
    ),
    "VOTable": saved(catalogue().write, format="votable"),
    "VOTable binary": saved(catalogue().write, format="votable", tabledata_format="binary2"),
    "xlsx": workbook(Notes=[["Measured on Monday"]], Empty=[], Data=SHEET),
    "npz of vectors": saved(np.savez, y=XY[:, 1], x=XY[:, 0], flux=XYZ[:, 2], size=[640, 480]),
    "mat of vectors": saved(savemat, {"y": XY[:, 1], "x": XY[:, :1], "title": "plate"}),
    "mat of regionprops": saved(savemat, {"stats": REGIONS}),
}
SOLID = {
    "PLY": ply(""),
    "PLY with faces first": ply("", faces_first=True, newline="\r\n"),
    "PLY little-endian": ply("<"),
    "PLY big-endian": ply(">", newline="\r\n"),
    "PLY binary with faces first": ply(">", faces_first=True),
    "PCD": pcd("ascii"),
    "PCD with carriage returns": pcd("ascii").replace(b"\n", b"\r"),
    "PLY in UTF-16": ply("").decode().encode("utf-16"),
    "PCD binary": pcd("binary"),
    "PCD compressed": pcd("binary_compressed"),
    "OBJ": "# a\nmtllib a.mtl\no b\n"
    + lines("vn 0 0 1\nv {} {} {} 1 0 0\nvt 0.5 0.5")
    + lines("f {} {} {}", FACES + 1),
    "OBJ with a long preamble": "# a\n" * 5000 + "mg 0\n" + lines("v {} {} {}") + lines("f {} {} {}", FACES + 1),
    "OFF": f"OFF\n# a\n{N} 4 0\n" + lines("{} {} {}") + lines("3 {} {} {}", FACES),
    "OFF with colours and joined counts": f"COFF{N} 0 0\n" + lines("{} {} {} 255 0 0 255"),
    "TPS in 3-D": f"LM3={N}\n" + lines("{} {} {}"),
    "pts of a scan": f"{N}\n" + lines("{} {} {} -512 10 20 30"),
    "elastix": f"point\n{N}\n" + lines("{} {} {}"),
    "transformix": lines(
        "Point\t{i}\t; InputPoint = [ 1 2 3 ]\t; OutputPoint = [ {} {} {} ]\t; Deformation = [ 0 0 0 ]"
    ),
    "Slicer": markups(),
    "Slicer in RAS": markups(system="RAS"),
    "Slicer fcsv": fcsv(),
    "GeoJSON in 3-D": json.dumps(features(XYZ)),
    "WKT in 3-D": lines("POINT Z ({} {} {})"),
    "JSON array": json.dumps(XYZ.tolist(), indent=2),
    "NumPy's repr": repr(XYZ),
    "NumPy's print": str(XYZ),
    "Python's rows": lines("[{}, {}, {}],"),
    "npz": saved(np.savez_compressed, XYZ),
    "npz of a mesh": saved(np.savez, faces=FACES, normals=XYZ / 9, vertices=XYZ, settings={"a": 1}),
    "npz with an image and a map": saved(np.savez, a=np.ones((9, 9)), b=XYZ, c=np.eye(3)),
    "mat": saved(savemat, {"P": XYZ, "age": 2.0}),
    "mat compressed, in columns": saved(savemat, {"P": XYZ.T}, do_compression=True),
    "mat of a struct": saved(savemat, {"mesh": {"faces": FACES, "vertices": XYZ, "name": "a"}}),
}
