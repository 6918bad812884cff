"""Features and brightness as evidence for a link. They come as normal scores, with NaN for what is not given."""

from collections.abc import Sequence

import numpy as np

from ..._support.types import Floats
from .model import PRIOR_COUNT

FIRST_LIKENESS = 0.5  # Prior: the correlation of a trait between an object's successive points
MOST_LIKENESS = 0.98  # Prior: ranks change when other objects come and go
TRAIT_LIMIT = 5.0  # Prior: log odds; traits are weak evidence, and rule nothing out


def stacked(traits: Sequence[Floats]) -> Floats:
    """The rows of all, as wide as the widest."""
    result = np.full((sum(map(len, traits)), max(each.shape[1] for each in traits)), np.nan)
    start = 0
    for each in traits:
        result[start : start + len(each), : each.shape[1]] = each
        start += len(each)
    return result


def trait_log_odds(before: Floats, after: Floats, likeness: Floats) -> Floats:
    """Per row: an object's next traits are normal about its last, and any other point's are standard normal."""
    rest = 1 - likeness**2
    logs = after**2 - (after - likeness * before) ** 2 / rest - np.log(rest)
    return np.clip(np.nansum(logs, axis=1) / 2, -TRAIT_LIMIT, TRAIT_LIMIT)


def fit_likeness(before: Floats, after: Floats, probability: Floats) -> Floats:
    """Per trait, the correlation over links that have this probability."""
    squares = np.square(before - after) / 2
    apart = probability @ np.nan_to_num(squares) + PRIOR_COUNT * (1 - FIRST_LIKENESS)
    return np.clip(1 - apart / (probability @ np.isfinite(squares) + PRIOR_COUNT), 0, MOST_LIKENESS)
