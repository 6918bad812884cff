"""Features and brightness as evidence for a link. They come as normal scores, with NaN for what is not given."""

from collections.abc import Sequence

import numpy as np

from ..._support.types import Floats
from ..likeness import FIRST_LIKENESS, MOST_LIKENESS
from .model import PRIOR_COUNT


def stacked(traits: Sequence[Floats]) -> Floats:
    """The rows of all, as wide as the widest."""
    result = np.full((sum(map(len, traits)), max(each.shape[1] for each in traits)), np.nan)
    start = 0
    for each in traits:
        result[start : start + len(each), : each.shape[1]] = each
        start += len(each)
    return result


def fit_likeness(before: Floats, after: Floats, probability: Floats) -> Floats:
    """Per trait, the correlation over links that have this probability."""
    squares = np.square(before - after) / 2
    apart = probability @ np.nan_to_num(squares) + PRIOR_COUNT * (1 - FIRST_LIKENESS)
    return np.clip(1 - apart / (probability @ np.isfinite(squares) + PRIOR_COUNT), 0, MOST_LIKENESS)
