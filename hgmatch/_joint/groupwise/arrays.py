"""Sums over rows and over groups of rows."""

import numpy as np

from ..._support.types import Floats, Ints


def squared(vectors: Floats) -> Floats:
    """The squared length along the last axis."""
    return np.einsum("...i,...i->...", vectors, vectors)


def means(values: Floats, groups: Ints, weights: Floats | float = 1.0) -> Floats:
    """The weighted mean of the rows (n, d) in each group, leaving out NaN. The groups are numbered without gaps."""
    result = np.empty((groups.max() + 1, values.shape[1]))
    with np.errstate(invalid="ignore"):  # a group without values has the mean NaN
        for number, column in enumerate(values.T):
            given = np.isfinite(column)
            total = np.bincount(groups, np.where(given, column * weights, 0))
            result[:, number] = total / np.bincount(groups, given * weights)
    return result


def radius_of(xy: Floats) -> float:
    """The root mean square distance of points from their centre."""
    return float(np.sqrt(squared(xy - xy.mean(axis=0)).mean()))


def rows_of(labels: Ints, wanted: Ints) -> Ints:
    """Where each of ``wanted`` stands among the ascending ``labels``, or -1."""
    rows = np.minimum(np.searchsorted(labels, wanted), len(labels) - 1)
    return np.where(labels[rows] == wanted, rows, -1)
