"""Whiten learned descriptors on the pair at hand.

The directions in which the descriptors of two images vary most describe a keypoint's surroundings, which it shares with
its neighbours. Whitening gives the weight to the directions that tell neighbours apart (Jégou and Chum, 2012).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Ints

NARROWEST = 16  # Prior: columns; narrower unit vectors are directions or colours, and not embeddings
WIDEST = 1024  # Budget: columns, beyond which the eigenvectors would cost more than the search
EQUAL_LENGTHS = 0.02  # Tolerance: the relative spread of lengths that rounding to bytes leaves
SHRINKAGE = 0.3  # Fitted: the share of the mean variance that is added to each, so that noise is not amplified


def is_embedding(descriptors: NDArray[Any]) -> bool:
    """Whether the rows are signed vectors of one length, as a network's are. Histograms, as SIFT's, have no sign."""
    if descriptors.dtype.kind not in "if" or not NARROWEST <= descriptors.shape[1] <= WIDEST or descriptors.min() >= 0:
        return False
    lengths = np.linalg.norm(_scaled(descriptors), axis=1)
    return bool(lengths.std() < EQUAL_LENGTHS * lengths.mean())


def whitened(first: NDArray[Any], second: NDArray[Any]) -> tuple[Floats, Floats]:
    """Two sets of embeddings, (n, width) and (m, width), centred and whitened together, and scaled to length 1."""
    both = _scaled(np.concatenate([first, second]))
    both -= both.mean(axis=0)
    both = _whitened_by(both, both)
    return both[: len(first)], both[len(first) :]


def adapted(first: NDArray[Any], second: NDArray[Any], matches: Ints) -> tuple[Floats, Floats]:
    """The two sets, in the metric that (k, 2) sure ``matches`` between their rows teach.

    The change of view moves descriptors in some directions more than in others. Removing the mean difference of matched
    descriptors and whitening the rest is a linear discriminant projection (Mikolajczyk and Matas, 2007).
    """
    first, second = whitened(first, second)
    differences = first[matches[:, 0]] - second[matches[:, 1]]
    shift = differences.mean(axis=0)
    both = _whitened_by(np.concatenate([first - shift / 2, second + shift / 2]), differences - shift)
    return both[: len(first)], both[len(first) :]


def _whitened_by(vectors: Floats, sample: Floats) -> Floats:
    """``vectors`` times the inverse root of the shrunk covariance of a centred ``sample``, scaled to length 1."""
    variances, axes = np.linalg.eigh((sample.T @ sample).astype(float))
    floor = (SHRINKAGE + sample.shape[1] / len(sample)) * variances.mean()
    if not floor > 0:
        return vectors
    vectors = vectors @ (axes * np.sqrt(floor / (variances + floor))).astype(np.float32)
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), np.finfo(np.float32).tiny)


def _scaled(descriptors: NDArray[Any]) -> Floats:
    """In single precision, with a largest entry of 1."""
    largest = max(-float(descriptors.min()), float(descriptors.max()))
    return (descriptors / np.float64(largest)).astype(np.float32)
