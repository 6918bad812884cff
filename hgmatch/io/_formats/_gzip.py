"""gzip around any of the formats."""

import gzip
import io

from .. import _file
from .._file import FileFault, check_size, parsing

# Budget: how many times its own size a file may unpack to, beyond a size that costs nothing. Tables of points shrink
# by a factor of 2 to 30, and a run of one byte by 1,000.
MAX_RATIO, FREE_BYTES = 200, 2**20


def unpacked(data: bytes) -> bytes:
    """The content of a gzip file. Any other data is returned as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    limit = min(max(MAX_RATIO * len(data), FREE_BYTES), _file.MAX_BYTES)
    content = io.BytesIO()
    with parsing("gzip file"), gzip.open(io.BytesIO(data)) as file:
        while content.tell() <= limit and (block := file.read(FREE_BYTES)):
            content.write(block)
    check_size(content.tell(), "unpacked, the file")
    if content.tell() > limit:
        raise FileFault(
            f"this gzip file unpacks to over {MAX_RATIO} times its size. If that is right, unpack it first."
        )
    return content.getvalue()
