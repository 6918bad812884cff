"""Putative matches in two views of a rigid scene: find the epipolar lines, and search again along them."""

import numpy as np

from .._candidates.putative import Candidates
from .._inputs.layout import nearest
from .._proposals.putative_solver import Solver
from .._refine.epipolar import find_lines
from .._refine.piecewise.isolated import ISOLATED, rate_along_lines, with_isolated
from .._refine.piecewise.patches import credibility
from .._refine.piecewise.rating import CREDIBLE, Rating
from .._support.types import Floats, Ints
from .local_motions import rate_mild_tilts

ALONE = 0.5  # Prior: the share of its prior that a candidate keeps if no local motion explains it
AMID = 0.1  # Prior: the same, if it is not isolated, so that a local motion could have explained it
# Prior: a match may be this many noise levels from its line, and always this many spacings, as large keypoints are.
BAND, NARROWEST_BAND = 8.0, 0.25
CONFIRMED = 2.0  # Prior: odds; a match that moves with its neighbours is near its line even if it is a feature off


def rate_on_lines(candidates: Candidates, solver: Solver, local: Rating) -> Rating:
    """Restrict the ``local`` rating to one epipolar geometry and, if that is determined, add matches along it."""
    settings = solver.settings
    noise = max(local.noise, candidates.noise or 0)
    lines = find_lines(candidates, _weights(candidates, local), noise, len(local.belief) > 0, settings.rng())
    if lines is None:
        return local  # so few matches fit some geometry whatever they are
    on_line = 1 / (1 + (lines.squares / max(BAND * lines.noise, NARROWEST_BAND) ** 2) ** 4)
    odds, confidence = local.odds * on_line, local.confidence.copy()
    band = np.flatnonzero(on_line > 0.1)
    if lines.is_determined and settings.refine and len(band):
        guided = _rate_band(candidates, band, solver)
        odds[band] = np.maximum(odds[band], guided.odds)
        confidence[band] = np.maximum(confidence[band], guided.confidence)
        confidence *= CONFIRMED / (1 + (CONFIRMED - 1) * confidence)
        anchors = guided.credible._replace(candidates=band[guided.credible.candidates])
        free = candidates.free_of(np.flatnonzero(confidence * on_line > 0.5))
        rated, alone = rate_along_lines(candidates, anchors, free, lines)
        confidence[rated] = np.maximum(confidence[rated], alone)
        odds[rated] = np.maximum(odds[rated], alone / (1 - alone))
    return local._replace(odds=odds, confidence=confidence * on_line)


def _weights(candidates: Candidates, local: Rating) -> Floats:
    """The weight, from 0 to 1, of each candidate in the fit of the fundamental matrix.

    Windows that are matched one further along all point to their wall's vanishing point, as if that were the epipole.
    So doubted patches count for little, and so do unexplained candidates among the matches.
    """
    shares = ALONE * candidates.free_of(np.flatnonzero(local.confidence > 0.5))
    for layout, own in ((candidates.source, candidates.sources), (candidates.target, candidates.targets)):
        known = layout.xy[own[local.anchors.candidates]]
        if len(known):
            gaps = np.linalg.norm(layout.xy - known[nearest(known, layout.xy, 1, layout.n_threads)[:, 0]], axis=1)
            shares = np.minimum(shares, np.where(gaps < ISOLATED, AMID, ALONE)[own])
    doubt = np.where(local.patches >= 0, np.minimum(local.confidence / CREDIBLE, 1) ** 2, 1)
    return doubt * np.maximum(with_isolated(candidates, local).confidence, shares * candidates.prior)


def _rate_band(candidates: Candidates, band: Ints, solver: Solver) -> Rating:
    """Local motions among the candidates near their lines. The repetitions among the others still cast doubt.

    The search for a strong tilt is left out: its null model (D16) spreads wrong candidates over the whole image.
    """
    rating = rate_mild_tilts(candidates.take(band), solver)
    anchors = rating.anchors.candidates
    if not len(anchors):
        return rating
    numbers, patches = np.unique(rating.patches[anchors], return_inverse=True)
    shares = np.ones(rating.patches.max() + 2)  # the last serves the candidates in no patch
    shares[numbers] = credibility(candidates, band[anchors], patches)
    shares = shares[rating.patches]
    return rating._replace(confidence=rating.confidence * shares, belief=rating.belief * shares[anchors])
