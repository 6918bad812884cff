"""The nearest descriptors of each keypoint, found tile by tile."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.candidates import byte_search
from .._core.candidates.descriptors import merge_products, nearest_bits
from .._inputs.checks import is_bytes
from .._support.batches import map_batches
from .._support.types import Floats, Ints

BIT_METRICS = "hamming", "hamming2"  # the second counts the pairs of bits that differ, as OpenCV does
ORB_WIDTH = 32  # bytes
LONGEST_PACKED = 64  # Prior: bytes of a binary descriptor. ORB has 32, AKAZE 61, BRISK 64, while SIFT has 128 numbers
LONGEST_EXACT = 256  # Tolerance: bytes whose dot product is exact in single precision
LARGEST_EXPONENT = 40  # Tolerance: squares of the largest entries do not overflow, nor those of far smaller ones vanish
TILE = 384  # Budget: rows and columns of products that stay in the cache
PRODUCTS_PER_BATCH = 2**31  # Budget: a fraction of a second, so that Ctrl-C gets through


def choose_metric(metric: str, first: NDArray[Any], second: NDArray[Any]) -> str:
    """Resolve ``"auto"`` by the descriptors' type and width."""
    if metric != "auto":
        return metric
    packed = first.dtype == second.dtype == np.uint8 and first.shape[1] <= LONGEST_PACKED
    return "hamming" if packed or first.dtype == second.dtype == bool else "euclidean"


def nearest_descriptors(
    first: NDArray[Any], second: NDArray[Any], k: int, metric: str, n_threads: int
) -> tuple[Floats, Ints]:
    """The exact k nearest rows of ``second``, (m, width), for each row of ``first``, (n, width).

    Returns their distances, ascending and up to a common factor, and their row numbers, both (n, k).
    """
    distances, nearest = np.full((len(first), k), np.inf, np.float32), np.zeros((len(first), k), np.int32)
    if metric == "cosine":
        first, second = directions(first), directions(second)

    def in_batches(search: Callable[[slice], None]) -> None:
        map_batches(search, len(first), min(TILE, PRODUCTS_PER_BATCH // second.size + 1), n_threads)

    if metric == "hamming2":  # with a bit for each value of a pair, pairs that differ do so in two bits
        first, second = (
            (1 << _bit_pairs(side)).reshape(len(side), -1, 2) @ np.array([1, 16], np.uint8) for side in (first, second)
        )
    if metric in BIT_METRICS:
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
    may_be_orb = metric == "auto" and first.dtype == np.uint8 and first.shape[1] == ORB_WIDTH
    metric = choose_metric(metric, first, second)
    if metric in BIT_METRICS:
        changes = _bit_pairs(first) ^ _bit_pairs(second)
        pairs, doubles = (np.count_nonzero(which, axis=1).astype(float) for which in (changes, changes == 3))
        in_pairs = metric == "hamming2" or (may_be_orb and _change_in_pairs(pairs, doubles, changes.shape[1]))
        return pairs if in_pairs else pairs + doubles
    if metric == "cosine":
        return np.square(directions(first) - directions(second)).sum(axis=1) / 2
    return np.linalg.norm(first.astype(float) - second.astype(float), axis=1)


def _bit_pairs(descriptors: NDArray[Any]) -> Ints:
    """Each byte as four numbers from 0 to 3: (n, 4 width)."""
    return (descriptors.astype(np.uint8)[:, :, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3).reshape(
        len(descriptors), -1
    )


def _change_in_pairs(pairs: Floats, doubles: Floats, n_pairs: int) -> bool:
    """Whether matched descriptors differ as ORB's do with a ``WTA_K`` of 3 or 4, which they do not record.

    There a pair of bits is one number, and a third of its changes flip both bits. Separate bits seldom flip together.
    """
    if_separate = np.square((pairs + doubles) / 2).sum() / n_pairs
    return bool(doubles.sum() > (if_separate + pairs.sum() / 3) / 2)


def _words(descriptors: NDArray[Any], unpacked: bool) -> Ints:
    """Binary descriptors as rows of 64-bit words. ``unpacked`` ones come with one bit in each column."""
    octets = descriptors.astype(np.uint8)
    if unpacked:
        octets = np.packbits(octets, axis=1)
    return np.ascontiguousarray(np.pad(octets, ((0, 0), (0, -octets.shape[1] % 8)))).view(np.uint64)


def directions(descriptors: NDArray[Any]) -> Floats:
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
