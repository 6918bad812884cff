"""From the posterior of one global transformation to the odds and the confidence of each putative match."""

import numpy as np

from .._candidates.putative_scene import PutativeScene
from .._inputs.layout import APART
from .._refine.propagation import MAX_REGION
from .._support.student import student
from .._support.types import Floats
from .posterior import Posterior

REACH = 10.0  # Tolerance: noise levels beyond which a candidate has no chance
FITTED = 3.0  # Prior: noise levels beyond which a candidate is as likely to be a neighbouring feature
MOST_PRIOR = 0.9  # Prior: no descriptor alone makes a match surer


def rate_candidates(scene: PutativeScene, posterior: Posterior, probability: float) -> tuple[Floats, Floats]:
    """The posterior odds and the confidence of each candidate, both (n,), given the ``probability`` of the best answer."""
    odds, confidence = _by_errors(scene, posterior, probability)
    if len(scene.source) > MAX_REGION or not scene.settings.one_to_one:
        return odds, confidence
    # Among few points, which target is left for each says much, and most where the errors are large.
    weights, competing = (
        scene.per_candidate(*posterior.links[:2], own)
        for own in (posterior.links[2], probability * posterior.links.weights)
    )
    if not posterior.best.is_precise:
        return weights, competing
    return weights + odds / (1 + odds), np.maximum(competing, confidence)


def _by_errors(scene: PutativeScene, posterior: Posterior, probability: float) -> tuple[Floats, Floats]:
    """The odds and the confidence (D20) of each candidate by its own residual, without competition for targets."""
    best, candidates = posterior.best, scene.candidates
    d = scene.source.xy.shape[1]
    expected, variances = np.full(scene.source.xy.shape, np.inf), np.zeros(len(scene.source))
    expected[best.points] = best.predicted
    variances[best.points] = (best.noise**2 + best.variance) / scene.gap**2
    sources, targets = scene.points_of(np.arange(len(candidates)))
    errors = (expected.take(sources, axis=0) - scene.target.xy.take(targets, axis=0)) / scene.gap
    squares, variances = np.einsum("ij,ij->i", errors, errors), variances[sources]
    near = np.flatnonzero(squares < REACH**2 * variances)
    squares, variances = squares[near], variances[near]
    linked = np.minimum(candidates.prior[near], MOST_PRIOR) / candidates.chance[near] * student(squares, variances, d)
    own = linked / (1 + (squares / np.maximum(FITTED**2 * variances, APART**2)) ** 4)
    # A detector finds one feature several times over, and those detections do not compete.
    rivals = candidates.rival_odds(near, own, max(APART, FITTED * best.noise / scene.gap))
    odds, confidence = np.zeros((2, len(candidates)))
    odds[near], confidence[near] = own, probability * own / (1 + linked + rivals)
    return odds, confidence
