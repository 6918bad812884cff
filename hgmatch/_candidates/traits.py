"""How much brightness and features, a point's *traits*, say about its partner.

Each trait is replaced by the normal score of its rank within its set, so units and outliers do not matter. The traits
of two partners are taken to be jointly normal. The odds are that density over the density of two points at random.
"""

from typing import Any

import numpy as np

from .._inputs.points import Points
from .._support.types import Floats, Ints

FIRST_CORRELATION = 0.5  # Prior: between a trait's values at two partners, until matches tell
PRIOR_MATCHES = 2  # Prior: per column: the weight of that first guess
LEAST_VARIANCE = 0.01  # Prior: no trait is trusted beyond a tenth of its spread, and a constant one says nothing


def has_traits(source: Points, target: Points) -> bool:
    shares_features = source.features is not None and target.features is not None
    return shares_features or source.brightness is not None or target.brightness is not None


def trait_odds(
    given: tuple[Points, ...], rows: tuple[Ints, Ints], matches: tuple[Ints, Ints] | None
) -> tuple[Any, ...] | None:
    """The ``traits`` of `PairOdds` for these rows of two sets. ``matches`` are positions in ``rows``."""
    if not has_traits(*given):
        return None
    shares_features = all(points.features is not None for points in given)
    first, second = (_scores(points, shares_features)[own] for points, own in zip(given, rows, strict=True))
    first, second, split = first - first.mean(axis=0), second - second.mean(axis=0), first.shape[1]
    width = split + second.shape[1]
    apart = np.zeros((width, width))
    apart[:split, :split], apart[split:, split:] = first.T @ first / len(first), second.T @ second / len(second)
    strengths, axes = np.linalg.eigh(apart)
    root = (axes * np.sqrt(np.maximum(strengths, 0))) @ axes.T
    linked = np.eye(width)
    linked[:split, split:] = FIRST_CORRELATION * np.eye(split, width - split)
    mean, together = np.zeros(width), root @ np.maximum(linked, linked.T) @ root
    if matches is not None and len(matches[0]):
        seen, weight = np.hstack([first[matches[0]], second[matches[1]]]), PRIOR_MATCHES * (width + 1)
        centre = seen.mean(axis=0)
        mean = centre * len(seen) / (len(seen) + 1)
        together = ((seen - mean).T @ (seen - mean) + weight * together) / (len(seen) + weight)
    apart, together = (matrix + LEAST_VARIANCE * np.eye(width) for matrix in (apart, together))
    near, far = np.linalg.inv(together), np.linalg.inv(apart)
    # The cross term is a product u . v, which is half of |u|^2 + |v|^2 - |u - v|^2.
    vectors = (first - mean[:split]) @ -near[:split, split:], second - mean[split:]
    biases = [
        (_form(scores, far[part, part]) - _form(scores - mean[part], near[part, part]) + np.square(own).sum(axis=1)) / 2
        for scores, own, part in zip((first, second), vectors, (slice(split), slice(split, None)), strict=True)
    ]
    biases[0] += (np.linalg.slogdet(apart)[1] - np.linalg.slogdet(together)[1]) / 2
    return *map(np.ascontiguousarray, vectors), *biases


def brightest(points: Points, rows: Ints, count: int) -> Ints:
    """The positions in ``rows`` of the brightest, ascending. All, if the set has no brightness."""
    if points.brightness is None or count >= len(rows):
        return np.arange(len(rows))
    return np.sort(np.argsort(-points.brightness[rows], kind="stable")[:count])


def _scores(points: Points, with_features: bool) -> Floats:
    from scipy.special import ndtri  # few calls have traits, and it is slow to import

    columns = list(points.features.T) if with_features and points.features is not None else []
    columns += [] if points.brightness is None else [points.brightness]
    scores = np.empty((len(points), len(columns)))
    for number, column in enumerate(columns):
        _, value_of, counts = np.unique(column, return_inverse=True, return_counts=True)
        scores[:, number] = ndtri((np.cumsum(counts) - counts / 2) / len(column))[value_of]
    return scores


def _form(vectors: Floats, matrix: Floats) -> Floats:
    return ((vectors @ matrix) * vectors).sum(axis=1)
