"""Search again among the points that are left, and join the pieces into parts that one map each explains."""

from typing import NamedTuple

import numpy as np

from .._candidates.odds import row_rules
from .._inference import reasons
from .._inference.assignment import Answer
from .._inputs.pair import Pair
from .._inputs.point_set import PointSet
from .._refine.diagnostics import are_isolated
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints, Mask
from .piece import Piece, find_piece

BELIEVED = 0.5  # the confidence from which a match belongs to a piece
SURE = 0.95  # and from which it does so whatever its neighbours
MAX_PIECES = 100
GLANCE, LOOK = 3, 9  # ideas spent on the points that are left, unless and if the user has asked for more parts
ISLAND = 20  # points without a match near them, from which a smooth map may have stopped at a gap
FEW_TAKEN = 0.1  # a large set that has lost fewer of its points keeps them, and with them its index
# A smooth map reaches another piece if it misses that by less than this many of the source's radii. Where no further
# part may be returned, it also reaches across a tear or a fold.
NEAR_MISS, TEAR = 0.15, 1.0


class Parts(NamedTuple):
    first: Piece
    answer: Answer  # per row of the source
    numbers: Ints  # of each row's part, or -1
    reason: str
    n_iter: int


class _Found(NamedTuple):
    rows: Ints
    columns: Ints
    confidence: Floats
    holds_known: Mask


def find_parts(pair: Pair, hint: Ints | None = None) -> Parts:
    first = find_piece(pair, hint=hint)
    found, n_iter = _all_pieces(pair, first)
    groups = _choose(pair, found)
    keeps_first = any(piece is found[0] for group in groups for piece in group)
    answer = first.answer if keeps_first else Answer.empty(len(first.answer.indices))
    numbers = np.where(answer.is_inlier, 0, -1)
    for number, group in enumerate(groups):
        for piece in group:
            if piece is not found[0]:
                _assign(answer, piece.rows, piece.columns, piece.confidence, pair.settings.one_to_one)
            numbers[piece.rows] = number

    reason, (rows, columns) = first.reason, pair.known.T
    if len(rows):
        are_allowed = row_rules(pair)(rows, columns).all()
        are_held = np.any([piece.holds_known for group in groups for piece in group], axis=0).all()
        if not (are_allowed and are_held):
            reason = reasons.NOT_AS_KNOWN if reason in (reasons.NO_FIT, reasons.DOUBTFUL) else reason
            answer.confidence[:] = 0
        if are_allowed:
            _assign(answer, rows, columns, np.full(len(rows), float(are_held)), pair.settings.one_to_one)
            numbers[rows] = np.maximum(numbers[rows], 0)
    return Parts(first, answer, np.where(answer.indices >= 0, numbers, -1), reason, n_iter)


def _all_pieces(pair: Pair, first: Piece) -> tuple[list[_Found], int]:
    """The first piece and those among the points that it leaves, and the solver's steps for all."""
    rows = _believed(first)
    found = [_Found(rows, first.answer.indices[rows], first.answer.confidence[rows], first.holds_known)]
    n_iter = sum(solved.n_iter for solved in first.solves)
    while first.is_solid and len(rows) >= 3 and len(found) < MAX_PIECES and (rest := _rest(pair, first, found)):
        piece = find_piece(pair.restricted(*rest), LOOK if pair.settings.n_parts > 1 else GLANCE)
        n_iter += sum(solved.n_iter for solved in piece.solves)
        if (new := _new_matches(pair, piece, rest, found)) is None:
            break
        found.append(new)
    return found, n_iter


def _choose(pair: Pair, found: list[_Found]) -> list[list[_Found]]:
    """The pieces of each part to return, largest first. Parts that hold known pairs are the last to be left out."""
    groups = _group(pair, found, NEAR_MISS)
    if len(groups) > pair.settings.n_parts:
        groups = _group(pair, found, TEAR)
    groups.sort(key=lambda group: (-sum(piece.holds_known.sum() for piece in group), -_size(group)))
    return sorted(groups[: int(min(pair.settings.n_parts, len(groups)))], key=lambda group: -_size(group))


def _believed(piece: Piece) -> Ints:
    """Its matched rows, less the doubtful ones among unmatched neighbours, which another piece may explain."""
    confidence, points = piece.answer.confidence, piece.scene.target if piece.scene.swapped else piece.scene.source
    is_matched = confidence >= BELIEVED
    doubtful = (is_matched & (confidence < SURE)).nonzero()[0]
    if 0 < len(doubtful) < np.count_nonzero(is_matched) / 4:
        is_matched[doubtful] = (
            is_matched[points.rows[points.neighbours[points.point_of_row[doubtful]]]].mean(axis=1) > 0.5
        )
    return is_matched.nonzero()[0]


