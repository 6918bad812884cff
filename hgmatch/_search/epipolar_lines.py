"""Listed candidates in two views of a rigid scene: find the epipolar lines, and search again along them."""

import numpy as np

from .._candidates.putative import Candidates
from .._inputs.layout import nearest
from .._proposals.putative_solver import Solver
from .._refine.epipolar import find_lines
from .._refine.piecewise.outskirts import rate_along_lines, with_lonely
from .._refine.piecewise.patches import credibility
from .._refine.piecewise.rating import CREDIBLE, Rating
from .._support.types import Floats, Ints
from .local_motions import rate_locally

# A candidate that no local motion explains keeps this share of its prior, and less within so many spacings of one.
ALONE, AMID, NEAR = 0.5, 0.1, 3.0
# A match may be this many noise levels from its line, and always this many spacings, as large keypoints are.
BAND, NARROWEST_BAND = 8.0, 0.25
CONFIRMED = 2.0  # odds: a match that moves with its neighbours lies near its line whether or not it is the very one


def rate_on_lines(candidates: Candidates, solver: Solver, local: Rating) -> Rating:
    settings, is_sure = solver.settings, bool(len(local.belief))
    noise = max(local.noise, candidates.noise or 0)
    if (lines := find_lines(candidates, _weights(candidates, local), noise, is_sure, settings.rng())) is None:
        return local  # so few matches fit some geometry whatever they are
    on_line = 1 / (1 + (lines.squares / max(BAND * lines.noise, NARROWEST_BAND) ** 2) ** 4)
    odds, confidence = local.odds * on_line, local.confidence.copy()
    if lines.is_determined and settings.refine and len(band := np.flatnonzero(on_line > 0.1)):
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
    """How far each candidate may shape the lines.

    Windows that are matched one further along all point to their wall's vanishing point, as if that were the epipole.
    So doubted patches count for little, and so do stray candidates among the matches.
    """
    shares = ALONE * candidates.free_of(np.flatnonzero(local.confidence > 0.5))
    for layout, own in ((candidates.source, candidates.sources), (candidates.target, candidates.targets)):
        if len(known := layout.xy[own[local.anchors.candidates]]):
            gaps = np.linalg.norm(layout.xy - known[nearest(known, layout.xy, 1, layout.n_threads)[:, 0]], axis=1)
            shares = np.minimum(shares, np.where(gaps < NEAR, AMID, ALONE)[own])
    doubt = np.where(local.patches >= 0, np.minimum(local.confidence / CREDIBLE, 1) ** 2, 1)
    return doubt * np.maximum(with_lonely(candidates, local).confidence, shares * candidates.prior)


def _rate_band(candidates: Candidates, band: Ints, solver: Solver) -> Rating:
    """Local motions among the candidates near their lines. The echoes among the others still cast doubt."""
    rating = rate_locally(candidates.take(band), solver)
    if not len(anchors := rating.anchors.candidates):
        return rating
    (numbers, patches), shares = (
        np.unique(rating.patches[anchors], return_inverse=True),
        np.ones(rating.patches.max() + 2),
    )
    shares[numbers] = credibility(candidates, band[anchors], patches)
    shares = shares[rating.patches]
    return rating._replace(confidence=rating.confidence * shares, belief=rating.belief * shares[anchors])
