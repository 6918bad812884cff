"""The affinity tensor as users build and read it."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse

from .._inputs.checks import as_array
from .._inputs.matrices import MAX_POINTS as MAX_POINTS
from .._inputs.matrices import check_shape
from .._support.resources import require_memory
from .._support.types import Floats, Ints
from .packed import Tensor, blocks


class SparseSymmetricTensor:
    """Affinities between triples of candidate pairs.

    Pair ``i * n2 + j`` says that source point ``i`` is target point ``j``. The tensor holds each value at all six
    orders of its three pairs, and stores it once.

    Parameters
    ----------
    indices : array-like of int, shape (nnz, 3)
        One row per unordered triple of pairs. The three pairs must have different source points.
    values : array-like of shape (nnz,)
        Finite and non-negative. They are kept to single precision, on any scale.
    shape : (int, int)
        The numbers of source and target points, ``(n1, n2)``.

    Examples
    --------
    >>> tensor = SparseSymmetricTensor([[0, 4, 8]], [2.0], shape=(3, 3))
    >>> x = np.eye(3).ravel()
    >>> tensor.contract(x, x, x)
    12.0
    """

    __module__ = "hgmatch._tensor"  # where stored tensors look for it

    def __init__(self, indices: ArrayLike, values: ArrayLike, shape: tuple[int, int]) -> None:
        shape = check_shape(shape)
        triples, weights = _check_entries(indices, values, shape)
        self._tensor = _pack(triples, weights, shape)

    @classmethod
    def _wrap(cls, tensor: Tensor) -> Self:
        wrapper = cls.__new__(cls)
        wrapper._tensor = tensor
        return wrapper

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.indices, self.values, self.shape)

    def __repr__(self) -> str:
        return f"SparseSymmetricTensor(nnz={self.nnz}, shape={self.shape})"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of source and target points."""
        return self._tensor.shape

    @property
    def nnz(self) -> int:
        """The number of stored triples."""
        return len(self._tensor.values)

    @property
    def indices(self) -> Ints:
        """The stored triples, (nnz, 3): each ascending, the rows in no particular order."""
        return np.sort(self._tensor.pairs[self._tensor.entries.variables()], axis=1)

    @property
    def values(self) -> Floats:
        """The value of each row of `indices`."""
        return self._tensor.values.astype(float) * self._tensor.unit

    def contract(self, *vectors: ArrayLike) -> float | Floats | csr_array:
        """Multiply the tensor by one, two or three vectors.

        Parameters
        ----------
        *vectors : array-like of shape (n1 * n2,) or (n1, n2)
            Dense or sparse.

        Returns
        -------
        float, ndarray of shape (n1 * n2,), or csr_array of shape (n1 * n2, n1 * n2)
            For three, two or one vector.
        """
        if not 1 <= len(vectors) <= 3:
            raise ValueError(f"contract takes one, two or three vectors, not {len(vectors)}.")
        x, *others = (self._gather(vector) for vector in vectors)
        size = self.shape[0] * self.shape[1]
        if len(vectors) < 3:
            require_memory(8 * size, f"A result over {size:,} pairs", "Contract with three vectors.")
        if not others:
            rows, columns, values = self._tensor.entries.matrix(x)
            return csr_array(
                (self._tensor.unit * values, (self._tensor.pairs[rows], self._tensor.pairs[columns])),
                shape=(size, size),
            )
        same = vectors[0] is vectors[1]
        product = self._tensor.unit * (
            2 * self._tensor.entries.gradient(x) if same else self._tensor.entries.bilinear(x, others[0])
        )
        if len(others) == 2:
            return float(product @ others[1])
        result = np.zeros(size)
        result[self._tensor.pairs] = product
        return result

    def _gather(self, vector: Any) -> Floats:
        """A user's vector at our variables."""
        n1, n2 = self.shape
        array = vector if issparse(vector) else as_array(vector, "vectors")
        if array.dtype.kind not in "biuf" or array.shape not in ((n1 * n2,), (n1, n2)):
            raise ValueError(
                f"vectors must be real with shape ({n1 * n2},) or ({n1}, {n2}), not {array.dtype} with {array.shape}."
            )
        matrix = csr_array(array.reshape((n1, n2))) if issparse(array) else array.reshape(n1, n2)
        if not np.isfinite(matrix.data if issparse(matrix) else matrix).all():
            raise ValueError("vectors must not contain NaN or infinity.")
        if not self._tensor.entries.n_variables:
            return np.zeros(0)
        return np.ascontiguousarray(matrix[self._tensor.sources, self._tensor.candidates], dtype=float).ravel()


def wrap(tensor: Tensor) -> SparseSymmetricTensor:
    """The public face of one of our own tensors."""
    return SparseSymmetricTensor._wrap(tensor)


def unwrap(tensor: SparseSymmetricTensor) -> Tensor:
    return tensor._tensor


def _check_entries(indices: ArrayLike, values: ArrayLike, shape: tuple[int, int]) -> tuple[Ints, Floats]:
    triples, weights = as_array(indices, "indices"), as_array(values, "values")
    if triples.size == 0:
        triples = np.empty((0, 3), np.int64)
    if triples.ndim != 2 or triples.shape[1] != 3 or triples.dtype.kind not in "iu":
        raise ValueError(f"indices must be integers of shape (nnz, 3), not {triples.dtype} of shape {triples.shape}.")
    if weights.shape != (len(triples),) or weights.dtype.kind not in "biuf":
        raise ValueError(
            f"values must be {len(triples)} real numbers, one per row of indices, "
            f"not {weights.dtype} of shape {weights.shape}."
        )
    size = shape[0] * shape[1]
    _refuse((triples < 0).any(axis=1) | (triples >= size).any(axis=1), f"indices[{{}}] is out of range 0 to {size - 1}")
    weights = weights.astype(float)
    _refuse(~np.isfinite(weights), "values[{}] is NaN or infinite; values must be finite")
    _refuse(weights < 0, "values[{}] is negative; values must be non-negative")
    triples = np.sort(triples.astype(np.int64), axis=1)
    _refuse((np.diff(triples // shape[1]) == 0).any(axis=1), "indices[{}] uses the same source point twice")
    return triples, weights


def _refuse(bad: Any, message: str) -> None:
    if bad.any():
        raise ValueError(message.format(np.argmax(bad)) + ".")


def _pack(triples: Ints, values: Floats, shape: tuple[int, int]) -> Tensor:
    """Group ascending triples by source triangle. The variables are the pairs in use."""
    n2 = shape[1]
    order = np.lexsort((*triples.T[::-1], *(triples // n2).T[::-1]))
    triples, values = triples[order], values[order]
    if (repeats := (triples[1:] == triples[:-1]).all(axis=1)).any():
        one, other = sorted(order[np.argmax(repeats) :][:2])
        raise ValueError(f"indices[{other}] is a repeated triple: it has the same three pairs as indices[{one}].")

    pairs = np.unique(triples)
    block_start, candidates = blocks(pairs, shape)
    rows = triples // n2
    starts = np.flatnonzero(np.diff(rows, axis=0, prepend=-1).any(axis=1))
    # A power of two brings any values into single precision's range without rounding them.
    unit = 2.0 ** (int(np.frexp(values.max(initial=0))[1]) - 1)
    return Tensor(
        shape,
        block_start,
        candidates,
        rows[starts].astype(np.int32),
        np.append(starts, len(rows)).astype(np.int64),
        np.ascontiguousarray(np.searchsorted(pairs, triples) - block_start[rows], np.uint16),
        (values / unit).astype(np.float32),
        unit,
    )
