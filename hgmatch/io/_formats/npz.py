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
    arrays, faults = {}, {}
    with parsing(".npz file"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                content = file.read(member.file_size)
            name = member.filename.removesuffix(".npy")
            try:
                arrays[name] = npy.load(content)
            except FileFault as fault:  # such as pickled settings beside the points
                faults[name] = fault
    if faults and not arrays:
        raise next(iter(faults.values()))
    tables = as_tables(arrays)
    for name, error in faults.items():
        if not isinstance(error, npy.UnreadArray) or error.size > 1:  # it could have been points
            for table in tables:
                table.notes.append(f"{name!r} was not read: {error}")
            break
    return tables
