"""The tensor of triples that keep their lengths, near or far, which stands very many wrong matches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._candidates.putative import Candidates
from .._core.tensor.kept_lengths import length_triples
from .._support.types import Floats, Ints

POOL = 3000  # likeliest candidates; all pairs of them are compared
FELLOWS = 10  # with which each forms triples
CELL = 4.0  # tolerances: candidates that share such a cell at both ends are one
SHORTEST = 7.0  # tolerances: shorter sides keep their length wherever two similar places are matched
GOLDEN = 0.618034  # its multiples are spread evenly between whole numbers

SWEEP_POOL, WIDEST_SCALE = 1000, 5.0  # scales are tried up to this factor from that which equates the spacings
FINEST_STEP, COARSEST_STEP = 0.015, 0.1
STRONGEST, BACKGROUND = 100, 9  # triples that rate a scale, and scales that show what chance gives around it


def length_tensor(candidates: Candidates, scale: float, tolerance: float) -> tuple[Ints, Floats]:
    """Triples of candidates and their affinities. ``tolerance`` is that of a side, in the target's spacings."""
    pool = _pool(candidates, scale, tolerance, POOL)
    triples, values = _triples(candidates, pool, scale, tolerance, FELLOWS)
    return pool.astype(np.int32)[triples], values


def likely_scales(candidates: Candidates, tolerance: float, count: int) -> Floats:
    """The scales at which some candidates keep their lengths far better than at the scales around."""
    pool = _pool(candidates, 1.0, tolerance, SWEEP_POOL)
    step = np.clip(tolerance / max(_radius(candidates.ends[pool]), tolerance), FINEST_STEP, COARSEST_STEP)
    scales = np.exp(np.arange(-np.log(WIDEST_SCALE), np.log(WIDEST_SCALE), step))
    strengths = np.array([np.sort(_triples(candidates, pool, s, tolerance, 4)[1])[-STRONGEST:].sum() for s in scales])
    background = np.median(sliding_window_view(np.pad(strengths, BACKGROUND // 2, "edge"), BACKGROUND), axis=1)
    return scales[np.argsort((background - strengths) / np.sqrt(background + STRONGEST))[:count]]


def _triples(candidates: Candidates, pool: Ints, scale: float, tolerance: float, fellows: int) -> tuple[Ints, Floats]:
    starts, ends = scale * candidates.starts[pool], candidates.ends[pool]
    return length_triples(starts, ends, tolerance, min(SHORTEST * tolerance, _radius(ends) / 2), fellows)


def _radius(xy: Floats) -> float:
    return float(np.median(np.linalg.norm(xy - np.median(xy, axis=0), axis=1)))


def _pool(candidates: Candidates, scale: float, tolerance: float, size: int) -> Ints:
    order = np.argsort(1e-9 * (np.arange(len(candidates)) * GOLDEN % 1) - candidates.prior)
    if len(order) > size:
        order = order[: 4 * size]
        cells = np.floor(np.c_[scale * candidates.starts[order], candidates.ends[order]] / (CELL * tolerance))
        order = order[np.sort(np.unique(cells @ np.pi ** np.arange(cells.shape[1]), return_index=True)[1])]
    return np.sort(order[:size])
