"""What the user knows, applied to listed candidates: ``max_shift``, ``initial`` and ``known``."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .._inputs.layout import UNIT_BALL
from .._inputs.settings import Settings
from .._support.batches import map_batches
from .._support.types import Floats, Ints
from .descriptors import paired_distances
from .putative import Candidates, ratio_prior

GUIDED, ROWS_PER_BATCH = 64, 128  # so many targets nearest to a guess have their descriptors compared, if within reach
GUIDED_PRIOR = 0.5  # the best descriptor of a few is less of a match than the best of all
NOISE_RANGE = 1e-4, 1e4  # spacings; beyond, single precision gives out
ROUNDING = 1e-9
# A guess is borne out if, within this share of the target's radius of it, candidates are so many times as dense.
ROUGH_GUESS, BORNE_OUT = 0.25, 3.0
LEAST_FAVOUR = 0.1


def with_knowledge(
    candidates: Candidates, guess: Floats | None, known: Ints, settings: Settings, descriptors: Any = None
) -> Candidates:
    """``guess`` and ``known`` are by the user's rows. With ``descriptors``, ``max_shift`` adds candidates too."""
    source, target = candidates.source, candidates.target
    if settings.noise is not None:
        candidates = replace(candidates, noise=float(np.clip(settings.noise / float(target.unit), *NOISE_RANGE)))
    if len(known):
        ends = np.argsort(source.rows)[known[:, 0]], np.argsort(target.rows)[known[:, 1]]
    if guess is not None:
        with np.errstate(over="ignore"):
            places = np.clip((guess[source.rows] - target.origin) / target.unit, -1e100, 1e100)
            reach = np.inf if settings.max_shift is None else min(settings.max_shift / target.unit + ROUNDING, 1e101)
        if settings.initial is not None:
            candidates = _favour(candidates, places)
        candidates = candidates.take(np.flatnonzero(_gaps(candidates, places) <= reach))
        if descriptors is not None and reach < np.inf:
            candidates = _add_guided(candidates, places, reach, descriptors, settings)
        if len(known):
            is_near = np.linalg.norm(places[ends[0]] - target.xy[ends[1]], axis=1) <= reach
            candidates, ends = (
                replace(candidates, allows_known=bool(is_near.all())),
                (ends[0][is_near], ends[1][is_near]),
            )
    if len(known):
        free = ~np.isin(candidates.sources, ends[0]) & ~(np.isin(candidates.targets, ends[1]) & settings.one_to_one)
        candidates = candidates.take(np.flatnonzero(free)).extended(*ends, np.ones(len(ends[0])), target.places[-1] + 1)
        candidates = replace(candidates, known=np.sort(candidates.numbers(*ends)))
    return candidates


def _gaps(candidates: Candidates, places: Floats) -> Floats:
    return np.linalg.norm(candidates.ends - places[candidates.sources], axis=1)


def _favour(candidates: Candidates, places: Floats) -> Candidates:
    """Prefer the candidates nearest to the guess, unless the likely ones lie no nearer to it than chance has them."""
    gaps, d = _gaps(candidates, places), places.shape[1]
    reach = ROUGH_GUESS * (len(candidates.target) / UNIT_BALL[d]) ** (1 / d)
    if candidates.prior[gaps < reach].sum() < BORNE_OUT * ROUGH_GUESS**d * candidates.prior.sum():
        return candidates
    least = np.full(len(places), reach)
    np.minimum.at(least, candidates.sources, gaps)
    favour = np.maximum(np.square((least[candidates.sources] + 1) / (gaps + 1)), LEAST_FAVOUR)
    return replace(candidates, prior=candidates.prior * favour, favour=favour)


def _add_guided(
    candidates: Candidates,
    places: Floats,
    reach: float,
    descriptors: tuple[NDArray[Any], NDArray[Any]],
    settings: Settings,
) -> Candidates:
    """Add the best descriptors within reach, which in a repeated texture are seldom among the best of all."""
    source, target = candidates.source, candidates.target
    gaps, near = cKDTree(target.xy).query(
        places, np.arange(GUIDED) + 1, distance_upper_bound=np.nextafter(reach, np.inf)
    )

    def compare(rows: slice) -> Floats:
        own, ranks = np.nonzero(np.isfinite(gaps[rows]))
        table = np.full(gaps[rows].shape, np.inf)
        if len(own):
            ends = descriptors[0][source.rows[rows][own]], descriptors[1][target.rows[near[rows][own, ranks]]]
            table[own, ranks] = paired_distances(*ends, settings.metric)
        return table

    distances = np.concatenate(map_batches(compare, len(source), ROWS_PER_BATCH, settings.n_threads))
    order = np.argsort(distances, axis=1)[:, : max(settings.n_candidates, 2)]
    distances, near = np.take_along_axis(distances, order, 1), np.take_along_axis(near, order, 1)
    sources, ranks = np.nonzero(np.isfinite(distances[:, : settings.n_candidates]))
    if not len(sources):
        return candidates
    prior = ratio_prior(np.minimum(distances, distances[np.isfinite(distances)].max()), near, is_mutual=False)
    choices = np.isfinite(gaps).sum(axis=1)[sources]
    return candidates.extended(sources, near[sources, ranks], GUIDED_PRIOR * prior[sources, ranks], choices)
