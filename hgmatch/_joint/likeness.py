"""Features and brightness as evidence that two points are one object. They come as normal scores, or NaN.

A trait's *likeness* is its correlation between the points of one object.
"""

from collections.abc import Sequence

import numpy as np

from .._support.types import Floats

FIRST_LIKENESS = 0.5  # Prior: until matches tell
MOST_LIKENESS = 0.98  # Prior: ranks change when other objects come and go
LIKENESS_WEIGHT = 5.0  # Prior: that first guess has the weight of so many pairs
TRAIT_LIMIT = 5.0  # Prior: log odds; traits are weak evidence, and rule nothing out


def trait_log_odds(known: Floats, seen: Floats, likeness: Floats) -> Floats:
    """That a point with the traits ``seen`` (..., t) is the object with those ``known``.

    An object's point has traits that are normal about the object's, and any other point's are standard normal.
    """
    rest = 1 - likeness**2
    logs = seen**2 - (seen - likeness * known) ** 2 / rest - np.log(rest)
    return np.clip(np.nansum(logs, axis=-1) / 2, -TRAIT_LIMIT, TRAIT_LIMIT)


def fit_likeness(first: Floats, second: Floats, probability: Floats) -> Floats:
    """Per trait, the correlation over n pairs of points (n, t), each of which is one object with this probability."""
    squares = np.square(first - second) / 2
    apart = probability @ np.nan_to_num(squares) + LIKENESS_WEIGHT * (1 - FIRST_LIKENESS)
    return np.clip(1 - apart / (probability @ np.isfinite(squares) + LIKENESS_WEIGHT), 0, MOST_LIKENESS)


def stacked(traits: Sequence[Floats], width: int) -> Floats:
    """The rows of all, cut or padded with NaN to ``width`` columns."""
    result = np.full((sum(map(len, traits)), width), np.nan)
    start = 0
    for each in traits:
        result[start : start + len(each), : each.shape[1]] = each[:, :width]
        start += len(each)
    return result
