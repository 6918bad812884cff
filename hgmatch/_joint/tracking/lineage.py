"""Chain the chosen links into tracks, and tracks into a lineage."""

from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._inputs.pair import ANY
from ..._support.types import Floats, Ints, Mask
from ..summary import Summary
from .decisions import Choice
from .model import TINY
from .window import Window


class Lineage:
    """All that is kept of the frames that have left the window: two numbers for each row, and one for each division."""

    def __init__(self) -> None:
        self._tracks: dict[int, Ints] = {}  # by time, per row of the user's
        self._links: dict[int, Floats] = {}  # the probability that the point before in its track is the same object
        self._daughters: list[Ints] = []  # rows of a daughter's track and her mother's
        self._n_tracks = 0

    def extend(
        self, window: Window, n_frames: int, choice: Choice, past_tracks: Ints, min_confidence: float
    ) -> tuple[Ints, Mask]:
        """Record the window's first frames. ``past_tracks`` are the tracks of its past.

        Returns the track of each point up to there, and which links were taken. The window's ``kinds`` are passed on
        along the tracks, so that a point without a label does not join two different ones.
        """
        n_points = window.starts[n_frames]
        is_taken = choice.probability >= min_confidence
        before, sameness = np.full(n_points, -1), np.ones(n_points)
        before[choice.targets[is_taken]] = choice.sources[is_taken]
        sameness[choice.targets] = choice.sameness
        if window.has_kinds:
            _pass_on_kinds(window.kinds, before, window.starts[: n_frames + 1])
            is_taken = before[choice.targets] >= 0
        is_daughter = (before >= 0) & (np.bincount(before + 1, minlength=n_points + 1)[before + 1] > 1)
        is_first = (before < 0) | is_daughter
        is_first[: window.starts[0]] = False
        sameness[is_first] = 1

        tracks = np.empty(n_points, np.intp)
        tracks[: window.starts[0]] = past_tracks
        tracks[is_first] = self._n_tracks + np.arange(np.count_nonzero(is_first))
        self._n_tracks += int(np.count_nonzero(is_first))
        smallest = np.min_scalar_type(-self._n_tracks - 1)  # of the signed types that hold every track's number
        earlier = np.where(is_first, np.arange(n_points), before)
        for frame, start in zip(window.frames[:n_frames], window.starts, strict=False):
            own = slice(start, start + len(frame))
            tracks[own] = tracks[earlier[own]]
            self._tracks[frame.time], self._links[frame.time] = np.empty(len(frame), smallest), np.empty(len(frame))
            self._tracks[frame.time][frame.rows], self._links[frame.time][frame.rows] = tracks[own], sameness[own]
        if is_daughter.any():
            self._daughters.append(np.column_stack([tracks[is_daughter], tracks[before[is_daughter]]]))
        return tracks, is_taken

    def summary(self, n_frames: int) -> tuple[Summary, Ints]:
        """The result for a sequence of so many frames, and the mother of each label."""
        if not n_frames:
            return Summary([], [], np.empty(0, np.intp)), np.empty(0, np.intp)
        by_frame = [self._tracks.get(time, np.empty(0, np.intp)) for time in range(n_frames)]
        sizes, tracks = [len(own) for own in by_frame], np.concatenate(by_frame, dtype=np.intp)
        links = np.concatenate([np.empty(0), *self._links.values()])
        daughters, mothers = np.concatenate([np.empty((0, 2), np.intp), *self._daughters]).T

        _, firsts, counts = np.unique(tracks, return_index=True, return_counts=True)
        is_named = counts > 1
        is_named[daughters] = is_named[mothers] = True
        names = np.full(self._n_tracks, -1)
        names[np.flatnonzero(is_named)[np.argsort(firsts[is_named])]] = np.arange(np.count_nonzero(is_named))
        parents = np.full(np.count_nonzero(is_named), -1)
        parents[names[daughters]] = names[mothers]

        labels, ends = names[tracks], np.cumsum(sizes)[:-1]
        confidence = track_confidence(tracks, links, counts) * (labels >= 0)
        return Summary(np.split(labels, ends), np.split(confidence, ends), _groups(labels, sizes, parents)), parents


def track_confidence(tracks: Ints, links: Floats, counts: Ints) -> Floats:
    """The probability that each point is the object that most points of its track are.

    That is taken to need an unbroken run of links, from the point one way or the other, over more than half of the
    track. Points are in the order of time, ``links`` lead into them, and ``counts`` are the tracks' lengths.
    """
    order, here = np.argsort(tracks, kind="stable"), np.arange(len(tracks))
    risk = np.cumsum(-np.log(np.maximum(links[order], TINY)))
    last, half = np.repeat(np.cumsum(counts) - 1, counts), np.repeat(counts // 2, counts)
    first = np.repeat(np.cumsum(counts) - counts, counts)
    ahead, behind = np.minimum(here + half, last), np.maximum(here - half, first)
    confidence = np.empty(len(tracks))
    confidence[order] = np.exp(-np.minimum(risk[ahead] - risk[ahead - half], risk[behind + half] - risk[behind]))
    return np.minimum(confidence, 1)


def _pass_on_kinds(kinds: Ints, before: Ints, starts: Ints) -> None:
    """Give each point its predecessor's kind, or cut the link if it has another. Both arrays are changed."""
    for start, stop in pairwise(starts):
        points = start + np.flatnonzero(before[start:stop] >= 0)
        own, inherited = kinds[points], kinds[before[points]]
        before[points[(own != inherited) & (own != ANY) & (inherited != ANY)]] = -1
        kinds[points] = np.where(own == ANY, inherited, own)


def _groups(labels: Ints, sizes: list[int], parents: Ints) -> Ints:
    """Frames that share tracks or lineages, directly or not. The largest group is 0."""
    n_frames, daughters = len(sizes), np.flatnonzero(parents >= 0)
    times, labels = np.repeat(np.arange(n_frames), sizes)[labels >= 0], labels[labels >= 0]
    anchors = np.empty(len(parents), np.intp)
    anchors[labels] = times  # any one frame of each track
    ones, others = np.r_[times, anchors[daughters]], anchors[np.r_[labels, parents[daughters]]]
    graph = coo_array((np.ones(len(ones), bool), (ones, others)), shape=(n_frames, n_frames))
    parts = connected_components(graph, directed=False)[1]
    counts = np.bincount(parts)
    return np.where(counts[parts] > 1, np.argsort(np.argsort(-counts, kind="stable"))[parts], -1)
