"""Inference in one window of frames, under fixed parameters."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._core.tracking import link_search, link_sums
from ..._core.tracking.link_graph import LINK, LinkGraph
from ..._inputs.pair import ANY
from ..._support.types import Floats, Ints, Mask
from ..likeness import stacked, trait_log_odds
from .flow import Flow
from .frames import FieldOfView, Frame
from .model import TINY, Model, Statistics, Tables

MOST_CANDIDATES = 27  # Budget: the points of one later frame that a point may be linked to, about one prediction
FEWEST_CANDIDATES = 2  # Budget: the nearest points, where a prediction has none within its reach
NEGLIGIBLE = 1e-3  # Tolerance: the mass of a prediction that may lie beyond its candidates
LEAST_ODDS = 1e-4  # Tolerance: later frames seldom revive a link, or a missing object, that is less likely
BORDER = 0.25  # Prior: the width of the field of view's border, in steps
MOST_COUNTED = 1500  # Budget: the points of one window that the E step looks at
MOST_SWEEPS = 6  # Budget: back and forth through the window
CERTAIN = 3e-3  # Tolerance: a point whose only links are in less doubt sends no more messages
SETTLED = 2e-3  # Tolerance: the change in the links' probabilities, per point, at which sweeps end
OUTLYING = 4.0  # Prior: a step whose squared error is so many times the median counts half in the flow
LOGISTIC = 1.7  # Tolerance: the logistic function of so many times x is within 0.01 of the normal distribution
LEAST_WEIGHT = 1e-12  # Tolerance: of a step in the flow, whose variance is the inverse
ROUNDING = 1e-9  # Tolerance: of max_shift


class Heads(NamedTuple):
    """Points that may still get a link out, at the time of some frame."""

    points: Ints
    origins: Floats  # where each would be if it had only jumped with the scene
    flows: Floats  # how far the flow has carried it since

    def take(self, which: Mask) -> "Heads":
        return Heads._make(column.compress(which, axis=0) for column in self)

    def joined(self, other: "Heads") -> "Heads":
        return Heads._make(map(np.concatenate, zip(self, other, strict=True)))

    def jumped(self, jump: Callable[[Floats], Floats] | None) -> "Heads":
        return self if jump is None else Heads(self.points, jump(self.origins), self.flows)

    def carried(self, steps: Floats) -> "Heads":
        return Heads(self.points, self.origins, self.flows + steps)


class Past(NamedTuple):
    """The ends of tracks whose frames have left the window, and the links by which they were reached."""

    xy: Floats
    times: Ints
    frames: Ints  # counting those that have points, up to 0 for the last
    kinds: Ints
    traits: Floats
    heads: Heads
    links: np.ndarray  # records, whose ``forward`` has the probability of each state
    steps: Floats

    @classmethod
    def empty(cls, d: int) -> "Past":
        none, nowhere = np.empty(0, np.int32), np.empty((0, d))
        heads = Heads(none, nowhere, nowhere)
        return cls(nowhere, none, none, none, np.empty((0, 0)), heads, np.empty(0, LINK), np.empty((0, 2, d)))


class Window:
    """The points of the ``past`` and of some ``frames``, numbered in that order, and the candidate links among them.

    Call `restart`, then `link` and `advance` for each frame in turn, and then `smooth`.
    """

    def __init__(
        self, past: Past, frames: Sequence[Frame], view: FieldOfView, max_gap: int, max_shift: float | None
    ) -> None:
        self.past, self.frames, self.view, self.max_gap, self.max_shift = past, frames, view, max_gap, max_shift
        sizes = [len(frame) for frame in frames]
        self._sizes = [len(past.xy), *sizes]
        self.starts = np.cumsum(self._sizes)  # of each frame's points
        self.xy = np.concatenate([past.xy, *(frame.xy for frame in frames)])
        self.times = np.r_[past.times, np.repeat([frame.time for frame in frames], sizes)].astype(np.int32)
        self.kinds = np.concatenate([past.kinds, *(frame.kinds for frame in frames)])
        traits = [past.traits, *(frame.traits for frame in frames)]
        self.traits = stacked(traits, max(each.shape[1] for each in traits))
        self.density = np.r_[np.ones(len(past.xy)), view.density(frames)]
        self.longest = max(min(max_gap + 1, int(np.ptp(self.times))), 1)  # span of a link
        self.frame_numbers = np.r_[past.frames, np.repeat(np.arange(1, len(frames) + 1), sizes)]
        self.has_kinds = bool((self.kinds != ANY).any())
        self._points = np.arange(len(self.xy), dtype=np.int32)

    def restart(self, model: Model, likeness: Floats) -> None:
        """Drop all links, to find them under this model. Traits have this correlation along a track."""
        self.model, self.likeness = model, likeness
        step = np.sqrt(model.travel)
        low, high = self.view.corners
        self._box = np.array([low, high, BORDER * step])
        # The chance that a point was outside a step ago, whatever that step was.
        depth = np.minimum(self.xy - low, high - self.xy) * (LOGISTIC / step)
        self._was_outside = expit(-reduce(np.minimum, depth.T))
        births = (model.birth + model.entry * self._was_outside) * self.density
        births[self.past.links["target"]] = 0
        self.graph = LinkGraph(self.frame_numbers, births, self.xy.shape[1], min(self.max_gap, self.longest))
        self.graph.add(self.past.links, self.past.steps)
        self.first_links = [self.graph.n_links]  # per frame, the first of the links into it
        self.heads = [self.past.heads]  # before each frame
        self._linked: dict[int, Heads] = {}  # the same, moved on to the frame's time

    def sources(self, k: int) -> Heads:
        """The heads that frame k is near enough to."""
        heads, frame = self.heads[k], self.frames[k]
        is_near = self.times[heads.points] >= frame.time - self.max_gap - 1
        return heads if is_near.all() else heads.take(is_near)

    def link(self, k: int, heads: Heads, tables: Tables) -> float:
        """Replace the links into frame k, the newest, by candidates from these ``heads``, moved on to its time.

        Returns the frame's *score*: the log likelihood ratio of its points if half of them are predicted from the
        heads, against points at random.
        """
        graph, frame, first = self.graph, self.frames[k], self.first_links[k]
        start, stop = self.starts[k : k + 2]
        targets = self._points[start:stop]
        graph.truncate(first, k)
        graph.set_model(tables)
        self._linked[k] = heads
        spans = frame.time - self.times[heads.points]
        search = FEWEST_CANDIDATES, MOST_CANDIDATES, NEGLIGIBLE
        totals = link_search.propose(
            graph, heads.points, spans, heads.origins, heads.flows, frame.xy, start, tables, *search
        )
        self._weigh(first)
        graph.sweep(heads.points)
        score = link_search.predictive_score(graph, first, heads.points, totals, start, self.density[start:stop])
        # After one round, a link's odds are those of the swap that it needs. Later rounds exaggerate them.
        graph.sweep(targets)
        link_search.prune(graph, first, LEAST_ODDS)
        return score

    def correct(self, k: int, heads: Heads, tables: Tables) -> None:
        """Give the candidate links into frame k, the newest, the better flows of these ``heads``."""
        self._linked[k] = heads
        self.graph.set_model(tables)
        link_search.set_flows(self.graph, self.first_links[k], heads.points, heads.flows)

    def advance(self, k: int) -> None:
        """Close frame k. Its own points become heads, beside those of its sources that may be missing from it."""
        frame, heads, own = self.frames[k], self._linked[k], self._points[self.starts[k] : self.starts[k + 1]]
        is_missing = self.graph.sweep(heads.points) > LEAST_ODDS
        self.graph.sweep(own)
        link_search.prune(self.graph, self.first_links[k], LEAST_ODDS)
        new = Heads(own, frame.xy, np.zeros(frame.xy.shape))
        self.heads.append(heads.take(is_missing).joined(new) if is_missing.any() else new)
        self.first_links.append(self.graph.n_links)

    def smooth(self, tables: Tables) -> None:
        """Pass messages back and forth through the frames, so that later ones revise earlier links."""
        first = self.first_links[0]
        self.graph.set_model(tables)
        sources, targets = (self.graph.table[end][first:].astype(np.intp) for end in ("source", "target"))
        beliefs = self.graph.beliefs(first)
        for _ in range(MOST_SWEEPS):
            is_open = beliefs < 1 - CERTAIN
            is_due = np.zeros(len(self.xy), bool)
            is_due[sources[is_open]] = is_due[targets[is_open]] = True
            due = self._points[is_due]
            self.graph.sweep(np.concatenate([due[::-1], due]))
            before, beliefs = beliefs, self.graph.beliefs(first)
            if np.abs(beliefs - before).sum() <= SETTLED * len(self.xy):
                break

    def statistics(self) -> Statistics:
        """The E step."""
        seen, model, first = Statistics(self.xy.shape[1]), self.model, self.first_links[0]
        points = self._points[self.starts[0] : self.starts[-2]]
        link_sums.expect(self.graph, points[:: len(points) // MOST_COUNTED + 1].copy(), seen)
        share = max(seen.count, 1) / max(len(points), 1)
        # The kernel measures a daughter's distance, and the chance to leave, in units of the model's.
        count, logs, squares = seen.division[:3]
        unit = np.log(model.half_distance).mean()
        seen.division[1:3] = logs + count * unit, squares + 2 * logs * unit + count * unit**2
        seen.exits[1] /= model.exit

        links, beliefs = self.graph.table[first:], self.graph.beliefs(first)
        is_open = np.repeat([0, *(len(self._linked[k].points) > 0 for k in range(len(self.frames)))], self._sizes)
        born = np.maximum(is_open - np.bincount(links["target"], beliefs, len(self.xy)), 0)
        entered = born @ (1 - model.birth / (model.birth + model.entry * self._was_outside))
        seen.births[:] = share * (born.sum() - entered), share * is_open.sum()
        seen.entries[:] = share * entered, share * is_open @ self._was_outside
        direct = share * beliefs * (links["span"] == 1)
        seen.travel[0], seen.travel[1:] = direct.sum(), direct @ np.square(self.graph.steps[first:, 0])
        return seen

    def flow(self, k: int, elapsed: int) -> Flow:
        """The steps from the frame before into frame k, which came ``elapsed`` frames later."""
        last = self.first_links[k + 1] if k + 1 < len(self.first_links) else self.graph.n_links
        sources, steps, probability, errors, doubts = link_sums.mean_steps(self.graph, self.first_links[k], last)
        heads = self._linked[k]
        places = heads.origins.take(heads.points.searchsorted(sources), axis=0)
        if not len(errors):
            return Flow(places, steps, probability, doubts, elapsed)
        # Steps that are in doubt, or far from the flow so far, count less.
        typical = OUTLYING * np.partition(errors, len(errors) // 2)[len(errors) // 2] + TINY
        return Flow(places, steps, probability * typical / (typical + errors) + LEAST_WEIGHT, doubts, elapsed)

    def _weigh(self, first: int) -> None:
        """Weigh the links from the ``first`` on by the border, and by the user's labels, features and max_shift."""
        rates = self.model.birth, self.model.entry, self.model.exit
        link_search.weigh_border(self.graph, first, self.xy, self.density, self._box, *rates)
        if not (self.has_kinds or self.max_shift is not None or self.traits.shape[1]):
            return
        links = self.graph.table[first:]
        sources, targets = links["source"], links["target"]
        if self.has_kinds:
            own, other = self.kinds[sources], self.kinds[targets]
            links["weight"] *= (own == other) | (own == ANY) | (other == ANY)
        if self.max_shift is not None:
            lengths = np.linalg.norm(self.xy[targets] - self.xy[sources], axis=1)
            links["weight"] *= lengths <= self.max_shift * (1 + ROUNDING) * links["span"]
        if self.traits.shape[1]:
            links["weight"] *= np.exp(trait_log_odds(self.traits[sources], self.traits[targets], self.likeness))
