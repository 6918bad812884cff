"""Test whether the keypoints' own angles and sizes follow the motion between the images.

Libraries differ in the sense of their angles, some call the level within an octave a scale, and others fill in
arbitrary values. So angles and sizes are used only if the likeliest putative matches bear them out.
"""

import numpy as np
from scipy.spatial import cKDTree

from .._inputs.layout import APART
from .._support.types import Floats, Ints

AGREEMENT_TOLERANCE = 0.3  # Tolerance: radians, or the logarithm of a ratio of sizes
MIN_AGREEMENT = 0.4  # Fitted: share of the matches; chance gives a tenth for angles and a quarter for sizes


def usable_frames(
    starts: Floats, ends: Floats, rotations: Floats | None, log_scales: Floats | None
) -> tuple[int, bool]:
    """The sign with which angles follow the motion (1, -1, or 0 if they do not), and whether sizes do.

    ``starts`` and ``ends``, (n, 2), are likely matches in spacings. ``rotations`` (radians) and ``log_scales``, (n,),
    are the differences of their keypoints' angles and log sizes.
    """
    matches, similarities = _local_similarities(starts, ends)
    angle_sign = 0
    if rotations is not None:
        forward, backward = (
            _agreement(np.angle(similarities * np.exp(-1j * sign * rotations[matches]))) for sign in (1, -1)
        )
        if max(forward, backward) >= MIN_AGREEMENT:
            angle_sign = 1 if forward >= backward else -1
    if log_scales is None:
        return angle_sign, False
    return angle_sign, _agreement(np.log(np.abs(similarities)) - log_scales[matches]) >= MIN_AGREEMENT


def _local_similarities(starts: Floats, ends: Floats) -> tuple[Ints, Floats]:
    """The matches whose two nearest matches agree on a similarity, and that similarity as a complex factor."""
    both = np.hstack([starts, ends])
    distinct = np.unique(np.round(both / APART), axis=0, return_index=True)[1]
    if len(distinct) < 3:
        return distinct[:0], np.empty(0)
    both = both[distinct]
    neighbours = cKDTree(both).query(both, [2, 3])[1]
    before, after = (z[neighbours] - z[:, None] for z in both.view(complex).T)
    usable = np.flatnonzero((np.minimum(np.abs(before), np.abs(after)) > APART).all(axis=1))
    factors = after[usable] / before[usable]
    agreed = np.abs(np.log(factors[:, 0] / factors[:, 1])) < AGREEMENT_TOLERANCE
    return distinct[usable[agreed]], factors[agreed].mean(axis=1)


def _agreement(errors: Floats) -> float:
    """The share of small errors, shrunk so that one or two matches prove nothing."""
    return np.count_nonzero(np.abs(errors) < AGREEMENT_TOLERANCE) / (len(errors) + 2)
