"""Find a slant so strong that no triangle keeps its shape, and undo it before triangles are compared."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from .._candidates.putative import Candidates
from .._core.tensor.slants import best_maps
from .._support.types import Floats, Ints, Mask

POOL = 512  # likeliest candidates, on which maps are tried
LEADERS, FELLOWS = 128, 10  # so many of them each give a map with every two of so many nearest
LEAST_PRIOR = 0.02
TOLERANCE = 0.2  # spacings
RIGHT_SHARE, FEWEST_RIGHT = 0.1, 20  # of the pool, where a slant can still be found
MILD = 2.0  # the ratio of a map's two stretches up to which triangles stay alike
STEEPEST = 1000.0  # beyond this ratio a map takes the plane to a line
ENOUGH, SMALL_SET = 7.0, 40  # evidence, per logarithm of the number of keypoints; unrelated images reach 4 to 6
LANES = 8  # of the kernel
GOLDEN = 0.618034  # its multiples are spread evenly between whole numbers


def without_slant(candidates: Candidates, free: Mask, may_mirror: bool) -> tuple[Candidates, Floats, Floats] | None:
    """The candidates stretched so that some ``free`` ones move by a similarity, and each image's stretch; or None.

    Each image takes half of the stretch and keeps its area, so neither's noise is drawn out further than need be.
    """
    source, target = candidates.source, candidates.target
    if source.xy.shape[1] != 2 or len(pool := _likeliest(candidates, free)) <= FELLOWS:
        return None
    ends = np.hstack([candidates.starts[pool], candidates.ends[pool]])
    table = np.zeros((5, -(-len(pool) // LANES) * LANES), np.float32)
    gains = np.log(np.clip(FEWEST_RIGHT / len(pool), RIGHT_SHARE, 1) / (candidates.chance[pool] * np.pi * TOLERANCE**2))
    table[:4, : len(pool)], table[4, : len(pool)], table[2:4, len(pool) :] = ends.T, gains, np.nan
    whitened = np.hstack([_whiten(ends[:, :2]), _whiten(ends[:, 2:])])
    fellows = cKDTree(whitened).query(whitened[:LEADERS], FELLOWS + 1)[1]
    maps, evidence = best_maps(table, fellows.astype(np.int32), TOLERANCE)
    after, stretches, before = np.linalg.svd(maps)
    wide, narrow = stretches.T
    evidence *= (wide > MILD * narrow) & (wide < STEEPEST * narrow) & (may_mirror | (np.linalg.det(maps) > 0))
    best = np.argmax(evidence)
    if evidence[best] < ENOUGH * np.log(len(target) + SMALL_SET):
        return None
    half = (wide[best] / narrow[best]) ** np.array([0.25, -0.25])
    first, second = before[best].T * half @ before[best], after[best] / half @ after[best].T
    source, target = replace(source, xy=source.xy @ first), replace(target, xy=target.xy @ second)
    return replace(candidates, source=source, target=target, sense=0, has_sizes=False), first, second


def _likeliest(candidates: Candidates, free: Mask) -> Ints:
    """One for each place, the likeliest first. Equals come in an order that spreads them over the image."""
    likely = np.flatnonzero(free & (candidates.prior > LEAST_PRIOR))
    order = likely[np.argsort(1e-9 * (likely * GOLDEN % 1) - candidates.prior[likely])]
    return order[candidates.one_per_feature(order)][:POOL]


def _whiten(xy: Floats) -> Floats:
    return np.linalg.svd(xy - xy.mean(axis=0), full_matrices=False)[0]
