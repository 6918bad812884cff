"""Listed candidates in two views of a rigid scene: find the epipolar lines, and search again along them."""

import numpy as np

from .._candidates.listed import Candidates
from .._growth.outskirts import rate_along_lines, with_lonely
from .._growth.piecewise import Rating
from .._growth.two_views import find_lines
from .._verdict import reasons
from .listed_local import rate_locally
from .listed_maps import Part
from .listed_seeds import Solver

ALONE = 0.5  # of its prior, for a candidate that no local motion explains
# A match may be this many noise levels from its line, and always this many spacings, as large keypoints are.
BAND, NARROWEST_BAND = 5.0, 0.2
CONFIRMED = 4.0  # odds: a match that moves with its neighbours lies near its line whether or not it is the very one


def search_views(candidates: Candidates, solver: Solver, local: Rating) -> Part:
    settings = solver.settings
    free = candidates.free_of(np.flatnonzero(local.confidence > 0.5))
    weights = np.maximum(with_lonely(candidates, local).confidence, ALONE * candidates.prior * free)
    noise, is_sure = max(local.noise, candidates.noise or 0), bool(len(local.belief))
    if (lines := find_lines(candidates, weights, noise, is_sure, settings.rng())) is None:
        return Part(local.odds, local.confidence, reasons.NO_FIT)  # so few matches fit some geometry whatever they are
    on_line = 1 / (1 + (lines.squares / max(BAND * lines.noise, NARROWEST_BAND) ** 2) ** 4)
    odds, confidence = local.odds * on_line, local.confidence.copy()
    if lines.is_determined and settings.refine:
        band = np.flatnonzero(on_line > 0.1)
        guided = rate_locally(candidates.take(band), solver)
        odds[band], confidence[band] = (
            np.maximum(odds[band], guided.odds),
            np.maximum(confidence[band], guided.confidence),
        )
        confidence *= CONFIRMED / (1 + (CONFIRMED - 1) * confidence)
        anchors = guided.credible._replace(candidates=band[guided.credible.candidates])
        free = candidates.free_of(np.flatnonzero(confidence * on_line > 0.5))
        rated, alone = rate_along_lines(candidates, anchors, free, lines)
        confidence[rated], odds[rated] = (
            np.maximum(confidence[rated], alone),
            np.maximum(odds[rated], alone / (1 - alone)),
        )
    return Part(odds, confidence * on_line, reasons.DOUBTFUL if is_sure else reasons.NO_FIT)
