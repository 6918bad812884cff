"""Between distinct points and the user's rows, some of which may be copies of one point."""

import numpy as np

from .._candidates.odds import row_rules
from .._core.solvers.greedy import first_come
from .._inputs.pair import Pair
from .._inputs.point_set import PointSet
from .._support.resources import require_memory
from .._support.types import Ints
from .assignment import Answer


def to_rows(answer: Answer, source: PointSet, target: PointSet, pair: Pair) -> Answer:
    """Pair the copies of matched points in order, as far as the constraints allow."""
    partner, confidence, is_inlier = Answer._make(column[source.point_of_row] for column in answer)
    indices, one_to_one = np.where(partner >= 0, target.rows[partner], -1), pair.settings.one_to_one
    if len(source) < len(source.point_of_row) or len(target) < len(target.point_of_row):
        source_copies, target_copies = np.bincount(source.point_of_row), np.bincount(target.point_of_row)
        by_point = np.argsort(target.point_of_row, kind="stable")
        starts, counts = (np.cumsum(target_copies) - target_copies)[partner], target_copies[partner] * (partner >= 0)
        if pair.is_constrained:
            indices, rivals = _among_allowed(pair, by_point, starts, counts)
        else:
            rank = _ranks(source_copies)[np.argsort(np.argsort(source.point_of_row, kind="stable"))] * one_to_one
            indices = np.where(rank < counts, by_point[np.where(rank < counts, starts + rank, 0)], -1)
            rivals = np.maximum(counts, source_copies[source.point_of_row] * one_to_one)
        # Copies cannot be told apart, so which is which is a guess.
        confidence = np.minimum(confidence, 1 / np.maximum(rivals, 1)) * (indices >= 0)
    return Answer(indices, confidence, is_inlier & (indices >= 0))


def to_points(indices: Ints, source: PointSet, target: PointSet) -> Ints:
    """The target point of each source point's first row."""
    partners = indices[source.rows]
    return np.where(partners >= 0, target.point_of_row[partners], -1)


def _among_allowed(pair: Pair, by_point: Ints, starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Each row's partner among ``by_point[start:start + count]``, and the number of choices that are as good."""
    require_memory(64 * counts.sum(), f"The {counts.sum():,} pairs of repeated points", "Remove the repeats.")
    rows = np.repeat(np.arange(len(counts)), counts)
    columns = by_point[starts[rows] + _ranks(counts)]
    odds = row_rules(pair)(rows, columns)
    order = np.argsort(-odds, kind="stable")[: np.count_nonzero(odds)]
    rows, columns, indices = rows[order].astype(np.int32), columns[order].astype(np.int32), np.full(len(counts), -1)
    claims = columns if pair.settings.one_to_one else rows
    won = first_come(rows, claims, len(counts), max(len(counts), len(by_point)))
    indices[rows[won]] = columns[won]
    wanted = np.bincount(columns, minlength=len(by_point))[indices] * pair.settings.one_to_one
    return indices, np.maximum(np.bincount(rows, minlength=len(counts)), wanted)


def _ranks(counts: Ints) -> Ints:
    """0, 1, ... within each of some runs."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
