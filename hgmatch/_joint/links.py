"""Matches between two sets, from the pairwise engine, on joblib's workers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from .._driver import match_pair
from .._functions import advising
from .._inference import reasons
from .._inputs.pair import has_descriptors, pair_up
from .._inputs.settings import Settings
from .._search.piece import find_piece
from .._support.naming import naming
from .._support.progress import progress
from .._support.types import Ints
from .clouds import Cloud

DECISIVE = 20.0  # log odds against chance that no other answer will overturn
LEAST_MATCHES = 3


class Link(NamedTuple):
    """The engine's best overlay of two sets. One that it does not believe may still be borne out by other sets."""

    matches: Ints  # (k, 2) points
    strength: float  # log odds against chance
    is_believed: bool

    @property
    def is_decisive(self) -> bool:
        return self.is_believed and self.strength > DECISIVE

    def reversed(self) -> "Link":
        return self._replace(matches=self.matches[:, ::-1])


class Task(NamedTuple):
    name: str  # for errors
    source: Cloud
    target: Cloud
    hint: Ints | None = None  # with one, the engine takes a glance only


def find_links(tasks: Sequence[Task], settings: Settings, n_jobs: int | None, verbose: int) -> list[Link | None]:
    if not tasks:
        return []
    alone = settings if len(tasks) == 1 else replace(settings, n_jobs=1)
    streams = verbose and get_active_backend()[0].supports_return_generator
    workers = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    links = []
    with progress("pairs", len(tasks), verbose) as advance:
        for link in workers(delayed(find_link)(task, alone) for task in tasks):
            links.append(link)
            advance(1)
    return links


def find_link(task: Task, settings: Settings) -> Link | None:
    source, target = task.source.side, task.target.side
    with naming(task.name), advising(settings):
        if has_descriptors(source.xy, settings) or (settings.n_parts > 1 and task.hint is None):
            matches = match_pair(source, target, settings).pairs
            return Link(matches, float(len(matches)), True) if len(matches) >= LEAST_MATCHES else None
        piece = find_piece(pair_up(source, target, settings), None if task.hint is None else 1, task.hint)
    indices, confidence = piece.answer.indices, piece.answer.confidence
    is_believed = np.count_nonzero(confidence > 0.5) >= LEAST_MATCHES
    rows = np.flatnonzero((indices >= 0) & (piece.answer.is_inlier | (confidence > 0.5)))
    # A tie, or a better fit that the user has ruled out, stays so whatever other sets say.
    is_open = is_believed or piece.reason in (reasons.NO_FIT, reasons.DOUBTFUL)
    if piece.best is None or len(rows) < LEAST_MATCHES or not is_open:
        return None
    return Link(np.column_stack([rows, indices[rows]]), piece.best.log_bayes_factor, bool(is_believed))
