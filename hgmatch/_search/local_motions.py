"""Putative matches under local motions: triangles, the solver and propagation, and again if a tilt hides some."""

from dataclasses import replace

import numpy as np

from .._candidates.putative import Candidates
from .._inference.correlated_outliers import ROUGH_ON_SURFACES
from .._proposals.putative_solver import Solver
from .._refine.piecewise.anchors import seed
from .._refine.piecewise.rating import Rating, grow
from .._tensor.putative import SEED_PRIOR_RATIO, find_triangles
from .._tensor.tilt import without_tilt

FEW_ANCHORS = 80  # Budget: a pair with fewer right anchors, in expectation, is worth a second, slower search
# Fitted: a surface is explained about as well by its mirror image, and by chance far better if the matches are as
# rough as on scans. The mirror image wins only with so many times the log Bayes factor.
CLEARLY_MORE, CLEARLY_MORE_IF_ROUGH = 1.25, 3.0


def rate_locally(candidates: Candidates, solver: Solver) -> Rating:
    """Rate every candidate under motions that may change from place to place."""
    settings = solver.settings
    rating = rate_mild_tilts(candidates, solver)
    if not settings.refine:
        return rating
    rectified = without_tilt(candidates, candidates.free_of(rating.anchors.candidates), settings.allow_reflection)
    if rectified:
        other = _rate(rectified.candidates, solver)
        maps = np.linalg.inv(rectified.target_stretch) @ other.anchors.maps @ rectified.source_stretch
        rating = rating.joined(other._replace(anchors=other.anchors._replace(maps=maps)), candidates, settings)
    return rating


def rate_mild_tilts(candidates: Candidates, solver: Solver) -> Rating:
    """`rate_locally` for the motions under which triangles keep their shape."""
    settings = solver.settings
    rating = _rate(candidates, solver)
    # Windows that may be matched in the wrong place count in part only, or they would end the search for their wall.
    found_few = rating.belief.sum() < min(FEW_ANCHORS, len(candidates.source) / 10)
    if settings.refine and found_few and not rating.is_mirrored:
        for variant in _thorough_variants(candidates, settings.allow_reflection):
            rating = max(rating, _rate(variant, solver, is_thorough=True), key=lambda rated: rated.confidence.sum())
    return rating


def _thorough_variants(candidates: Candidates, may_mirror: bool) -> list[Candidates]:
    """What to search when the first search has found little.

    Where few descriptors are right, the likeliest cannot confirm the keypoints' angles, which help most just there. So
    unconfirmed angles are tried, with either sign unless they come from affine frames. Otherwise a second search helps
    only if the first left some candidates out.
    """
    source, target = candidates.source, candidates.target
    has_angles = source.angles is not None and target.angles is not None and source.xy.shape[1] == 2
    if has_angles and not candidates.angle_sign and not may_mirror:
        signs = [1] if source.has_frames and target.has_frames else [1, -1]
        return [replace(candidates, angle_sign=sign, has_sizes=True) for sign in signs]
    if candidates.prior.min() < SEED_PRIOR_RATIO * candidates.prior.max():
        return [candidates]
    return []


def _rate(candidates: Candidates, solver: Solver, *, is_thorough: bool = False) -> Rating:
    """Solve the tensor of local triangles, and propagate its matches."""
    settings = solver.settings
    triples, values = find_triangles(candidates, settings, is_thorough)
    relaxed, variables = solver.solve(candidates, triples, values)
    picked = np.zeros(len(candidates), bool)
    picked[candidates.first_come(variables[np.lexsort((-relaxed.pull, -relaxed.x))], settings.one_to_one)] = True
    rating = grow(candidates, seed(candidates, triples, values, picked, 1, settings.max_rotation), settings)
    # Any flat part of a mirror image in space is also a rotated copy, so only the whole tells them apart.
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
