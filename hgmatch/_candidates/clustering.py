"""Measure, on the pair at hand, how far wrong candidates move together.

If neighbouring keypoints have similar descriptors, as those of a convolutional network do, their wrong candidates land
side by side and look like a motion. A keypoint has at most one partner, so its runners-up are nearly all wrong. They
are thus a sample of the null model, whatever the descriptor. Where the images overlap a few are right, and end beside
the right matches of their neighbours, so those are allowed for.
"""

import numpy as np

from .._core.candidates.descriptors import count_nearby_ends
from .._inputs.layout import APART, Layout
from .._support.batches import map_batches
from .._support.types import Floats, Ints

NEIGHBOURHOOD = 16  # Prior: keypoints in either set, about as many as make up a local motion
RUNNERS_UP = 9  # Budget: of each keypoint, so that long lists of candidates cost no more than the default's
# Fitted: the share of keypoints that pass the ratio test, from which each may have its partner among its runners-up.
# Between unrelated images under a hundredth pass it.
CLEAR_IF_RELATED = 0.03
ROWS_PER_BATCH = 4096  # Budget: a few milliseconds of work for a thread


def clustering(source: Layout, target: Layout, nearest: Ints, choices: Ints | int, clear_share: float = 0.0) -> Floats:
    """The factor (D3) by which wrong candidates are denser around each candidate than if they were independent.

    ``nearest``, (n, k), has the targets of each source keypoint, best first, and -1 where it has fewer than k. They
    were chosen among ``choices`` places, one number or (n,). ``clear_share`` is the share of the keypoints that pass
    the ratio test. The result is (n, k), and at least 1.
    """
    n, d = source.xy.shape
    ends = np.zeros((n, 3, nearest.shape[1]), np.float32)
    ends[:, :d] = target.xy.astype(np.float32).take(nearest, axis=0).swapaxes(1, 2)
    ends[:, 0][nearest < 0] = np.nan
    runners_up = np.ascontiguousarray(ends[:, :, 1 : 1 + RUNNERS_UP])
    if not runners_up.size:
        return np.ones(nearest.shape)

    gaps, neighbours = source.neighbours(NEIGHBOURHOOD + 1)
    neighbours = np.where(gaps > APART, neighbours, -1).astype(np.int32)  # a feature is no neighbour of itself
    squared_radii = np.square(target.radius(NEIGHBOURHOOD)).astype(np.float32)[nearest]

    def count(rows: slice) -> Ints:
        return count_nearby_ends(neighbours[rows], runners_up, ends[rows], squared_radii[rows])

    observed = np.concatenate(map_batches(count, n, ROWS_PER_BATCH, source.n_threads))
    counts = np.count_nonzero(nearest[:, 1 : 1 + RUNNERS_UP] >= 0, axis=1)
    # An independent candidate ends among given places in proportion to their number.
    hits = counts * NEIGHBOURHOOD / np.maximum(choices, 1)
    total, expected = (np.r_[values, 0][neighbours].sum(axis=1, keepdims=True) for values in (counts, hits))
    may_be_right = min(clear_share / CLEAR_IF_RELATED, 1) * total / RUNNERS_UP
    return np.maximum((observed - may_be_right) / np.where(expected > 0, expected, 1), 1)
