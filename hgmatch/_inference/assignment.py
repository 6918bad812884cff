"""From a verdict to one partner and one confidence per source point."""

from typing import NamedTuple

import numpy as np

from .._inputs.scene import Scene
from .._refine.hypothesis import Hypothesis, Links
from .._solvers.rounding import best_one_to_one, best_per_row
from .._support.types import Floats, Ints, Mask
from .high_noise import assign_blurred
from .neighbours import allow_for_slips, in_overlap
from .posterior import Verdict

PLAUSIBLE = 0.02  # a less likely pair is no better than the nearest free point


class Answer(NamedTuple):
    """Per point, or per row, of the user's source."""

    indices: Ints
    confidence: Floats
    firm: Mask  # whether the match follows from the leading hypothesis, and so may shape the warp

    @classmethod
    def empty(cls, n: int) -> "Answer":
        return cls(np.full(n, -1, np.intp), np.zeros(n), np.zeros(n, bool))


def conclude(scene: Scene, verdict: Verdict) -> Answer:
    leader, links, confidence = verdict.leader, verdict.links, verdict.confidence
    one_to_one, way = scene.settings.one_to_one, -1 if scene.swapped else 1
    if not one_to_one:  # no source point takes a target from another
        owners = leader.links.targets if scene.swapped else leader.links.sources
        links = leader.links._replace(
            weights=leader.likelihoods / (1 + np.bincount(owners, leader.likelihoods))[owners]
        )
        confidence = verdict.share * links.weights
    elif assigned := assign_blurred(scene, verdict):
        links, confidence = assigned
    factors = in_overlap(scene, leader, links)
    confidence = allow_for_slips(scene, leader, links, confidence * factors)
    sources, targets = links[:2][::way]
    links = Links(sources, targets, links.weights * factors)
    return _choose(links, confidence, (len(scene.source), len(scene.target))[::way], one_to_one)


def side_by_side(scene: Scene, leader: Hypothesis | None) -> tuple[Floats, Floats]:
    """The rows of the user's source and target in one frame, as far as a hypothesis or the user knows it."""
    moved = (scene.source.xy if scene.guess is None else scene.guess).copy()
    if leader:
        moved[leader.points] = leader.expected
    sides = moved[scene.source.point_of_row], scene.target.xy[scene.target.point_of_row]
    return (sides[1], sides[0]) if scene.swapped else sides


def _choose(links: Links, confidence: Floats, shape: tuple[int, ...], one_to_one: bool) -> Answer:
    """The matches with the most expected to be right."""
    answer = Answer.empty(shape[0])
    kept = (links.weights > PLAUSIBLE).nonzero()[0]
    sources, targets, weights = links.take(kept)
    # Nearly all pairs of a large set have no rival, and need no assignment problem.
    contested = np.bincount(sources)[sources] + np.bincount(targets)[targets] > 2
    answer.indices[sources] = targets
    if np.count_nonzero(contested):
        answer.indices[sources[contested]] = -1
        order = np.flatnonzero(contested)[np.argsort(sources[contested], kind="stable")]
        (rows, row_of), (columns, column_of) = (np.unique(s[order], return_inverse=True) for s in (sources, targets))
        choose = best_one_to_one if one_to_one else best_per_row
        chosen = choose(row_of, column_of, weights[order], (len(rows), len(columns)))
        answer.indices[rows[chosen >= 0]] = columns[chosen[chosen >= 0]]
        won = answer.indices[sources] == targets
        kept, sources, weights = kept[won], sources[won], weights[won]
    answer.confidence[sources], answer.firm[sources] = np.minimum(confidence[kept], 1), weights > 0.5
    return answer
