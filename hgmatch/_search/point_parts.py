"""The parts between bare points: find one piece after another, and join those that one transformation explains."""

from typing import NamedTuple

import numpy as np

from .._candidates.odds import row_rules
from .._core.spatial.point_tree import PointTree
from .._inference import reasons
from .._inference.assignment import Answer
from .._inputs.pair import Pair
from .._inputs.point_set import PointSet
from .._refine.diagnostics import are_isolated
from .._support.procrustes import fit_similarity
from .._support.types import Floats, Ints, Mask
from .parts import BELIEVED, one_after_another
from .piece import Piece, find_piece

CERTAIN = 0.95  # Tolerance: the confidence from which a match belongs to a piece whatever its neighbours
UNLIKELY_REST, LIKELY_REST = 3, 12  # Budget: proposals for the points that are left, by whether more is to be expected
ISLAND = 20  # Tolerance: points without a match near them, from which a deformation may have stopped at a gap
SMALLEST_ISLAND = 0.1  # Budget: the share of the matches so far that an island must have, to be worth a search
ISLAND_REACH = 0.3  # Prior: radii by which a deformation may put an island away from where a similarity does
SPARSEST = 0.9  # Tolerance: targets that lie further apart than this share of the matched ones are outliers
FEW_TAKEN = 0.1  # Budget: a large set that has lost fewer of its points keeps them, and with them its index
# Prior: a smooth transformation reaches another piece if it misses that by less than this many of the source's radii.
# Where no further part may be returned, it also reaches across a tear or a fold.
NEAR_MISS, TEAR = 0.15, 1.0


class Parts(NamedTuple):
    first: Piece
    answer: Answer  # per row of the source
    numbers: Ints  # of each row's part, or -1
    reason: str
    n_iter: int  # of the solver, in all searches


class _Found(NamedTuple):
    """The matches of one piece, in the user's rows."""

    rows: Ints
    columns: Ints
    confidence: Floats
    holds_known: Mask


def find_parts(pair: Pair, hint: Ints | None = None) -> Parts:
    """All the matches of a pair. ``hint`` has (k, 2) pairs of rows to start from."""
    first = find_piece(pair, hint=hint)
    rows, solves = _believed(first), list(first.solves)

    def search_rest(found: list[_Found]) -> _Found | None:
        if not first.is_solid or len(rows) < 3 or (rest := _rest(pair, first, found)) is None:
            return None
        islands = _islands(pair, found) if pair.settings.n_parts == 1 else None
        is_likely = pair.settings.n_parts > 1 or islands is not None
        start = None
        if islands is not None:  # they are far easier to search than all the rest
            between = find_piece(pair.restricted(*islands), LIKELY_REST)
            solves.extend(between.solves)
            start = _as_hint(between, islands, rest)
        piece = find_piece(pair.restricted(*rest), LIKELY_REST if is_likely else UNLIKELY_REST, start)
        solves.extend(piece.solves)
        return _new_matches(pair, piece, rest, found)

    own = _Found(rows, first.answer.indices[rows], first.answer.confidence[rows], first.holds_known)
    groups = _choose(pair, one_after_another(own, search_rest))
    first_number = next((number for number, group in enumerate(groups) for piece in group if piece is own), -1)
    answer = first.answer.copy() if first_number >= 0 else Answer.empty(len(first.answer.indices))
    numbers = np.where(answer.is_inlier, first_number, -1)
    for number, group in enumerate(groups):
        for piece in group:
            if piece is not own:
                _assign(answer, piece.rows, piece.columns, piece.confidence, pair.settings.one_to_one)
            numbers[piece.rows] = number
    reason = _impose_known(pair, groups, answer, numbers, first.reason) if len(pair.known) else first.reason
    numbers[answer.indices < 0] = -1
    return Parts(first, answer, numbers, reason, sum(solved.n_iter for solved in solves))


