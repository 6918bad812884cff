"""The tensor of triples of putative matches that keep their lengths.

Under a rigid motion or a similarity, any three right matches qualify, near or far. So this tensor finds them among
far more wrong matches than the tensor of local triangles does.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._candidates.putative import Candidates
from .._core.tensor.kept_lengths import length_triples
from .._support.types import Floats, Ints

POOL = 3000  # Budget: the likeliest candidates, all pairs of which are compared
PARTNERS = 10  # Budget: most compatible candidates, with which each forms triples
CELL = 4.0  # Tolerance: in tolerances; candidates that share such a cell at both ends count as one
SHORTEST = 7.0  # Prior: in tolerances; shorter sides keep their length wherever two similar places are matched

SWEEP_POOL, SWEEP_PARTNERS = 1000, 4  # Budget: the same two numbers for each scale of a sweep
WIDEST_SCALE = 5.0  # Prior: scales are tried up to this factor from that which equates the spacings
FINEST_STEP, COARSEST_STEP = 0.015, 0.1  # Budget: steps in the logarithm of the scale
STRONGEST = 100  # Budget: triples that rate a scale
BACKGROUND = 9  # Budget: neighbouring scales, whose median shows what chance gives


def length_tensor(candidates: Candidates, scale: float, tolerance: float) -> tuple[Ints, Floats]:
    """Triples of candidates, (k, 3), and their affinities (D5), (k,).

    The source is multiplied by ``scale``. ``tolerance`` is the error allowed to a side, in the target's spacings.
    """
    pool = _pool(candidates, scale, tolerance, POOL)
    triples, values = _triples(candidates, pool, scale, tolerance, PARTNERS)
    return pool.astype(np.int32)[triples], values


def likely_scales(candidates: Candidates, tolerance: float, count: int) -> Floats:
    """The ``count`` scales at which some candidates keep their lengths far better than at the scales around."""
    pool = _pool(candidates, 1.0, tolerance, SWEEP_POOL)
    step = np.clip(tolerance / max(_radius(candidates.ends[pool]), tolerance), FINEST_STEP, COARSEST_STEP)
    scales = np.exp(np.arange(-np.log(WIDEST_SCALE), np.log(WIDEST_SCALE), step))
    affinities = (_triples(candidates, pool, scale, tolerance, SWEEP_PARTNERS)[1] for scale in scales)
    strengths = np.array([np.sort(values)[-STRONGEST:].sum() for values in affinities])
    background = np.median(sliding_window_view(np.pad(strengths, BACKGROUND // 2, "edge"), BACKGROUND), axis=1)
    return scales[np.argsort((background - strengths) / np.sqrt(background + STRONGEST))[:count]]


def _triples(candidates: Candidates, pool: Ints, scale: float, tolerance: float, partners: int) -> tuple[Ints, Floats]:
    """Triples of positions in ``pool``, and their affinities."""
    starts, ends = scale * candidates.starts[pool], candidates.ends[pool]
    return length_triples(starts, ends, tolerance, min(SHORTEST * tolerance, _radius(ends) / 2), partners)


def _radius(xy: Floats) -> float:
    return float(np.median(np.linalg.norm(xy - np.median(xy, axis=0), axis=1)))


def _pool(candidates: Candidates, scale: float, tolerance: float, size: int) -> Ints:
    """The ascending numbers of the ``size`` likeliest candidates. If there are more, near duplicates go first."""
    order = candidates.by_prior(np.arange(len(candidates)))
    if len(order) > size:
        order = order[: 4 * size]
        cells = np.floor(np.c_[scale * candidates.starts[order], candidates.ends[order]] / (CELL * tolerance))
        keys = cells @ np.pi ** np.arange(cells.shape[1])  # distinct for distinct rows of whole numbers
        order = order[np.sort(np.unique(keys, return_index=True)[1])]
    return np.sort(order[:size])
