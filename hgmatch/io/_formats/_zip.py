"""What ``.npz`` and ``.xlsx`` have in common: both are ZIP archives."""

import io
import zipfile

from .._file import check_size, parsing


def member_names(data: bytes) -> list[str]:
    """Empty if this is no archive."""
    if not data.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(io.BytesIO(data)):
        return []
    with parsing("archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), "unpacked, the file")
        return archive.namelist()
