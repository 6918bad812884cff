"""From the posterior of one global transformation to the odds and the confidence of each putative match."""

import numpy as np

from .._candidates.putative_scene import PutativeScene
from .._inputs.layout import APART
from .._refine.refiner import WHOLE_UP_TO
from .._support.student import student
from .._support.types import Floats
from .posterior import Verdict

REACH = 10.0  # Tolerance: noise levels beyond which a candidate has no chance
FITTED = 3.0  # Prior: noise levels beyond which a candidate is as likely to be a neighbouring feature
MOST_PRIOR = 0.9  # Prior: no descriptor alone makes a match surer


def rate_candidates(scene: PutativeScene, verdict: Verdict) -> tuple[Floats, Floats]:
    """The posterior odds and the confidence of each candidate, both (n,), under the best hypothesis."""
    odds, confidence = _by_errors(scene, verdict)
    if len(scene.source) > WHOLE_UP_TO or not scene.settings.one_to_one:
        return odds, confidence
    # Among few points, which target is left for each says much, and most where the errors are large.
    weights, competing = (
        scene.per_candidate(*verdict.links[:2], own) for own in (verdict.links[2], verdict.confidence)
    )
    if not verdict.leader.is_precise:
        return weights, competing
    return weights + odds / (1 + odds), np.maximum(competing, confidence)


def _by_errors(scene: PutativeScene, verdict: Verdict) -> tuple[Floats, Floats]:
    """The odds and the confidence (D20) of each candidate by its own residual, without competition for targets."""
    leader, candidates = verdict.leader, scene.candidates
    d = scene.source.xy.shape[1]
    expected, variances = np.full(scene.source.xy.shape, np.inf), np.zeros(len(scene.source))
    expected[leader.points] = leader.expected
    variances[leader.points] = (leader.noise**2 + leader.spread) / scene.gap**2
    sources, targets = scene.points_of(np.arange(len(candidates)))
    errors = (expected.take(sources, axis=0) - scene.target.xy.take(targets, axis=0)) / scene.gap
    squares, variances = np.einsum("ij,ij->i", errors, errors), variances[sources]
    near = np.flatnonzero(squares < REACH**2 * variances)
    squares, variances = squares[near], variances[near]
    linked = np.minimum(candidates.prior[near], MOST_PRIOR) / candidates.chance[near] * student(squares, variances, d)
    own = linked / (1 + (squares / np.maximum(FITTED**2 * variances, APART**2)) ** 4)
    # A detector finds one feature several times over, and those detections do not compete.
    rivals = candidates.rival_odds(near, own, max(APART, FITTED * leader.noise / scene.gap))
    odds, confidence = np.zeros((2, len(candidates)))
    odds[near], confidence[near] = own, verdict.share * own / (1 + linked + rivals)
    return odds, confidence
