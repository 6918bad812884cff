"""From similar triangles to candidates and a tensor (section 5.1 of the paper)."""

from typing import NamedTuple

import numpy as np

from .._candidates.triangles import TriangleIndex
from .._core.tensor import assembly
from .._core.tensor.sides import add_sharers
from .._support.resources import require_memory
from .._support.types import MAX_CANDIDATES, Floats, Ints
from .packed import Tensor

BYTES_PER_ENTRY = 48  # at the peak: the search's results, the packed entry and the solver's live copy


class TrianglePairs(NamedTuple):
    """Source triangle ``rows[t]`` resembles ``targets[first[t]:first[t + 1]]``, vertex by vertex, by ``values``."""

    rows: Ints
    first: Ints
    targets: Ints
    values: Floats


def require_entries(n_triangles: int, s: int) -> None:
    count = n_triangles * s
    require_memory(
        BYTES_PER_ENTRY * count,
        f"A tensor of {count:,} entries ({n_triangles:,} source triangles, each with {s:,} of the target)",
        "Use fewer points.",
        grows_with=("s", "triangles"),
    )


def pair_triangles(xy: Floats, rows: Ints, index: TriangleIndex, s: int, n_threads: int = 1) -> TrianglePairs:
    """Equation 5.2: the affinity of each source triangle to its s nearest in the index."""
    require_entries(len(rows), min(s, len(index)))
    distances, targets = index.query(xy, rows, s, n_threads)
    values = distances.ravel()
    if total := values.sum(dtype=float):  # else gamma is undefined, and every value is exp(0)
        values *= np.float32(-len(values) / total)
    np.exp(values, out=values)
    return TrianglePairs(rows, np.arange(len(rows) + 1) * distances.shape[1], targets, values)


def assemble(
    pairs: TrianglePairs, shape: tuple[int, int], max_candidates: int = MAX_CANDIDATES, n_threads: int = 1
) -> Tensor:
    """The tensor over each source point's candidates: the targets that its triangles name most, and agree on."""
    votes = pairs.values
    if max_candidates < shape[1]:  # among so many targets, likeness alone names wrong pairs as often as right ones
        votes = add_sharers(*pairs, n_threads)
    slot_of = assembly.shortlist(*pairs[:3], votes, shape, max_candidates, n_threads)
    return Tensor(shape, *assembly.list_candidates(slot_of), pairs.rows, *assembly.pack(*pairs, slot_of, n_threads))