def _islands(pair: Pair, found: list[_Found]) -> tuple[Ints, Ints] | None:
    """The rows of each set that have no match near them, and that the matches' similarity puts near each other.

    The overlap of two rings, for example, is two arcs, and propagation does not cross from one to the other.
    Targets that are sparser than the matched ones are outliers, and do not count.
    """
    source, target = pair.source.framed(1), pair.target.framed(1)
    matched = source.point_of_row[np.concatenate([piece.rows for piece in found])]
    partners = target.point_of_row[np.concatenate([piece.columns for piece in found])]
    is_dense = target.distances[:, -1] <= np.quantile(target.distances[partners, -1], SPARSEST)
    points, targets = (
        are_isolated(source, matched).nonzero()[0],
        (are_isolated(target, partners) & is_dense).nonzero()[0],
    )
    if min(len(points), len(targets)) < ISLAND:
        return None
    similarity = fit_similarity(source.xy[matched], target.xy[partners], may_mirror=pair.settings.allow_reflection)
    moved, goals, reach = similarity(source.xy[points]), target.xy[targets], ISLAND_REACH * similarity.scale.item()
    points = points[PointTree(goals).query(moved, 1)[0][:, 0] < reach]
    targets = targets[PointTree(moved).query(goals, 1)[0][:, 0] < reach]
    if min(len(points), len(targets)) < max(ISLAND, SMALLEST_ISLAND * len(matched)):
        return None
    return np.sort(source.rows[points]), np.sort(target.rows[targets])


def _as_hint(piece: Piece, islands: tuple[Ints, Ints], rest: tuple[Ints, Ints]) -> Ints:
    """The (k, 2) matches of a piece between two islands, as places among the ``rest``, which contains those."""
    own = _believed(piece)
    rows, columns = islands[0][own], islands[1][piece.answer.indices[own]]
    return np.column_stack([rest[0].searchsorted(rows), rest[1].searchsorted(columns)])


def _impose_known(pair: Pair, groups: list[list[_Found]], answer: Answer, numbers: Ints, reason: str) -> str:
    """Enter the known pairs in place, and return the reason. Unless the parts hold them all, no match is believed."""
    rows, columns = pair.known.T
    are_allowed = row_rules(pair)(rows, columns).all()
    are_held = np.any([piece.holds_known for group in groups for piece in group], axis=0).all()
    if not (are_allowed and are_held):
        answer.confidence[:] = 0
        if reason in (reasons.NO_FIT, reasons.DOUBTFUL):
            reason = reasons.NOT_AS_KNOWN
    if are_allowed:
        _assign(answer, rows, columns, np.full(len(rows), float(are_held)), pair.settings.one_to_one)
        numbers[rows] = np.maximum(numbers[rows], 0)
    return reason


def _choose(pair: Pair, found: list[_Found]) -> list[list[_Found]]:
    """The pieces of each part to return, largest first. Parts that hold known pairs are the last to be left out."""
    groups = _group(pair, found, NEAR_MISS)
    if len(groups) > pair.settings.n_parts:
        groups = _group(pair, found, TEAR)
    groups.sort(key=lambda group: (-sum(piece.holds_known.sum() for piece in group), -_size(group)))
    return sorted(groups[: int(min(pair.settings.n_parts, len(groups)))], key=lambda group: -_size(group))


def _believed(piece: Piece) -> Ints:
    """Its matched rows, less the doubtful ones among unmatched neighbours, which another piece may explain."""
    confidence, points = piece.answer.confidence, piece.scene.user_sets[0]
    is_matched = confidence >= BELIEVED
    doubtful = (is_matched & (confidence < CERTAIN)).nonzero()[0]
    if 0 < len(doubtful) < np.count_nonzero(is_matched) / 4:
        neighbours = points.rows[points.neighbours[points.point_of_row[doubtful]]]
        is_matched[doubtful] = is_matched[neighbours].mean(axis=1) > 0.5
    return is_matched.nonzero()[0]


def _assign(answer: Answer, rows: Ints, columns: Ints, confidence: Floats, one_to_one: bool) -> None:
    """In place, taking the targets from any rows that have them."""
    losers = np.isin(answer.indices, columns) & one_to_one
    answer.indices[losers], answer.confidence[losers], answer.is_inlier[losers] = -1, 0, False
    answer.indices[rows], answer.confidence[rows], answer.is_inlier[rows] = columns, confidence, True


