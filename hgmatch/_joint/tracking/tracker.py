"""Slide a window along the frames: link them, learn the model from the links, and fix the oldest."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from ..clouds import Reader
from ..likeness import FIRST_LIKENESS, fit_likeness
from ..summary import Summary
from .decisions import choose, remaining_past
from .flow import Flow, FlowModel
from .frames import FieldOfView, Frame, in_unit, read_frame, unit_of
from .jumps import Jump, initial_jump, register
from .lineage import Lineage
from .model import Model, Statistics, Tables
from .window import Heads, Past, Window

STRIDE = 10  # Budget: the frames that are fixed at once
LOOKAHEAD = 3  # Budget: the later frames that a link is judged with, at least
MOST_ITERATIONS = 30  # Budget: of EM, in one window
CONVERGED = 0.002  # Tolerance: the gain in log likelihood per point at which EM ends in the first window
CHANGED = 0.05  # Tolerance: and at which a later window is linked again
MEMORY = 3000  # Prior: the points that the parameters are learned from, so that they may drift
GOOD = 0.6  # Prior: the score per point that the first frames are expected to reach, if they can be registered
CUT = -0.2  # Prior: the score per point below which predictions are sharp and wrong; vague ones score about 0
SETBACK = 0.25  # Prior: a frame with less than this share of the usual score may have jumped
EXCEPTIONAL = 10.0  # Prior: the log odds against a jump, a cut or a flow, before the points are seen
FEWEST_FRAMES = 4  # Prior: from which a model is first learned: they show two pairs of successive steps
LEAST_GAIN = 2.0  # Tolerance: a smaller gain in log likelihood is within the error of the parameters
MAD_TO_DEVIATION = 1.48  # Prior: as for a normal distribution
OTHER_STEP = 2.0  # Budget: the factor by which a first guess of the step must differ from the last, to be tried
USUAL_RATE = 0.1  # Prior: the weight of the latest frame in the usual score


class Fit(NamedTuple):
    """The outcome of EM in one window."""

    window: Window
    seen: Statistics  # the last E step
    scores: Floats  # per frame, as `Window.link` defines them
    is_given_up: bool = False  # whether EM ended after its first pass, because that scored about as by chance


def track(X: Iterable[Any], settings: Settings, max_gap: int, divisions: bool) -> tuple[Summary, Ints]:
    """The tracks through the user's frames, and the mother of each."""
    reader, n_frames = Reader(), 0

    def with_points() -> Iterator[Frame]:
        nonlocal n_frames
        for points in X:
            frame = read_frame(points, n_frames, reader, settings)
            n_frames += 1
            if len(frame):
                yield frame

    coming, lineage = with_points(), Lineage()
    frames = list(islice(coming, STRIDE + LOOKAHEAD))
    if not frames:
        return lineage.summary(n_frames)
    tracker = Tracker(frames, settings, max_gap, divisions)
    past = Past.empty(frames[0].xy.shape[1])
    past_tracks: Ints = np.empty(0, np.intp)
    while frames:
        window = tracker.infer(past, frames)
        later = list(islice(coming, 1))
        n_fixed = STRIDE if later else len(frames)
        choice = choose(window, n_fixed)
        tracks, is_taken = lineage.extend(window, n_fixed, choice, past_tracks, settings.min_confidence)
        past, points = remaining_past(window, n_fixed, choice, is_taken)
        past_tracks = tracks[points]
        del window  # before more is read
        later += islice(coming, STRIDE - 1)
        tracker.slide(frames[n_fixed - 1], later)
        frames = frames[n_fixed:] + later
    return lineage.summary(n_frames)


