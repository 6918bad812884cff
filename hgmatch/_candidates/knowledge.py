"""What the user knows, applied to putative matches: ``max_shift``, ``initial`` and ``known``."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from .._inputs.point_set import unit_ball
from .._inputs.settings import Settings
from .._support.batches import map_batches
from .._support.types import Floats, Ints
from .clustering import clustering
from .descriptors import paired_distances
from .putative import Candidates, may_match, ratio_prior

GUIDED = 64  # Budget: targets nearest to a guess whose descriptors are compared, if they are within reach
ROWS_PER_BATCH = 128  # Budget: bounds the memory of that comparison
GUIDED_PRIOR = 0.5  # Prior: the best descriptor of a few is less of a match than the best of all
NOISE_RANGE = 1e-4, 1e4  # Tolerance: spacings; beyond, single precision gives out
ROUNDING = 1e-9  # Tolerance: spacings, so that a shift of exactly ``max_shift`` is allowed
ROUGH_GUESS = 0.25  # Prior: the error of ``initial``, as a share of the target's radius
BORNE_OUT = 3.0  # Prior: within that error of a right guess, candidates are at least so many times as dense
LEAST_FAVOUR = 0.1  # Prior: the least factor on the prior of a candidate far from the guess


def with_knowledge(
    candidates: Candidates, guess: Floats | None, known: Ints, settings: Settings, descriptors: Any = None
) -> Candidates:
    """The candidates that the user's knowledge leaves, with their priors adjusted.

    ``guess``, (n, d), is where each source row is expected, in the user's coordinates. ``known``, (k, 2), has rows that
    are sure to match. With the two arrays of ``descriptors``, ``max_shift`` adds candidates as well as removing them.
    """
    source, target = candidates.source, candidates.target
    if settings.noise is not None:
        candidates = replace(candidates, noise=float(np.clip(settings.noise / float(target.unit), *NOISE_RANGE)))
    known_sources = np.argsort(source.rows)[known[:, 0]]
    known_targets = np.argsort(target.rows)[known[:, 1]]
    if guess is not None:
        with np.errstate(over="ignore"):
            places = np.clip((guess[source.rows] - target.origin) / target.unit, -1e100, 1e100)
            reach = np.inf if settings.max_shift is None else min(settings.max_shift / target.unit + ROUNDING, 1e101)
        if settings.initial is not None:
            candidates = _favour(candidates, places)
        candidates = candidates.take(np.flatnonzero(_gaps(candidates, places) <= reach))
        if descriptors is not None and reach < np.inf:
            candidates = _add_guided(candidates, places, reach, descriptors, settings)
        is_near = np.linalg.norm(places[known_sources] - target.xy[known_targets], axis=1) <= reach
        candidates = replace(candidates, allows_known=bool(is_near.all()))
        known_sources, known_targets = known_sources[is_near], known_targets[is_near]
    if len(known):
        candidates = _with_known(candidates, known_sources, known_targets, settings.one_to_one)
    return candidates


def _with_known(candidates: Candidates, sources: Ints, targets: Ints, one_to_one: bool) -> Candidates:
    """Put these pairs, with a prior of 1, in the place of all candidates that conflict with them."""
    conflicts = np.isin(candidates.sources, sources)
    if one_to_one:
        conflicts |= np.isin(candidates.targets, targets)
    candidates = candidates.take(np.flatnonzero(~conflicts))
    candidates = candidates.extended(sources, targets, np.ones(len(sources)), candidates.target.n_places)
    return replace(candidates, known=np.sort(candidates.numbers(sources, targets)))


def _gaps(candidates: Candidates, places: Floats) -> Floats:
    """The distance in spacings from each candidate's end to the place where its source is expected."""
    return np.linalg.norm(candidates.ends - places[candidates.sources], axis=1)


def _favour(candidates: Candidates, places: Floats) -> Candidates:
    """Prefer the candidates nearest to the guess, unless the likely ones lie no nearer to it than chance has them."""
    gaps, d = _gaps(candidates, places), places.shape[1]
    reach = ROUGH_GUESS * (len(candidates.target) / unit_ball(d)) ** (1 / d)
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
    if source.kinds is not None and target.kinds is not None:
        gaps[~may_match(source.kinds[:, None], target.kinds.take(near, mode="clip"))] = np.inf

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
    choices = np.isfinite(gaps).sum(axis=1)
    factors = clustering(source, target, np.where(np.isfinite(distances), near, -1), choices)
    added = sources, ranks
    return candidates.extended(sources, near[added], GUIDED_PRIOR * prior[added], choices[sources], factors[added])
