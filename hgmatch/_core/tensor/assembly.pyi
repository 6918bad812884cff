from typing import Any

from numpy.typing import NDArray

def gather_targets(
    triangles: NDArray[Any], numbers: NDArray[Any], variants: NDArray[Any], orders: NDArray[Any], n_threads: int
) -> NDArray[Any]: ...
def drop_forbidden(
    source: NDArray[Any],
    target: NDArray[Any],
    rows: NDArray[Any],
    first: NDArray[Any],
    targets: NDArray[Any],
    values: NDArray[Any],
    min_cosine: float,
    max_stretch: float,
) -> None: ...
def shortlist(
    rows: NDArray[Any],
    first: NDArray[Any],
    targets: NDArray[Any],
    values: NDArray[Any],
    shape: tuple[int, int],
    length: int,
    n_threads: int,
) -> NDArray[Any]: ...
def list_candidates(slot_of: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]: ...
def pack(
    rows: NDArray[Any],
    first: NDArray[Any],
    targets: NDArray[Any],
    values: NDArray[Any],
    slot_of: NDArray[Any],
    n_threads: int,
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]: ...
