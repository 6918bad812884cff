"""The final assignment: from the posterior to one partner and one confidence for each source point."""

from typing import NamedTuple, Self

import numpy as np

from .._core.inference.hypothesis import Hypothesis, Links
from .._inputs.scene import Scene
from .._solvers.rounding import best_one_to_one, best_per_row
from .._support.types import Floats, Ints, Mask
from .posterior import Posterior

PLAUSIBLE = 0.02  # Tolerance: a less likely pair is no better than the nearest free point


class Answer(NamedTuple):
    """Per point, or per row, of the user's source."""

    indices: Ints
    confidence: Floats
    is_inlier: Mask  # whether the match is likely if the best answer is right, and so may shape the transformation

    @classmethod
    def empty(cls, n: int) -> Self:
        return cls(np.full(n, -1, np.intp), np.zeros(n), np.zeros(n, bool))

    def copy(self) -> Self:
        return type(self)(self.indices.copy(), self.confidence.copy(), self.is_inlier.copy())


def choose_matches(scene: Scene, posterior: Posterior, partners: Ints | None = None) -> Links:
    """The matching with the most expected to be right, weighted by its probabilities under the best answer.

    If each source point's target, or -1, has been chosen already, ``partners`` has it.
    """
    links = posterior.links
    if partners is not None:
        sources = np.flatnonzero(partners >= 0)
        own = np.bincount(links.sources, links.weights * (partners[links.sources] == links.targets), len(partners))
        return Links(sources, partners[sources], own[sources].astype(float))
    if not scene.settings.one_to_one:
        links = _without_competition(scene, posterior.best)
    return links.take(_heaviest(scene, links))


def to_answer(scene: Scene, matches: Links, confidence: Floats) -> Answer:
    """The matches and their confidence, per point of the user's source."""
    rows, partners = (matches.targets, matches.sources) if scene.swapped else (matches.sources, matches.targets)
    answer = Answer.empty(len(scene.user_sets[0]))
    answer.indices[rows], answer.confidence[rows] = partners, confidence
    answer.is_inlier[rows] = matches.weights > 0.5
    return answer


def side_by_side(scene: Scene, best: Hypothesis | None) -> tuple[Floats, Floats]:
    """The rows of the user's source and target in one frame, as far as a hypothesis or the user knows it."""
    moved = (scene.source.xy if scene.guess is None else scene.guess).copy()
    if best:
        moved[best.points] = best.predicted
    sides = moved[scene.source.point_of_row], scene.target.xy[scene.target.point_of_row]
    return (sides[1], sides[0]) if scene.swapped else sides


def _without_competition(scene: Scene, best: Hypothesis) -> Links:
    """The probability of each link if several of the user's source points may share a target."""
    owners = best.links.targets if scene.swapped else best.links.sources
    return best.links._replace(weights=best.likelihoods / (1 + np.bincount(owners, best.likelihoods))[owners])


def _heaviest(scene: Scene, links: Links) -> Ints:
    """The places of the links that make up the matching with the most expected to be right."""
    places = np.flatnonzero(links.weights > PLAUSIBLE)
    rows, columns, weights = links.take(places)
    if scene.swapped:
        rows, columns = columns, rows
    # Nearly all pairs of a large set compete with no other, and need no assignment problem.
    is_contested = np.bincount(rows)[rows] + np.bincount(columns)[columns] > 2
    if not is_contested.any():
        return places
    contested = np.flatnonzero(is_contested)[np.argsort(rows[is_contested], kind="stable")]
    row_of = np.unique(rows[contested], return_inverse=True)[1]
    column_of = np.unique(columns[contested], return_inverse=True)[1]
    choose = best_one_to_one if scene.settings.one_to_one else best_per_row
    partner = choose(row_of, column_of, weights[contested], (int(row_of.max()) + 1, int(column_of.max()) + 1))
    is_contested[contested[partner[row_of] == column_of]] = False
    return places[~is_contested]