def _size(pieces: list[_Found]) -> int:
    return sum(len(piece.rows) for piece in pieces)


def _taken(pair: Pair, found: list[_Found]) -> tuple[Mask, Mask]:
    """The rows of each set that a further piece cannot have."""
    rows, columns = np.zeros(len(pair.source.points), bool), np.zeros(len(pair.target.points), bool)
    for piece in found:
        rows[piece.rows] = True
        columns[piece.columns] = not pair.settings.target_may_recur
    return rows, columns


def _rest(pair: Pair, first: Piece, found: list[_Found]) -> tuple[Ints, Ints] | None:
    """The rows of each set to search next, if they could change the result."""
    settings, sets = pair.settings, first.scene.user_sets
    if settings.one_to_one and min(len(pair.source.xy), len(pair.target.xy)) - _size(found) < 3:
        return None
    taken = _taken(pair, found)
    n_left = min(np.count_nonzero(~side[points.rows]) for side, points in zip(taken, sets, strict=True))
    if n_left < 3:
        return None
    lacks_known = not np.any([piece.holds_known for piece in found], axis=0).all()
    may_be_larger = n_left > max(len(piece.rows) for piece in found)
    is_wanted = settings.n_parts > 1 or may_be_larger or lacks_known
    may_join = settings.model.deforms_freely and n_left >= ISLAND
    if not (is_wanted or (may_join and min(map(_count_isolated, taken, sets)) >= ISLAND)):
        return None
    rest = [np.flatnonzero(~side) for side in taken]
    larger = int(len(taken[1]) >= len(taken[0]))
    is_far_larger = len(taken[larger]) > len(taken[1 - larger]) / FEW_TAKEN
    if is_far_larger and taken[larger].mean() < FEW_TAKEN and not settings.target_may_recur:
        rest[larger] = np.arange(len(taken[larger]))
    return rest[0], rest[1]


def _count_isolated(taken: Mask, points: PointSet) -> int:
    return int(are_isolated(points, np.flatnonzero(taken[points.rows])).sum())


def _new_matches(pair: Pair, piece: Piece, rest: tuple[Ints, Ints], found: list[_Found]) -> _Found | None:
    """Those of a piece that was found among the ``rest``, if it is beyond doubt and has three that are new."""
    own, taken = _believed(piece), _taken(pair, found)
    rows, columns = rest[0][own], rest[1][piece.answer.indices[own]]
    free = ~(taken[0][rows] | taken[1][columns])
    if not piece.is_solid or np.count_nonzero(free) < 3:
        return None
    holds_known = np.isin(pair.known[:, 0], rest[0][piece.scene.pair.known[piece.holds_known, 0]])
    return _Found(rows[free], columns[free], piece.answer.confidence[own[free]], holds_known)


def _group(pair: Pair, found: list[_Found], tolerance: float) -> list[list[_Found]]:
    """Each piece, largest first, joins the first group in which a piece's similarity nearly reaches it."""
    pieces = sorted(found, key=lambda piece: -len(piece.rows))
    if not pair.settings.model.deforms_freely:
        return [[piece] for piece in pieces]
    groups: list[list[_Found]] = []
    for piece in pieces:
        for group in groups:
            if any(_miss(pair, other, piece) < tolerance for other in group):
                group.append(piece)
                break
        else:
            groups.append([piece])
    return groups


def _miss(pair: Pair, piece: _Found, other: _Found) -> float:
    """By how many of the source's radii a piece's similarity typically misses another's matches."""
    source, target = pair.source.framed(1), pair.target.framed(1)

    def ends(found: _Found) -> tuple[Floats, Floats]:
        return source.to_frame(pair.source.xy[found.rows]), target.to_frame(pair.target.xy[found.columns])

    similarity = fit_similarity(*ends(piece), may_mirror=pair.settings.allow_reflection)
    points, partners = ends(other)
    if pair.settings.target_may_recur and np.isin(other.columns, piece.columns).mean() > 0.5:
        return np.inf  # another occurrence of the same targets
    return float(np.median(np.linalg.norm(similarity(points) - partners, axis=1)) / similarity.scale.item())
