"""Run the stages on the candidates of one pair of images."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._candidates.listed import Candidates
from .._core.greedy import first_come
from .._growth.anchors import seed
from .._growth.piecewise import Rating, grow
from .._inputs.settings import Settings
from .._solvers import relax
from .._solvers.problem import Problem, Relaxed
from .._support.progress import progress
from .._support.types import Floats, Ints, Mask
from .._tensor.listed import find_triangles, pack
from .._tensor.slant import without_slant

CLEARLY_MORE = 1.25  # a surface is explained about as well by either hand


class Outcome(NamedTuple):
    chosen: Ints  # the best candidate of each source keypoint that can have one, however unlikely
    confidence: Floats  # per candidate
    objective: float  # of the chosen that reach ``min_confidence``
    n_iter: int


def _solve(candidates: Candidates, settings: Settings) -> tuple[Ints, Floats, Relaxed, Mask, Rating]:
    triples, values = find_triangles(candidates, settings)
    tensor, variables = pack(candidates, triples, values)
    relaxed = relax(Problem(tensor, np.zeros(len(variables))), replace(settings.options, brief=True))
    picked = np.zeros(len(candidates), bool)
    picked[_first_come(candidates, variables[np.lexsort((-relaxed.pull, -relaxed.x))], settings)] = True
    return triples, values, relaxed, picked, _rate(candidates, triples, values, picked, settings)


def choose(candidates: Candidates, settings: Settings) -> Outcome:
    with progress("stages", 2, settings.verbose) as advance:
        triples, values, relaxed, picked, (odds, confidence, anchors) = _solve(candidates, settings)
        advance(1)
        free = candidates.free_of(anchors.candidates)
        if settings.refine and (flat := without_slant(candidates, free, settings.allow_reflection)):
            other = _solve(flat, settings)[-1]
            odds, confidence = np.maximum(odds, other.odds), np.maximum(confidence, other.confidence)
        advance(1)

    # Where geometry says next to nothing, the descriptors decide.
    order = np.argsort(-(odds + 1e-6 * candidates.prior))
    if not settings.refine:
        order = np.r_[order[picked[order]], order[~picked[order]]]
        confidence = confidence * picked
    chosen = _first_come(candidates, order, settings)
    kept = np.zeros(len(candidates), bool)
    kept[chosen] = confidence[chosen] >= settings.min_confidence
    objective = values[kept[triples[:, 0]] & kept[triples[:, 1]] & kept[triples[:, 2]]].sum(dtype=float)
    return Outcome(chosen, confidence, float(objective), relaxed.n_iter)


def _rate(candidates: Candidates, triples: Ints, values: Floats, picked: Mask, settings: Settings) -> Rating:
    rating = grow(candidates, seed(candidates, triples, values, picked, 1, settings.max_rotation), settings)
    if candidates.source.xy.shape[1] == 3:
        # Any flat part of a mirror image is also a turned copy, so only the whole tells them apart.
        seeds = seed(candidates, triples, values, picked, -1, settings.max_rotation)
        mirrored = grow(candidates, seeds, replace(settings, allow_reflection=True))
        if settings.allow_reflection:
            return max(rating, mirrored, key=lambda rated: rated.evidence)
        if mirrored.evidence > CLEARLY_MORE * rating.evidence:
            return rating._replace(confidence=np.zeros(len(candidates)))
    return rating


def _first_come(candidates: Candidates, order: Ints, settings: Settings) -> Ints:
    """Those of the ordered candidates whose keypoints are still free when their turn comes."""
    sources = candidates.sources[order]
    if settings.one_to_one:
        return order[first_come(sources, candidates.targets[order], len(candidates.source), len(candidates.target))]
    return order[first_come(sources, sources, len(candidates.source), len(candidates.source))]
