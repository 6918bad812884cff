from typing import Any

from numpy.typing import NDArray

def read_rows(data: bytes, start: int, delimiter: int, marks: bytes, table: NDArray[Any]) -> int: ...
