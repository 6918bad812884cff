"""From a verdict to one partner and one confidence per source point."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from .._growth.hypothesis import Hypothesis, Links
from .._growth.search import Search
from .._inputs.point_set import nearest_points
from .._inputs.scene import Scene
from .._solvers.rounding import DENSE_UP_TO, best_one_to_one, best_per_row
from .._support.types import Floats, Ints, Mask
from .blurred import assign_all, is_blurred
from .weighing import weigh

PLAUSIBLE = 0.02  # a less likely pair is no better than the nearest free point
GREEDY_ROUNDS = 3  # of giving out nearest targets; for the rows left after that, any target is as good


class Answer(NamedTuple):
    """Per point of the user's source."""

    indices: Ints
    confidence: Floats
    firm: Mask  # whether the match follows from the leading hypothesis, and so may shape the warp

    @classmethod
    def empty(cls, n: int) -> "Answer":
        return cls(np.full(n, -1, np.intp), np.zeros(n), np.zeros(n, bool))


def conclude(search: Search, tiles: list[Hypothesis]) -> Answer:
    """``tiles`` is what the winner has grown into on a large source, and otherwise empty."""
    scene, settings = search.scene, search.scene.settings
    shape = (len(scene.source), len(scene.target))[:: -1 if scene.swapped else 1]
    answer = Answer.empty(shape[0])
    parts: list[Hypothesis] = []
    if search.hypotheses:
        verdict = weigh(search.hypotheses, search.unrelated)
        links, confidence, parts = verdict.links, verdict.confidence, [verdict.leader]
        if tiles:
            parts = tiles
            links = _share_targets(_joined([part.links for part in parts]))
            confidence = verdict.share * links.weights
        elif search.whole and scene.is_even and is_blurred(verdict.leader):
            links, confidence = assign_all(search.arena, verdict)
        if not settings.one_to_one:
            links = _joined([part.links._replace(weights=part.likelihoods) for part in parts])
        if scene.swapped:
            links = Links(links.targets, links.sources, links.weights)
        if not settings.one_to_one:  # no source point takes a target from another
            links = links._replace(
                weights=links.weights / (1 + np.bincount(links.sources, links.weights))[links.sources]
            )
            confidence = verdict.share * links.weights
        answer = _choose(links, confidence, shape, settings.one_to_one)
    if settings.min_confidence == 0:
        _fill(answer.indices, *_side_by_side(scene, parts), settings.one_to_one)
    return answer


def _joined(parts: list[Links]) -> Links:
    return Links(*map(np.concatenate, zip(*parts, strict=True)))


def _share_targets(links: Links) -> Links:
    """Tiles do not know of each other's claims on a target near their border."""
    return links._replace(
        weights=links.weights / np.maximum(np.bincount(links.targets, links.weights), 1)[links.targets]
    )


def _choose(links: Links, confidence: Floats, shape: tuple[int, ...], one_to_one: bool) -> Answer:
    """The matches with the most expected to be right."""
    answer = Answer.empty(shape[0])
    kept = np.flatnonzero(links.weights > PLAUSIBLE)
    sources, targets, weights = links.take(kept)
    # Nearly all pairs of a large set have no rival, and need no assignment problem.
    contested = (np.bincount(sources)[sources] > 1) | (np.bincount(targets)[targets] > 1)
    answer.indices[sources[~contested]] = targets[~contested]
    order = np.flatnonzero(contested)[np.argsort(sources[contested], kind="stable")]
    (rows, row_of), (columns, column_of) = (np.unique(side[order], return_inverse=True) for side in (sources, targets))
    choose = best_one_to_one if one_to_one else best_per_row
    chosen = choose(row_of, column_of, weights[order], (len(rows), len(columns)))
    answer.indices[rows[chosen >= 0]] = columns[chosen[chosen >= 0]]
    won = answer.indices[sources] == targets
    answer.confidence[sources[won]] = np.minimum(confidence[kept[won]], 1)
    answer.firm[sources[won]] = weights[won] > 0.5
    return answer


def _side_by_side(scene: Scene, parts: list[Hypothesis]) -> tuple[Floats, Floats]:
    """The user's source and target in one frame, as far as the hypotheses know it."""
    moved = scene.source.xy.copy()
    for part in parts:
        moved[part.points] = part.expected
    return (scene.target.xy, moved) if scene.swapped else (moved, scene.target.xy)


def _fill(indices: Ints, source: Floats, target: Floats, one_to_one: bool) -> None:
    """Give the rows without a partner the nearest targets that are left, in place."""
    for _ in range(GREEDY_ROUNDS):
        rows = np.flatnonzero(indices < 0)
        free = free_targets(indices, len(target)) if one_to_one else np.arange(len(target))
        if not len(rows) or not len(free):
            return
        if one_to_one and len(rows) * len(free) <= DENSE_UP_TO:
            # The root keeps near pairs together, where plain distances would shift whole chains by one.
            chosen, partners = linear_sum_assignment(np.sqrt(cdist(source[rows], target[free])))
            indices[rows[chosen]] = free[partners]
            return
        distances, nearest = nearest_points(cKDTree(target[free]), source[rows], 1, 1)
        order, nearest = np.argsort(distances[:, 0]), nearest[:, 0]
        winners = order[np.unique(nearest[order], return_index=True)[1]] if one_to_one else order
        indices[rows[winners]] = free[nearest[winners]]


def free_targets(indices: Ints, n_targets: int) -> Ints:
    return np.flatnonzero(np.bincount(indices[indices >= 0], minlength=n_targets) == 0)
