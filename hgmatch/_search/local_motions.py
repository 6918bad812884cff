"""Listed candidates under local motions: triangles, the solver, growth, and again if a slant has hidden some."""

from dataclasses import replace

import numpy as np

from .._candidates.putative import Candidates
from .._inference.correlated_outliers import ROUGH_ON_SURFACES
from .._proposals.putative_solver import Solver
from .._refine.piecewise.anchors import seed
from .._refine.piecewise.rating import Rating, grow
from .._tensor.putative import LEAST_PRIOR, find_triangles
from .._tensor.slant import without_slant

FEW = 80  # anchors: a pair with fewer is worth a second, slower look
# A surface is explained about as well by either hand, and by chance far better if the matches are as rough as on scans.
CLEARLY_MORE, CLEARLY_MORE_IF_ROUGH = 1.25, 3.0


def rate_locally(candidates: Candidates, solver: Solver) -> Rating:
    settings, rating = solver.settings, _rate(candidates, solver)
    if settings.refine and not rating.is_mirrored and is_meagre(candidates, rating):
        for look in _second_looks(candidates, settings.allow_reflection):
            rating = max(rating, _rate(look, solver, is_thorough=True), key=lambda rated: rated.confidence.sum())
    free = candidates.free_of(rating.anchors.candidates)
    if settings.refine and (slant := without_slant(candidates, free, settings.allow_reflection)):
        flat, before, after = slant
        other = _rate(flat, solver)
        maps = np.linalg.inv(after) @ other.anchors.maps @ before
        rating = rating.joined(other._replace(anchors=other.anchors._replace(maps=maps)), candidates)
    return rating


def is_meagre(candidates: Candidates, rating: Rating) -> bool:
    return len(rating.belief) < min(FEW, len(candidates.source) / 10)


def _second_looks(candidates: Candidates, may_mirror: bool) -> list[Candidates]:
    """Where few descriptors are right, the likeliest cannot bear the keypoints' angles out. They help most there."""
    source, target = candidates.source, candidates.target
    if candidates.sense or may_mirror or source.angles is None or target.angles is None or source.xy.shape[1] == 3:
        return [candidates] * bool(candidates.prior.min() < LEAST_PRIOR * candidates.prior.max())
    return [replace(candidates, sense=sense, has_sizes=True) for sense in (1, -1)]


def _rate(candidates: Candidates, solver: Solver, *, is_thorough: bool = False) -> Rating:
    settings, (triples, values) = solver.settings, find_triangles(candidates, solver.settings, is_thorough)
    relaxed, variables = solver.solve(candidates, triples, values)
    picked = np.zeros(len(candidates), bool)
    picked[candidates.first_come(variables[np.lexsort((-relaxed.pull, -relaxed.x))], settings.one_to_one)] = True
    rating = grow(candidates, seed(candidates, triples, values, picked, 1, settings.max_rotation), settings)
    # Any flat part of a mirror image in space is also a turned copy, so only the whole tells them apart.
    if candidates.starts.shape[1] == 3 and settings.allow_reflection:
        mirrored = grow(candidates, seed(candidates, triples, values, picked, -1, settings.max_rotation), settings)
        rating = max(rating, mirrored, key=lambda rated: rated.log_bayes_factor)
    elif candidates.starts.shape[1] == 3:
        flipped = replace(candidates, target=replace(candidates.target, xy=candidates.target.xy * [-1, 1, 1]))
        mirrored = grow(flipped, seed(flipped, triples, values, picked, 1, None), replace(settings, max_rotation=None))
        more = CLEARLY_MORE if mirrored.noise < ROUGH_ON_SURFACES else CLEARLY_MORE_IF_ROUGH
        if len(mirrored.belief) and mirrored.log_bayes_factor > more * rating.log_bayes_factor:
            rating = Rating.of_nothing(candidates)._replace(odds=rating.odds, is_mirrored=True)
    if not settings.refine:  # the solver's matches come first, and no others are believed
        rating = rating._replace(
            odds=rating.odds + picked * (1 + rating.odds.max()), confidence=rating.confidence * picked
        )
    return rating
