"""An objective with terms of first, second and third order, and the ways to hold a term."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.sparse import csr_array

from .._core.solvers.graph_terms import GraphTerm, TripleTerm
from .._core.solvers.terms import Effort, Incidence, MatrixTerm, TensorTerm, Variables
from .._core.solvers.terms import Term as Kernel
from .._support.resources import require_memory
from .._support.types import Floats, Ints, Mask
from .problem import Problem

BYTES_PER_LISTING = 12  # Budget: of an entry in `Incidence`


@dataclass(frozen=True, eq=False)
class Candidates:
    """The pairs that have a variable, as in a CSR matrix. ``columns`` is None if every pair has one."""

    shape: tuple[int, int]
    first: Ints  # n1 + 1: where each row's variables begin
    columns: Ints | None

    @classmethod
    def every_pair(cls, shape: tuple[int, int]) -> Self:
        return cls(shape, np.arange(shape[0] + 1, dtype=np.int64) * shape[1], None)

    @classmethod
    def of(cls, pairs: Ints, shape: tuple[int, int]) -> Self:
        """From the ascending numbers ``i * n2 + j``."""
        return cls(shape, np.searchsorted(pairs, np.arange(shape[0] + 1) * shape[1]), pairs % shape[1])

    def __len__(self) -> int:
        return int(self.first[-1])

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The row and the column of each variable."""
        n1, n2 = self.shape
        rows = np.arange(n1, dtype=np.int32).repeat(np.diff(self.first))
        return rows, np.tile(np.arange(n2, dtype=np.int32), n1) if self.columns is None else self.columns

    def held_by(self, indices: Ints) -> Ints:
        """The variables of a matching."""
        if self.columns is None:
            rows = np.flatnonzero(indices >= 0)
            return self.first[rows] + indices[rows]
        return np.flatnonzero(indices[self.pairs[0]] == self.columns)

    def matrix(self, variables: Ints, values: Floats) -> csr_array:
        """The n1 x n2 matrix with these values at the ascending ``variables``."""
        columns = variables % self.shape[1] if self.columns is None else self.columns[variables]
        return csr_array((values, columns, np.searchsorted(variables, self.first)), shape=self.shape)


class Term(Protocol):
    """A part of the score, of second or third order."""

    @property
    def largest(self) -> float:
        """The magnitude of its largest coefficient."""

    @property
    def ceiling(self) -> float:
        """A score that no matching exceeds."""

    @property
    def n_stored(self) -> int:
        """The number of its entries that name pairs."""

    def score(self, indices: Ints) -> float: ...

    def kernels(self, variables: Variables, effort: Effort, unit: float, n_threads: int) -> list[Kernel]:
        """One thread's compiled form of it, divided by ``unit``."""


class Stored:
    """``factor`` times the values of the entries whose variables are all held. ``entries`` is (nnz, 2) or (nnz, 3)."""

    ceiling = np.inf

    def __init__(self, candidates: Candidates, entries: Ints, values: Floats, factor: float = 1.0) -> None:
        self.candidates, self.values, self.factor = candidates, values, factor
        self.entries = np.ascontiguousarray(entries, np.int32)
        self.n_stored = len(values)
        self._peak = float(np.abs(values).max(initial=0))
        self.largest = self._peak * factor
        self._incidence: Incidence | None = None

    def score(self, indices: Ints) -> float:
        is_held = np.zeros(len(self.candidates), bool)
        is_held[self.candidates.held_by(indices)] = True
        entries = np.flatnonzero(is_held[self.entries[:, 0]])
        return self.factor * float(self.values[entries[is_held[self.entries[entries]].all(axis=1)]].sum(dtype=float))

    def kernels(self, variables: Variables, effort: Effort, unit: float, n_threads: int) -> list[Kernel]:
        nnz, order = self.entries.shape
        if self._incidence is None:
            n_bytes = nnz * order**2 * BYTES_PER_LISTING
            require_memory(n_bytes, f"A term of {nnz:,} entries", "Leave out the weakest, or pass a mask.")
            values = (self.values / self._peak).astype(np.float32)
            self._incidence = Incidence(variables, *self.candidates.pairs, self.entries, values)
        return [(MatrixTerm if order == 2 else TensorTerm)(variables, effort, self._incidence, self.largest / unit)]


