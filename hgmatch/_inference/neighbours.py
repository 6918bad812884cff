"""Judge each match by its neighbours' matches, which the hypotheses take to be independent."""

import numpy as np

from .._inputs.point_set import unit_ball
from .._inputs.scene import Scene
from .._refine.diagnostics import company
from .._refine.hypothesis import Hypothesis, Links
from .._support.types import Floats

ENOUGH = 40  # matches, to know how many neighbours a match has
INSIDE = np.linspace(0, 1, 9)  # the share of a neighbourhood that lies in the overlap
BORDER, LEAST_OUTSIDE = 0.1, 0.02  # prior probabilities of any share between 0 and 1, and of 0
REACH = 2.5  # noise levels within which a target is taken for a partner
SLIPPING = 13.0  # per spacing of noise: with a quarter, and a third of the neighbours in doubt, log odds are halved
SUPPLE = 0.15  # the amplitude of a bend from which it can carry a patch onto the next points


def allow_for_slips(scene: Scene, leader: Hypothesis, links: Links, confidence: Floats) -> Floats:
    """Under noise, a supple warp can slip a whole patch by a point. Its matches then agree, but its border does not."""
    if not leader.nonrigidity:
        return np.minimum(confidence, 1)
    best, neighbours = np.zeros(len(scene.source)), scene.source.neighbours
    np.maximum.at(best, links.sources, confidence)
    doubt = (1 - best.take(neighbours).sum(axis=1) / neighbours.shape[1])[links.sources]
    power = 1 / (1 + SLIPPING * leader.relative_noise * min(leader.nonrigidity / SUPPLE, 1) * doubt)
    confidence = np.minimum(confidence, 1)
    return np.minimum(confidence, confidence**power / (confidence**power + (1 - confidence) ** power))


def in_overlap(scene: Scene, leader: Hypothesis, links: Links) -> Floats:
    """The factor on each link's probability, which doubts a match that stands alone.

    Beyond a tear, or on another object, a warp still lays a few points on targets by chance, and each fits well.
    """
    source, sure = scene.source, leader.sure
    if not ENOUGH <= leader.n_sure < len(source) or not leader.is_precise:
        return np.ones(len(links.weights))
    inside, overall = min(company(source, sure.sources), 0.95), min(len(sure.sources) / len(leader.points), 0.95)
    chance = unit_ball(scene.dims) * (REACH * leader.noise) ** scene.dims * np.median(scene.density[sure.targets])
    rates = np.clip(INSIDE * inside + (1 - INSIDE) * min(float(chance), inside / 2), 1e-6, None)
    outside = max(1 - overall / max(inside, 1e-6), LEAST_OUTSIDE)
    priors = np.r_[outside, np.full(len(INSIDE) - 2, BORDER / (len(INSIDE) - 2)), max(1 - outside - BORDER, BORDER)]
    counts = np.arange(source.neighbours.shape[1] + 1)[:, None]
    posteriors = priors * rates**counts * (1 - rates) ** counts[::-1]
    share = inside * (posteriors @ INSIDE) / posteriors.sum(axis=1)
    factors = np.minimum(share / (1 - share) * (1 - overall) / overall, 1)
    is_matched = np.zeros(len(source), bool)
    is_matched[sure.sources] = True
    factor = factors[is_matched[source.neighbours].sum(axis=1)][links.sources]
    matched = np.minimum(np.bincount(links.sources, links.weights), 1)[links.sources]
    return factor / np.maximum(factor * matched + 1 - matched, 1e-300)
