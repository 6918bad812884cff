"""Matches between two sets, from the pairwise matcher, on joblib's workers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from joblib.parallel import get_active_backend
from scipy.special import logit
from sklearn.utils.parallel import Parallel, delayed

from .._driver import match_pair
from .._functions import advising
from .._inference import reasons
from .._inputs.pair import has_descriptors, pair_up
from .._inputs.settings import Settings
from .._matching import Matching
from .._search.piece import find_piece
from .._support.naming import naming
from .._support.progress import progress
from .._support.types import Ints
from .clouds import Cloud

CONVINCING = 20.0  # Tolerance: log odds against chance from which a link or a placing needs no support from others
LEAST_MATCHES = 3  # Prior: any two matches fit a similarity
PLAUSIBLE = 0.01  # Tolerance: a less probable match is never chosen
SUREST = 0.999  # Tolerance: a confidence of 1 would give infinite odds


class Link(NamedTuple):
    """The pairwise matcher's best overlay of two sets. Other sets may bear out one that it does not believe."""

    matches: Ints  # (k, 2) points
    log_odds: float  # log odds against chance
    is_believed: bool

    @property
    def is_convincing(self) -> bool:
        return self.is_believed and self.log_odds > CONVINCING

    def reversed(self) -> "Link":
        return self._replace(matches=self.matches[:, ::-1])


class Task(NamedTuple):
    name: str  # for errors
    source: Cloud
    target: Cloud
    hint: Ints | None = None  # with one, the search is a quick one that starts there


def find_links(tasks: Sequence[Task], settings: Settings, n_jobs: int | None, verbose: int) -> list[Link | None]:
    """`find_link` for each task. The results do not depend on ``n_jobs``."""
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


def _link_of(matching: Matching) -> Link | None:
    """A `Matching` has no Bayes factor. Its log odds are taken as those of all its matches being right against none."""
    if len(matching.pairs) < LEAST_MATCHES:
        return None
    confidence = np.clip(matching.confidence[matching.pairs[:, 0]], 1 - SUREST, SUREST)
    return Link(matching.pairs, float(logit(confidence).sum()), True)


def find_link(task: Task, settings: Settings) -> Link | None:
    """None if no overlay has enough matches, or if several tie."""
    source, target = task.source.side, task.target.side
    with naming(task.name), advising(settings):
        if has_descriptors(source.xy, settings) or (settings.n_parts > 1 and task.hint is None):
            return _link_of(match_pair(source, target, settings))
        piece = find_piece(pair_up(source, target, settings), None if task.hint is None else 1, task.hint)
    indices, confidence = piece.answer.indices, piece.answer.confidence
    is_believed = np.count_nonzero(confidence > 0.5) >= LEAST_MATCHES
    rows = np.flatnonzero((indices >= 0) & (piece.answer.is_inlier | (confidence > 0.5)))
    # A tie, or a better fit that the user has ruled out, stays so whatever other sets say.
    is_open = is_believed or piece.reason in (reasons.NO_FIT, reasons.DOUBTFUL)
    if piece.best is None or len(rows) < LEAST_MATCHES or not is_open:
        return None
    return Link(np.column_stack([rows, indices[rows]]), piece.best.log_bayes_factor, bool(is_believed))