class Tracker:
    """What has been learned of one sequence, which begins with these ``frames``."""

    def __init__(self, frames: list[Frame], settings: Settings, max_gap: int, divisions: bool) -> None:
        self.settings, self.max_gap, self.divisions = settings, max_gap, divisions
        self.unit = unit_of(frames)
        for frame in frames:
            frame.xy = in_unit(frame.xy, self.unit, f"frame {frame.time}")
        self.view = FieldOfView.of(frames)
        self.before: Frame | None = None  # the last frame that has left the window
        self._remembered = Statistics(len(self.view.low))
        self._likeness: Floats = np.empty(0)
        self._last_tried: Floats = np.empty(0)  # the step from which learning last began
        self._usual = 0.0  # score per point
        self._wait = self._pause = 0  # setbacks until the pair engine is asked again, and after its next failure

    def slide(self, last_fixed: Frame, later: list[Frame]) -> None:
        """Note the last frame that leaves the window, and put those that enter it into the unit and field of view."""
        self.before = last_fixed
        for frame in later:
            frame.xy = in_unit(frame.xy, self.unit, f"frame {frame.time}")
        if later:
            self.view = self.view.including(later)

    def infer(self, past: Past, frames: list[Frame]) -> Window:
        """The probabilities of all links into these frames."""
        if self.before is None:
            fit = self._start(past, frames)
        else:
            fit = self._learn(self._window(past, frames), CHANGED)
            if self._usual_score(fit) < SETBACK * GOOD:
                fit = self._start_again(past, fit)
        if cuts := self._cuts(fit):
            for frame in cuts:
                frame.is_cut, frame.flow = True, None
            fit = self._learn(fit.window, CHANGED)
        fading = MEMORY / (MEMORY + fit.seen.count)
        self._remembered.vector[:] = fading * (self._remembered.vector + fit.seen.vector)
        return fit.window

    def _counts(self, frames: Sequence[Frame]) -> Ints:
        """Per frame, the most points that can follow one of the frame before."""
        sizes = [1 if self.before is None else len(self.before), *map(len, frames)]
        return np.minimum(sizes[:-1], sizes[1:])

    def _usual_score(self, fit: Fit) -> float:
        """Per point, in the median frame."""
        return float(np.median(fit.scores / self._counts(fit.window.frames)))

    def _cuts(self, fit: Fit) -> list[Frame]:
        """The frames that are predicted worse than by chance, while the others are predicted well.

        A frame whose links are all first steps is hard to predict anyway, and is never one of them.
        """
        frames, usual = fit.window.frames, self._usual_score(fit)
        befores = [self.before or frames[0], *frames[:-1]]
        return [
            frame
            for before, frame, score, count in zip(befores, frames, fit.scores, self._counts(frames), strict=True)
            if before.flow is not None and score < CUT * count and _is_setback(score, count, usual)
        ]

    def _window(self, past: Past, frames: Sequence[Frame]) -> Window:
        max_shift = None if self.settings.max_shift is None else self.settings.max_shift / self.unit
        window = Window(past, frames, self.view, self.max_gap, max_shift)
        n_traits = window.traits.shape[1]
        self._likeness = np.concatenate([self._likeness, np.full(n_traits, FIRST_LIKENESS)])[:n_traits]
        return window

    def _start(self, past: Past, frames: Sequence[Frame]) -> Fit:
        """Learn from nothing, at first from as few of the frames as hold enough points."""
        n_first = max(int(np.searchsorted(np.cumsum([len(frame) for frame in frames]), MEMORY)) + 1, FEWEST_FRAMES)
        first, self._usual = frames[:n_first], 0.0
        for before, frame in pairwise(first):
            frame.jump = initial_jump(self.settings, self.unit, frame.time - before.time)
        # EM is slowest where no step is predicted, so such frames are registered first.
        fit = self._with_jumps(past, self._learn_anew(self._window(past, first), may_give_up=True))
        if fit.is_given_up:  # no jump explains them, but EM may yet find long steps
            for frame in first:
                frame.flow = None
            self._wait = self._pause = 0
            fit = self._with_jumps(past, self._learn_anew(self._window(past, first)))
        if self._flows.is_local and self._flows.lasts:
            fit = self._with_last_flow(past, fit)
        self._usual = float(fit.scores.sum() / self._counts(first).sum())
        return self._learn(self._window(past, frames), CHANGED) if n_first < len(frames) else fit

    def _with_jumps(self, past: Past, fit: Fit) -> Fit:
        """Register the frames that a first fit explains poorly, learn anew, and keep the likelier outcome.

        A fit that was given up is no rival, so then each jump has to explain most of its points.
        """
        frames = fit.window.frames
        counts, expected = self._counts(frames), max(self._usual_score(fit), GOOD)
        registered = [replace(frame, flow=None) for frame in frames]
        for k in range(1, len(frames)):
            if _is_setback(fit.scores[k], counts[k], expected):
                found = self._register(frames[k - 1], frames[k])
                if fit.is_given_up and (found is None or 2 * len(found[1].places) <= counts[k]):
                    return fit
                if found:
                    registered[k].jump, registered[k].flow = found
        if all(frame.flow is None for frame in registered):
            return fit
        other = copy(self)
        return self._likelier(fit, other, other._learn_anew(other._window(past, registered)))

    def _with_last_flow(self, past: Past, fit: Fit) -> Fit:
        """Link again with the last frame's flow in all frames, and keep the likelier outcome.

        The first links are made without any step before them, and a flow that is fitted to wrong ones confirms them.
        """
        frames, last = fit.window.frames, fit.window.frames[-1].flow
        if last is None:
            return fit
        copies = [
            replace(frame, flow=last if frame.flow and frame.flow.elapsed == last.elapsed else frame.flow)
            for frame in frames
        ]
        other = copy(self)
        other._flows = copy(self._flows)
        return self._likelier(fit, other, other._learn(other._window(past, copies), CONVERGED))

    def _start_again(self, past: Past, fit: Fit) -> Fit:
        """Forget what was learned, if the frames would now give another first guess and that explains them better.

        EM does not find small steps under a model of large ones, as when the first frames held only false points.
        """
        frames = [replace(frame, flow=None, is_cut=False) for frame in fit.window.frames]
        view = FieldOfView.of(frames)
        step = _nearest_step(frames, view)
        if np.abs(np.log(step / self._last_tried)).max() < np.log(OTHER_STEP):
            return fit
        self._last_tried = step
        other = copy(self)
        other.view, other._remembered = view, Statistics(len(step))
        return self._likelier(fit, other, other._start(past, frames))

    def _likelier(self, fit: Fit, other: "Tracker", other_fit: Fit) -> Fit:
        """Take over the state of an ``other`` tracker, if its fit to copies of the same frames is decisively better."""
        if other_fit.scores.sum() <= fit.scores.sum() + EXCEPTIONAL:
            return fit
        for frame, better in zip(fit.window.frames, other_fit.window.frames, strict=True):
            frame.jump, frame.flow, frame.is_cut = better.jump, better.flow, better.is_cut
        vars(self).update(vars(other))
        other_fit.window.frames = fit.window.frames
        return other_fit

    def _learn_anew(self, window: Window, *, may_give_up: bool = False) -> Fit:
        """EM from the first guess."""
        self._step = self._last_tried = _nearest_step(window.frames, self.view)
        self._model = self._prior(window.frames)
        self._flows = FlowModel(self.view.spacing(window.frames), self._step, self.settings)
        self._learn_flows(window.frames, 0)
        return self._learn(window, CONVERGED, may_give_up=may_give_up)

    def _prior(self, frames: Sequence[Frame]) -> Model:
        """The first guess, at the spacing of these frames: a colony of cells gets denser."""
        is_stiff = not self.settings.model.deforms_freely
        return Model.first_guess(self._step, self.view.spacing(frames), self.divisions, is_stiff)

    def _learn(self, window: Window, tolerance: float, *, may_give_up: bool = False) -> Fit:
        """EM in one window, until it gains less than ``tolerance`` per point."""
        frames, d, prior = window.frames, len(self.view.low), self._prior(window.frames)
        for iteration in range(MOST_ITERATIONS):
            window.restart(self._model, self._likeness)
            tables = self._model.tables(window.longest, np.zeros(d))
            wide = self._model.tables(window.longest, self._flows.error)
            scores = np.array([self._add_frame(window, k, tables, wide) for k in range(len(frames))])
            if may_give_up and not iteration and scores.sum() < SETBACK * GOOD * self._counts(frames).sum():
                return Fit(window, Statistics(d), scores, is_given_up=True)
            window.smooth(tables)

            seen = window.statistics()
            total = Statistics(d, self._remembered.vector + seen.vector)
            model = prior.refitted(total, self.view.least_noise)
            is_done = model.gain_over(self._model, total) <= tolerance * total.count + LEAST_GAIN
            self._model = model
            if len(self._likeness):
                links = window.graph.table[window.first_links[0] :]
                beliefs = window.graph.beliefs(window.first_links[0])
                self._likeness = fit_likeness(window.traits[links["source"]], window.traits[links["target"]], beliefs)
            for k, frame in enumerate(frames):
                if frame.flow is not None and (k >= STRIDE or not is_done):
                    frame.flow = window.flow(k, frame.flow.elapsed)
            if scores.sum() > EXCEPTIONAL:  # a flow that is fitted to links between unrelated points confirms them
                self._learn_flows(frames, iteration)
            if is_done:
                break
        return Fit(window, seen, scores)

    def _learn_flows(self, frames: Sequence[Frame], iteration: int) -> None:
        """From one of the later frames, and another in each iteration."""
        flows = [frame.flow for frame in frames if frame.flow is not None]
        if flows:
            k = (len(flows) - 2 - iteration) % len(flows)
            self._flows.learn(flows[k - 1] if k else None, flows[k], is_first=not self._remembered.count)

    def _add_frame(self, window: Window, k: int, tables: Tables, wide: Tables) -> float:
        """Link frame k to those before it, and return its score. The ``wide`` tables allow for a forecast's error."""
        frame, before, heads = window.frames[k], window.frames[k - 1] if k else self.before, window.sources(k)
        if before is None or frame.is_cut or not len(heads.points):
            window.link(k, heads.take(np.zeros(len(heads.points), bool)), tables)
            score = 0.0
        elif frame.flow is None:
            score = self._first_visit(window, k, before, heads, tables, wide)
        else:
            score = window.link(k, self._carried(heads.jumped(frame.jump), frame.flow), tables)
        window.advance(k)
        return score

    def _first_visit(self, window: Window, k: int, before: Frame, heads: Heads, tables: Tables, wide: Tables) -> float:
        """Link a frame whose flow is not known yet, by the forecast of it."""
        frame = window.frames[k]
        elapsed, count = frame.time - before.time, min(len(before), len(frame))
        frame.jump = frame.jump or initial_jump(self.settings, self.unit, elapsed)
        guess = self._forecast(heads.jumped(frame.jump), before, elapsed)
        score = window.link(k, guess, wide)
        frame.flow = window.flow(k, elapsed)
        if _is_setback(score, count, self._usual):
            score = self._recover(window, k, before, heads, tables, wide)
        else:
            heads = self._carried(heads._replace(origins=guess.origins), frame.flow)
            self._flows.note_error(heads.flows - guess.flows)
            window.correct(k, heads, tables)
        if self._usual > 0:
            self._usual += USUAL_RATE * (score / count - self._usual)
        return score

    def _recover(self, window: Window, k: int, before: Frame, heads: Heads, tables: Tables, wide: Tables) -> float:
        """Link a frame that the forecast has missed.

        Its own flow may be enough. Else the scene may have stopped, or jumped as it did last time, and only then is
        the pair engine asked. Each jump is judged after it has found its own flow.
        """
        frame = window.frames[k]
        elapsed, count = frame.time - before.time, min(len(before), len(frame))

        def score_of(jump: Jump | None, flow: Flow) -> float:
            return window.link(k, self._carried(heads.jumped(jump), flow), tables)

        def jumps() -> Iterator[tuple[Jump | None, Flow]]:
            for jump in dict.fromkeys([None, before.jump]):
                if jump is not first_jump:
                    window.link(k, self._forecast(heads.jumped(jump), before, elapsed), wide)
                    yield jump, window.flow(k, elapsed)
            # After a jump the points are at random to the predictions, and so score no better than chance.
            if best < 0 and (found := self._register(before, frame)):
                yield found

        assert frame.flow is not None
        first_jump, best = frame.jump, score_of(frame.jump, frame.flow)
        options = jumps()
        while _is_setback(best, count, self._usual) and (option := next(options, None)):
            if (score := score_of(*option)) > best + EXCEPTIONAL:
                best, (frame.jump, frame.flow) = score, option
        best = score_of(frame.jump, frame.flow)
        frame.flow = window.flow(k, elapsed)
        return best

    def _forecast(self, heads: Heads, before: Frame, elapsed: int) -> Heads:
        return heads.carried(self._flows.forecast(before.flow, heads.origins + heads.flows, elapsed))

    def _carried(self, heads: Heads, flow: Flow) -> Heads:
        return heads.carried(self._flows.predict(flow, heads.origins + heads.flows))

    def _register(self, before: Frame, frame: Frame) -> tuple[Jump, Flow] | None:
        """The pair engine is slow to give up, so it is asked ever less often while it finds nothing."""
        if self._wait:
            self._wait -= 1
            return None
        found = register(before, frame, self.settings)
        self._wait, self._pause = (0, 0) if found else (self._pause, 4 * self._pause + 3)
        return found


def _nearest_step(frames: Sequence[Frame], view: FieldOfView) -> Floats:
    """Per axis, the robust standard deviation of the step from a point to the nearest in the next frame."""
    steps = [view.least_noise[None]]
    for before, frame in pairwise(frames):
        xy = before.xy[:: len(before) // MEMORY + 1]
        xy = frame.jump(xy) if frame.jump else xy
        steps.append(frame.xy[PointTree(frame.xy).query(xy, 1)[1][:, 0]] - xy)
    return np.maximum(MAD_TO_DEVIATION * np.median(np.abs(np.concatenate(steps)), axis=0), view.least_noise)


def _is_setback(score: float, count: int, usual: float) -> bool:
    """Whether a frame's ``count`` points are predicted far, and decisively, worse than is ``usual`` per point."""
    return bool(score < min(SETBACK * usual * count, usual * count - EXCEPTIONAL) and usual > 0)
