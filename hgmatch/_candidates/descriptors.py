"""The nearest descriptors of each keypoint, found tile by tile."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import byte_search
from .._core.descriptors import merge_products, nearest_bits
from .._inputs.checks import is_bytes
from .._support.batches import map_batches
from .._support.types import Floats, Ints

LONGEST_PACKED = 64  # bytes: ORB has 32, AKAZE 61, BRISK and FREAK 64, while SIFT has 128 numbers
LONGEST_EXACT = 256  # bytes whose dot product is exact in single precision
LARGEST_EXPONENT = 40  # squares of the largest entries do not overflow, and those of far smaller ones do not vanish
TILE = 384  # rows and columns of products that stay in the cache
PRODUCTS_PER_BATCH = 2**31  # a fraction of a second, for Ctrl-C


def choose_metric(metric: str, first: NDArray[Any], second: NDArray[Any]) -> str:
    """Resolve ``"auto"`` by the descriptors' type and width."""
    if metric != "auto":
        return metric
    packed = first.dtype == second.dtype == np.uint8 and first.shape[1] <= LONGEST_PACKED
    return "hamming" if packed or first.dtype == second.dtype == bool else "euclidean"


def nearest_descriptors(
    first: NDArray[Any], second: NDArray[Any], k: int, metric: str, n_threads: int
) -> tuple[Floats, Ints]:
    """For each row of ``first``, the distances (on any scale) and numbers of its k nearest in ``second``, ascending."""
    distances, nearest = np.full((len(first), k), np.inf, np.float32), np.zeros((len(first), k), np.int32)
    if metric == "cosine":
        first, second = _directions(first), _directions(second)

    def in_batches(search: Callable[[slice], None]) -> None:
        map_batches(search, len(first), min(TILE, PRODUCTS_PER_BATCH // second.size + 1), n_threads)

    if metric == "hamming":
        unpacked = max(first.max(), second.max()) <= 1
        queries, words = _words(first, unpacked), np.ascontiguousarray(_words(second, unpacked).T)
        in_batches(lambda rows: nearest_bits(queries[rows], words, distances[rows], nearest[rows]))
        return distances, nearest

    if byte_search.available() and first.shape[1] <= LONGEST_EXACT and is_bytes(first) and is_bytes(second):
        screen = byte_search.ByteSearch(*(np.ascontiguousarray(side, np.uint8) for side in (first, second)))
        in_batches(lambda rows: screen.search(rows.start, rows.stop, distances, nearest))
        return np.sqrt(distances), nearest

    a, b = _single_precision(first, second)
    half_squares = np.einsum("ij,ij->i", b, b) / 2

    def multiply(rows: slice) -> None:
        for start in range(0, len(b), TILE):
            tile = slice(start, start + TILE)
            merge_products(a[rows] @ b[tile].T, half_squares[tile], start, distances[rows], nearest[rows])

    in_batches(multiply)
    return np.sqrt(np.maximum(2 * distances + np.einsum("ij,ij->i", a, a)[:, None], 0)), nearest


def paired_distances(first: NDArray[Any], second: NDArray[Any], metric: str) -> Floats:
    """The distance between each row of ``first`` and the same row of ``second``."""
    metric = choose_metric(metric, first, second)
    if metric == "hamming":
        return np.unpackbits(first.astype(np.uint8) ^ second.astype(np.uint8), axis=1).sum(axis=1, dtype=float)
    if metric == "cosine":
        return np.square(_directions(first) - _directions(second)).sum(axis=1) / 2
    return np.linalg.norm(first.astype(float) - second.astype(float), axis=1)


def _words(descriptors: NDArray[Any], unpacked: bool) -> Ints:
    octets = descriptors.astype(np.uint8)
    if unpacked:
        octets = np.packbits(octets, axis=1)
    return np.ascontiguousarray(np.pad(octets, ((0, 0), (0, -octets.shape[1] % 8)))).view(np.uint64)


def _directions(descriptors: NDArray[Any]) -> Floats:
    """Unit vectors. A zero vector gets an axis of its own, at right angles to all others."""
    vectors = descriptors.astype(float)
    vectors = np.column_stack([vectors, ~vectors.any(axis=1)])
    vectors /= np.abs(vectors).max(axis=1, keepdims=True)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _single_precision(first: NDArray[Any], second: NDArray[Any]) -> list[Floats]:
    """Without the offset and the scale that would cost digits. Whole numbers, as SIFT's, stay exact."""
    kind = np.result_type(first, second, np.float32)
    largest = max(abs(float(bound)) for side in (first, second) for bound in (side.min(), side.max()))
    sides = [np.ldexp(side.astype(kind), LARGEST_EXPONENT - np.frexp(largest)[1]) for side in (first, second)]
    sample = sides[1][:: len(second) // 64 + 1]
    middle = np.sort(sample, axis=0)[len(sample) // 2]
    return [np.subtract(side, middle, out=side).astype(np.float32, copy=False) for side in sides]