def _assign(answer: Answer, rows: Ints, columns: Ints, confidence: Floats, one_to_one: bool) -> None:
    """In place, taking the targets from any rows that have them."""
    losers = np.isin(answer.indices, columns) & one_to_one
    answer.indices[losers], answer.confidence[losers], answer.is_inlier[losers] = -1, 0, False
    answer.indices[rows], answer.confidence[rows], answer.is_inlier[rows] = columns, confidence, True


def _size(pieces: list[_Found]) -> int:
    return sum(len(piece.rows) for piece in pieces)


def _taken(pair: Pair, found: list[_Found]) -> tuple[Mask, Mask]:
    rows, columns = np.zeros(len(pair.source.points), bool), np.zeros(len(pair.target.points), bool)
    for piece in found:
        rows[piece.rows] = columns[piece.columns] = True
    return rows, columns


def _rest(pair: Pair, first: Piece, found: list[_Found]) -> tuple[Ints, Ints] | None:
    """The rows of each set to search next, if they could change the result."""
    if min(len(pair.source.xy), len(pair.target.xy)) - _size(found) < 3 and pair.settings.one_to_one:
        return None
    settings, taken = pair.settings, _taken(pair, found)
    sets = (first.scene.source, first.scene.target)[:: -1 if first.scene.swapped else 1]
    n_left = min(np.count_nonzero(~side[points.rows]) for side, points in zip(taken, sets, strict=True))
    lacks_known = not np.any([piece.holds_known for piece in found], axis=0).all()
    may_be_larger = n_left > max(len(piece.rows) for piece in found)
    if n_left < 3:
        return None
    is_wanted = settings.n_parts > 1 or may_be_larger or lacks_known
    may_join = settings.model.deforms_freely and n_left >= ISLAND
    if not (is_wanted or (may_join and min(map(_count_alone, taken, sets)) >= ISLAND)):
        return None
    rest = [np.flatnonzero(~side) for side in taken]
    larger = int(len(taken[1]) >= len(taken[0]))
    if taken[larger].mean() < FEW_TAKEN and len(taken[larger]) > len(taken[1 - larger]) / FEW_TAKEN:
        rest[larger] = np.arange(len(taken[larger]))
    return rest[0], rest[1]


def _count_alone(taken: Mask, points: PointSet) -> int:
    return int(are_isolated(points, np.flatnonzero(taken[points.rows])).sum())


def _new_matches(pair: Pair, piece: Piece, rest: tuple[Ints, Ints], found: list[_Found]) -> _Found | None:
    own, taken = _believed(piece), _taken(pair, found)
    rows, columns = rest[0][own], rest[1][piece.answer.indices[own]]
    free = ~(taken[0][rows] | taken[1][columns])
    if not piece.is_solid or np.count_nonzero(free) < 3:
        return None
    holds_known = np.isin(pair.known[:, 0], rest[0][piece.scene.pair.known[piece.holds_known, 0]])
    return _Found(rows[free], columns[free], piece.answer.confidence[own[free]], holds_known)


def _group(pair: Pair, found: list[_Found], tolerance: float) -> list[list[_Found]]:
    """Each piece, largest first, joins the first group in which a piece's map nearly reaches it."""
    groups: list[list[_Found]] = []
    for piece in sorted(found, key=lambda piece: -len(piece.rows)):
        reached = (group for group in groups if any(_miss(pair, other, piece) < tolerance for other in group))
        if group := next(reached, None) if pair.settings.model.deforms_freely else None:
            group.append(piece)
        else:
            groups.append([piece])
    return groups


def _miss(pair: Pair, piece: _Found, other: _Found) -> float:
    """By how many of the source's radii a piece's similarity typically misses another's matches."""
    source, target = (side.framed(1) for side in (pair.source, pair.target))
    ends = [
        (source.to_frame(pair.source.xy[p.rows]), target.to_frame(pair.target.xy[p.columns])) for p in (piece, other)
    ]
    similarity = fit_similarity(*ends[0], may_mirror=pair.settings.allow_reflection)
    return float(np.median(np.linalg.norm(similarity(ends[1][0]) - ends[1][1], axis=1)) / similarity.scale.item())
