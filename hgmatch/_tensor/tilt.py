"""Find a tilt so strong that no triangle keeps its shape, and undo it before triangles are compared.

The tilt of a linear map is the ratio of its singular values. A plane that is seen obliquely has a large one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._candidates.putative import Candidates
from .._core.tensor.slants import COLUMN_GROUP, best_maps
from .._support.types import Floats, Ints, Mask

POOL = 512  # Budget: the likeliest candidates, on which affine maps are scored
CENTRES, NEIGHBOURS = 128, 10  # Budget: so many of them each give a map with every two of so many nearest
POOL_PRIOR = 0.02  # Budget: less likely candidates stay out of the pool
INLIER_RADIUS = 0.2  # Tolerance: spacings
RIGHT_SHARE, FEWEST_RIGHT = 0.1, 20  # Prior: the share and number of the pool that are right, if a tilt can be found
MILD = 2.0  # Prior: the tilt up to which triangles stay alike
STEEPEST = 1000.0  # Tolerance: beyond this tilt a map takes the plane to a line
ENOUGH, SIZE_OFFSET = 7.0, 40  # Fitted: the score (D16) per log(keypoints + offset); unrelated images reach 4 to 6


class Rectified(NamedTuple):
    """Candidates whose keypoints were multiplied by two symmetric (2, 2) matrices of determinant 1."""

    candidates: Candidates
    source_stretch: Floats
    target_stretch: Floats


def without_tilt(candidates: Candidates, free: Mask, may_mirror: bool) -> Rectified | None:
    """Stretch both images so that some ``free`` candidates move by a similarity. None if they show no strong tilt.

    Each image takes half of the stretch and keeps its area, so neither's noise is drawn out further than need be.
    """
    source, target = candidates.source, candidates.target
    if source.xy.shape[1] != 2:
        return None
    likely = candidates.by_prior(np.flatnonzero(free & (candidates.prior > POOL_PRIOR)))
    pool = likely[candidates.one_per_feature(likely)][:POOL]
    if len(pool) <= NEIGHBOURS:
        return None
    maps, scores = _affine_hypotheses(candidates, pool)
    after, stretches, before = np.linalg.svd(maps)
    wide, narrow = stretches.T
    scores *= (wide > MILD * narrow) & (wide < STEEPEST * narrow) & (may_mirror | (np.linalg.det(maps) > 0))
    best = np.argmax(scores)
    if scores[best] < ENOUGH * np.log(len(target) + SIZE_OFFSET):
        return None
    half = (wide[best] / narrow[best]) ** np.array([0.25, -0.25])
    source_stretch = before[best].T * half @ before[best]
    target_stretch = after[best] / half @ after[best].T
    source = replace(source, xy=source.xy @ source_stretch)
    target = replace(target, xy=target.xy @ target_stretch)
    stretched = replace(candidates, source=source, target=target, angle_sign=0, has_sizes=False)
    return Rectified(stretched, source_stretch, target_stretch)


def _affine_hypotheses(candidates: Candidates, pool: Ints) -> tuple[Floats, Floats]:
    """The best linear map, (k, 2, 2), around each of the first candidates of the pool, and its score (D16), (k,)."""
    n = len(pool)
    ends = np.hstack([candidates.starts[pool], candidates.ends[pool]])
    right_share = np.clip(FEWEST_RIGHT / n, RIGHT_SHARE, 1)
    table = np.zeros((5, -(-n // COLUMN_GROUP) * COLUMN_GROUP), np.float32)
    table[:4, :n] = ends.T
    table[4, :n] = np.log(right_share / (candidates.chance[pool] * np.pi * INLIER_RADIUS**2))
    table[2:4, n:] = np.nan  # the padding fits no map
    whitened = np.hstack([_whiten(ends[:, :2]), _whiten(ends[:, 2:])])
    neighbours = cKDTree(whitened).query(whitened[:CENTRES], NEIGHBOURS + 1)[1]
    return best_maps(table, neighbours.astype(np.int32), INLIER_RADIUS)


def _whiten(xy: Floats) -> Floats:
    return np.linalg.svd(xy - xy.mean(axis=0), full_matrices=False)[0]
