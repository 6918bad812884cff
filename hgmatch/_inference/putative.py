"""From the posterior of one global transformation to the odds and the confidence of each putative match."""

import numpy as np

from .._candidates.putative import MOST_PRIOR, Candidates
from .._candidates.putative_scene import PutativeScene
from .._inputs.layout import APART
from .._inputs.point_set import FAR
from .._refine.piecewise.local_odds import FINAL_TOLERANCE_IN_NOISE, TOLERANCE, without_near_misses
from .._refine.propagation import MAX_REGION
from .._support.student import student
from .._support.types import Floats
from .posterior import Posterior

REACH = 10.0  # Tolerance: noise levels beyond which a candidate has no chance
FITTED = 3.0  # Prior: noise levels beyond which a candidate is as likely to be a neighbouring feature


def rate_candidates(scene: PutativeScene, posterior: Posterior, probability: float) -> tuple[Floats, Floats]:
    """The posterior odds and the confidence of each candidate, both (n,), given the best answer's probability."""
    best, candidates = posterior.best, scene.candidates
    noise, d = best.noise / scene.gap, scene.source.xy.shape[1]
    expected, variances = np.full(scene.source.xy.shape, FAR), np.zeros(len(scene.source))
    expected[best.points], variances[best.points] = best.predicted, best.variance / scene.gap**2
    sources, targets = scene.points_of(np.arange(len(candidates)))
    errors = (expected.take(sources, axis=0) - scene.target.xy.take(targets, axis=0)) / scene.gap
    squares, variances = np.einsum("ij,ij->i", errors, errors), variances[sources]
    odds, confidence = _by_errors(candidates, squares, noise**2 + variances, noise)
    confidence *= probability
    if len(scene.source) <= MAX_REGION and scene.settings.one_to_one:
        # Among few points, which target is left for each says much, and most where the errors are large.
        weights = scene.per_candidate(*posterior.links)
        odds = weights + best.is_precise * odds / (1 + odds)
        confidence = np.maximum(probability * weights, best.is_precise * confidence)
    if scene.settings.model.deforms_freely:  # a deformation can bend to a neighbouring feature, as local motions can
        tolerance = max(TOLERANCE, FINAL_TOLERANCE_IN_NOISE * noise)
        confidence = without_near_misses(candidates, confidence, (squares + d * variances) / tolerance**2)
    return odds, confidence


def _by_errors(candidates: Candidates, squares: Floats, variances: Floats, noise: float) -> tuple[Floats, Floats]:
    """The odds and the confidence (D20) of each candidate by its own residual, without competition for targets."""
    near = np.flatnonzero(squares < REACH**2 * variances)
    squares, variances, d = squares[near], variances[near], candidates.starts.shape[1]
    linked = np.minimum(candidates.prior[near], MOST_PRIOR) / candidates.chance[near] * student(squares, variances, d)
    own = linked / (1 + (squares / np.maximum(FITTED**2 * variances, APART**2)) ** 4)
    # A detector finds one feature several times over, and those detections do not compete.
    rivals = candidates.rival_odds(near, own, max(APART, FITTED * noise))
    odds, confidence = np.zeros((2, len(candidates)))
    odds[near], confidence[near] = own, own / (1 + linked + rivals)
    return odds, confidence
