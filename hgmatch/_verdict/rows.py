"""Between distinct points and the user's rows, some of which may be copies of one point."""

import numpy as np

from .._inputs.point_set import PointSet
from .._inputs.settings import Settings
from .._support.types import Ints
from .answer import Answer, free_targets


def to_rows(answer: Answer, source: PointSet, target: PointSet, settings: Settings) -> Answer:
    """Pair the copies of matched points in order, and apply ``min_confidence``."""
    partner, confidence, firm = Answer._make(column[source.point_of_row] for column in answer)
    source_copies, target_copies = np.bincount(source.point_of_row), np.bincount(target.point_of_row)
    indices = target.rows[partner]
    if len(source) < len(source.point_of_row) or len(target) < len(target.point_of_row):
        rank = _rank_among_copies(source.point_of_row, source_copies) * settings.one_to_one
        partner[rank >= target_copies[partner]] = -1
        place = np.cumsum(target_copies)[partner] - target_copies[partner] + rank
        indices = np.argsort(target.point_of_row, kind="stable")[np.where(partner >= 0, place, 0)]
        # Copies cannot be told apart, so which is which is a guess.
        rivals = np.maximum(target_copies[partner], source_copies[source.point_of_row] * settings.one_to_one)
        confidence = np.minimum(confidence, 1 / rivals) * (partner >= 0)
    indices[(partner < 0) | (confidence < settings.min_confidence)] = -1
    firm &= indices >= 0
    if settings.min_confidence == 0:  # nothing speaks for any partner of the rows that are left
        rows = np.flatnonzero(indices < 0)
        free = free_targets(indices, len(target.point_of_row)) if settings.one_to_one else np.zeros_like(rows)
        indices[rows[: len(free)]] = free[: len(rows)]
    return Answer(indices, confidence, firm)


def to_points(indices: Ints, source: PointSet, target: PointSet) -> Ints:
    """The target point of each source point's first row."""
    partners = indices[source.rows]
    return np.where(partners >= 0, target.point_of_row[partners], -1)


def _rank_among_copies(point_of_row: Ints, copies: Ints) -> Ints:
    rank = np.empty_like(point_of_row)
    rank[np.argsort(point_of_row, kind="stable")] = np.arange(len(rank)) - np.repeat(np.cumsum(copies) - copies, copies)
    return rank
