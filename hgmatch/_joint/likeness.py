"""Features and brightness as evidence that two points are one object. They come as normal scores, or NaN.

A trait's *likeness* is its correlation between the points of one object.
"""

import numpy as np

from .._support.types import Floats

FIRST_LIKENESS = 0.5  # Prior: until matches tell
MOST_LIKENESS = 0.98  # Prior: ranks change when other objects come and go
TRAIT_LIMIT = 5.0  # Prior: log odds; traits are weak evidence, and rule nothing out


def trait_log_odds(known: Floats, seen: Floats, likeness: Floats) -> Floats:
    """That a point with the traits ``seen`` (..., t) is the object with those ``known``.

    An object's point has traits that are normal about the object's, and any other point's are standard normal.
    """
    rest = 1 - likeness**2
    logs = seen**2 - (seen - likeness * known) ** 2 / rest - np.log(rest)
    return np.clip(np.nansum(logs, axis=-1) / 2, -TRAIT_LIMIT, TRAIT_LIMIT)
