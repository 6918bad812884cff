"""NumPy's ``.npz``."""

import io
import zipfile

from .._file import FileFault, parsing
from .._request import Request
from .._table import ArrayTable
from . import npy
from ._arrays import as_tables
from ._zip import member_names


def recognises(data: bytes) -> bool:
    names = member_names(data)
    return bool(names) and all(name.endswith(".npy") for name in names)


def read(data: bytes, request: Request) -> list[ArrayTable]:
    arrays, faults = {}, []
    with parsing(".npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                content = file.read(member.file_size)
            try:
                arrays[member.filename.removesuffix(".npy")] = npy.load(content)
            except FileFault as fault:  # such as pickled settings beside the points
                faults.append(fault)
    if faults and not arrays:
        raise faults[0]
    return as_tables(arrays)
