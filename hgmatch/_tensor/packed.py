"""The tensor as the solvers and the kernels read it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._core.tensor.products import Entries
from .._support.types import MAX_CANDIDATES, Floats, Ints


@dataclass(frozen=True, eq=False)
class Tensor:
    """Arrays that our own code has built, unchecked.

    The vector x has one *variable* per candidate pair, and one block of variables per source point, as in a CSR
    matrix: block i runs from ``block_start[i]`` to ``block_start[i + 1]``. Entries are grouped by source triangle.
    """

    shape: tuple[int, int]
    block_start: Ints  # int32, n1 + 1
    candidates: Ints  # int32, the target point of each variable, ascending within a block
    rows: Ints  # int32, (n_groups, 3): the source points of each group
    first: Ints  # int64, n_groups + 1: where each group's entries begin
    slots: Ints  # uint16, (nnz, 3): positions within the three blocks
    values: Floats  # float32, nnz
    unit: float = 1.0  # the values count in multiples of this

    @cached_property
    def entries(self) -> Entries:
        """The products with vectors."""
        return Entries(self.block_start, self.rows, self.first, self.slots, self.values)

    @cached_property
    def sources(self) -> Ints:
        """The source point of each variable."""
        return np.arange(self.shape[0]).repeat(self.block_start[1:] - self.block_start[:-1])

    @property
    def nnz(self) -> int:
        return len(self.values)

    @property
    def pairs(self) -> Ints:
        """``i * n2 + j`` for each variable, ascending."""
        return self.sources * self.shape[1] + self.candidates

    def indicator(self, indices: Ints) -> Floats:
        """The binary x of a correspondence."""
        return (indices[self.sources] == self.candidates).astype(float)

    def objective(self, indices: Ints) -> float:
        """The paper's matching score, A x^3 / 6, of a correspondence."""
        x = self.indicator(indices)
        return self.unit * float((x * self.entries.gradient(x)).sum()) / 3

    def over(self, pairs: Ints) -> Self:
        """This tensor with the ascending ``pairs`` as its variables, less the entries that hold any other pair."""
        block_start, candidates = blocks(pairs, self.shape)
        slot_of = np.searchsorted(pairs, self.pairs) - block_start[self.sources]
        slot_of[~np.isin(self.pairs, pairs, assume_unique=True)] = -1
        slots = slot_of.astype(np.int32)[self.entries.variables()]
        kept = np.flatnonzero((slots >= 0).all(axis=1))
        return replace(
            self,
            block_start=block_start,
            candidates=candidates,
            first=np.searchsorted(kept, self.first).astype(np.int64),
            slots=slots[kept].astype(np.uint16),
            values=self.values[kept],
        )

    def renumbered(self, sources: Ints, targets: Ints, shape: tuple[int, int]) -> Self:
        """This tensor with new numbers for its points, and only the pairs in use as its variables."""
        variables = self.entries.variables()
        pairs = sources[self.sources].astype(np.int64) * shape[1] + targets[self.candidates]
        used = np.zeros(len(pairs), bool)
        used[variables] = True
        kept = np.sort(pairs[used])
        block_start, candidates = blocks(kept, shape)
        slot_of = (np.searchsorted(kept, pairs) - block_start[pairs // shape[1]]).astype(np.uint16)
        rows, slots = sources[self.rows].astype(np.int32), slot_of[variables]
        return replace(self, shape=shape, block_start=block_start, candidates=candidates, rows=rows, slots=slots)


def blocks(pairs: Ints, shape: tuple[int, int]) -> tuple[Ints, Ints]:
    """``block_start`` and ``candidates`` for the ascending ``pairs``."""
    n1, n2 = shape
    block_start = np.searchsorted(pairs, np.arange(n1 + 1) * n2)
    if (too_long := np.diff(block_start) > MAX_CANDIDATES).any():
        raise ValueError(f"source point {np.argmax(too_long)} has more than {MAX_CANDIDATES:,} candidates.")
    return block_start.astype(np.int32), (pairs % n2).astype(np.int32)
