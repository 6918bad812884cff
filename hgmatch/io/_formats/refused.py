"""Formats that are known but not read, so that a refusal can name them."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager

from .._file import OPENING_BYTES, FileFault

_BINARY = {
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file (.ods)",
    rb"PK\x03\x04": "a workbook or an archive that is damaged, or neither .xlsx nor .npz",
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted Excel workbook",
    rb"\x1f\x8b": "a file that was compressed twice (gzip)",
    rb"BZh\d1AY": "a compressed file (bzip2)",
    rb"\xfd7zXZ": "a compressed file (xz)",
    rb"\x28\xb5\x2f\xfd": "a compressed file (Zstandard)",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "an archive",
    rb"MATLAB 7\.3": "a MATLAB file of version 7.3, which is HDF5 (save -v7 writes one that is read)",
    rb"[\0\x0a\x14\x1e\x28\x32]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]\w*\0": "a MATLAB file of version 4",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"PAR1\x15": "a Parquet file",
    rb"ARROW1|FEA1\0": "an Arrow or Feather file",
    rb"SQLite format 3": "an SQLite database or a GeoPackage",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"RD[XA][23]\n|X\n\0\0\0": "a file of R's data",
    rb"LASF.{20}\x01": "a LAS or LAZ point cloud",
    rb"ASTM-E57": "an E57 point cloud",
    rb"glTF[\x01\x02]\0": "a glTF model",
    rb"Kaydara FBX": "an FBX model",
    rb"\0\0\x27\x0a": "an ESRI shapefile",
    rb"AC10\d\d\0|AutoCAD Binary": "an AutoCAD drawing",
    rb"Iout\0": "an ImageJ ROI",
    rb"\x02\x50.{0,510}\0": "a C3D motion capture",
    rb".{128}DICM": "a DICOM image",
    rb".{344}n[+i]1\0": "a NIfTI image",
    rb"NRRD000": "an NRRD image",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a|RIFF.{4}WEBP": "an image",
    rb"%PDF-": "a PDF document",
    rb"%%MatrixMarket": "a Matrix Market file",
}
_TEXT = {
    rb"solid\b.*?\bfacet\b": "an STL mesh",
    rb"# vtk DataFile|<.*<VTKFile|<VTKFile": "a VTK file",
    rb"\$MeshFormat": "a Gmsh mesh",
    rb"#VRML|#Inventor": "a VRML scene",
    rb"# (?:AmiraMesh|HyperMesh|Avizo)": "an Amira file",
    rb"(?:999\s[^\n]*\n[^\n]*\n\s*)?0\s+SECTION\s": "a DXF drawing",
    rb"ISO-10303-21": "a STEP model",
    rb"(?:.*\n)?(?:ATOM  |HETATM)[ \d]{4}\d ": "a PDB structure",
    rb"(?:.*\n)?data_\S*\s.*\bloop_\s": "a STAR or CIF file",
    rb"(?:[^\n]*\n){1,3}[^\n]* V[23]000\b": "an MDL molfile",
    rb"@<TRIPOS>": "a MOL2 file",
    rb"ITEM: TIMESTEP": "a LAMMPS dump",
    rb"PathFileType\s": "a TRC motion capture",
    rb"HIERARCHY\s+ROOT": "a BVH motion capture",
    rb"MNI Tag Point File": "an MNI tag file",
    rb"#Insight Transform File": "an ITK transform",
    rb"#CRTF": "a CASA region file",
    rb"%YAML": "a YAML file",
    rb'(?://|```|#)[^\n]*\n[\s\[]*\{\s*"': "JSON behind a comment or a code fence",
    rb"(?=<).*<kml\b": "a KML file",
    rb"(?=<).*<gpx\b": "a GPX file",
    rb"(?=<).*<svg\b": "an SVG drawing",
    rb"(?=<).*<TrackMate\b": "TrackMate's XML",
    rb"(?=<).*<CellCounter_Marker_File": "the XML of ImageJ's Cell Counter",
    rb"(?=<).*<PickedPoints": "MeshLab's picked points, in XML",
    rb"(?=<).*<(?:html|HTML|table)\b": "an HTML page",
    rb"(?!.*<(?:\w+:)?VOTABLE)<(?:\?xml|!DOCTYPE|\w+[^<>]*>\s*<)": "an XML file",
}
STL_HEADER, STL_TRIANGLE = 84, 50  # bytes, by the format


def refuse_binary(data: bytes) -> None:
    if kind := _kind(_BINARY, data[:OPENING_BYTES]):
        raise _refusal(kind)
    if len(data) > STL_HEADER and len(data) == STL_HEADER + STL_TRIANGLE * struct.unpack_from("<I", data, 80)[0]:
        raise _refusal("an STL mesh")


@contextmanager
def naming_format(data: bytes) -> Iterator[None]:
    """Text in another format may hold a sound table. If it does not, the format is the cause."""
    try:
        yield
    except FileFault:
        if kind := _kind(_TEXT, data[:OPENING_BYTES].removeprefix(b"\xef\xbb\xbf").lstrip()):
            raise _refusal(kind) from None
        raise


def _kind(signatures: dict[bytes, str], start: bytes) -> str | None:
    return next((kind for signature, kind in signatures.items() if re.match(signature, start, re.DOTALL)), None)


def _refusal(kind: str) -> FileFault:
    return FileFault(f"this is {kind}. That format is not read: save the points as CSV or .npy.")