class Graphs:
    """The sum of ``A[i, k] * B[p[i], p[k]]``, for CSR matrices with empty diagonals."""

    n_stored = 0

    def __init__(self, source: csr_array, target: csr_array) -> None:
        self.source, self.target = source, target
        self._peaks = [float(np.abs(matrix.data).max(initial=0)) for matrix in (source, target)]
        self.largest = self._peaks[0] * self._peaks[1]

    @cached_property
    def ceiling(self) -> float:
        """The rearrangement inequality: at best, the entries of each sign meet in the order of their sizes."""
        total = 0.0
        for sign in 1, -1:
            a, b = (np.sort(data[data > 0])[::-1] for data in (sign * self.source.data, sign * self.target.data))
            total += float(a[: len(b)] @ b[: len(a)])
        return total

    def score(self, indices: Ints) -> float:
        rows = np.flatnonzero(indices >= 0)
        return float(self.source[rows][:, rows].multiply(self.target[indices[rows]][:, indices[rows]]).sum())

    @cached_property
    def _parts(self) -> list[tuple[csr_array, csr_array, bool]]:
        """The symmetric and the antisymmetric parts, in units of the largest entry. Mixed products sum to zero."""
        a, b = (
            csr_array((matrix.data / peak, matrix.indices, matrix.indptr), shape=matrix.shape)
            for matrix, peak in zip((self.source, self.target), self._peaks, strict=True)
        )
        a_reversed, b_reversed = a.T.tocsr(), b.T.tocsr()
        parts = [(a + a_reversed, b + b_reversed, True), (a - a_reversed, b - b_reversed, False)]
        return [part for part in parts if part[0].nnz and part[1].nnz]

    def kernels(self, variables: Variables, effort: Effort, unit: float, n_threads: int) -> list[Kernel]:
        weight = self.largest / unit / 2
        return [GraphTerm(variables, effort, weight * a, b, symmetric, n_threads) for a, b, symmetric in self._parts]


class Triples:
    """The number of shared triples. Each side is (m, 3), with different, ascending rows."""

    n_stored = 0

    def __init__(self, source: Ints, target: Ints, shape: tuple[int, int]) -> None:
        self.source, self.target = source, target
        self.ceiling = float(min(len(source), len(target)))
        self.largest = min(self.ceiling, 1.0)
        self._links = _links(source, shape[0]), _links(target, shape[1])

    def score(self, indices: Ints) -> float:
        images = np.sort(indices[self.source], axis=1)
        both = np.vstack([images[images[:, 0] >= 0], self.target])
        return float(len(both) - len(np.unique(both, axis=0)))

    def kernels(self, variables: Variables, effort: Effort, unit: float, n_threads: int) -> list[Kernel]:
        return [TripleTerm(variables, effort, *self._links, 1 / unit, n_threads)]


def _links(triples: Ints, n_nodes: int) -> tuple[Ints, Ints, Ints]:
    """All six orders of the triples, sorted: where each first node begins, the second nodes, and the third."""
    ordered = triples[:, [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]].reshape(-1, 3)
    first, second, third = ordered[np.lexsort(ordered.T[::-1])].T.astype(np.int32, order="C")
    return np.searchsorted(first, np.arange(n_nodes + 1)), second, third


class Objective:
    """Maximise the sum of ``terms`` and of ``unary``, which is None or has a number for each variable.

    A `unary` of -inf forbids its pair. With ``partial`` an item may stay unmatched; otherwise as few as possible do.
    """

    def __init__(self, candidates: Candidates, unary: Floats | None, terms: list[Term], partial: bool = False) -> None:
        self.candidates, self.unary, self.partial = candidates, unary, partial
        self.terms = [term for term in terms if term.largest > 0]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        tensor = problem.tensor
        candidates = Candidates(tensor.shape, tensor.block_start, tensor.candidates)
        return cls(
            candidates, problem.unary, [Stored(candidates, tensor.entries.variables(), tensor.values, tensor.unit)]
        )

    @cached_property
    def is_allowed(self) -> Mask | None:
        """Per variable; None if all are."""
        return None if self.unary is None or self.unary.min(initial=0) > -np.inf else self.unary > -np.inf

    @cached_property
    def largest_unary(self) -> float:
        if self.unary is None:
            return 0.0
        where = True if self.is_allowed is None else self.is_allowed
        return float(max(self.unary.max(initial=0), -self.unary.min(initial=0, where=where)))

    @cached_property
    def unit(self) -> float:
        """The largest coefficient. The kernels work in multiples of it, so the objective's scale does not matter."""
        return max([self.largest_unary, *(term.largest for term in self.terms)]) or 1.0

    @cached_property
    def ceiling(self) -> float:
        """A score that no matching exceeds."""
        total = sum(term.ceiling for term in self.terms)
        if self.unary is None or total == np.inf:
            return total
        starts = self.candidates.first[:-1][np.diff(self.candidates.first) > 0]
        return total + float(np.maximum(np.maximum.reduceat(self.unary, starts), 0).sum())

    @cached_property
    def n_in_use(self) -> tuple[int, int]:
        """How many rows and how many columns have an allowed pair."""
        if self.candidates.columns is None:
            if self.is_allowed is None:
                return self.candidates.shape
            allowed = self.is_allowed.reshape(self.candidates.shape)
            return int(allowed.any(axis=1).sum()), int(allowed.any(axis=0).sum())
        rows, columns = self.candidates.pairs
        return int(np.count_nonzero(np.bincount(rows))), int(np.count_nonzero(np.bincount(columns)))

    def score(self, indices: Ints) -> float:
        first_order = 0.0 if self.unary is None else float(self.unary[self.candidates.held_by(indices)].sum())
        return sum(term.score(indices) for term in self.terms) + first_order
