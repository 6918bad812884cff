"""Follow points from frame to frame. Where their motion so far does not explain a frame, the pairwise engine does."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from ..clouds import Cloud, Reader
from ..field import ENOUGH, Sample, first_guess, learn
from ..links import LEAST_MATCHES, Task, find_link
from ..pairing import FIRST_LIKENESS, likeness_of
from ..summary import Summary
from .step import TAILS, Outcome, Step
from .tracks import CALMS, MEMORY, Experience, Flow, Tracks

PLAIN = 1.5  # log odds per point, from which standing still explains a first frame well enough
SETBACK = 0.5  # a frame with less than this share of the usual evidence per point is shown to the engine
MARGIN = 5.0  # log odds by which the engine's answer must beat the prediction: in a grid, many answers tie
LESSONS = 8  # frames that the variation is learned from, at most
RELEARN = 4  # after the first few frames, it is learned at every so many
UNREST_MEMORY = 0.7  # a limb that swings is soon at rest again


def follow(frames: Iterable[Cloud], reader: Reader, settings: Settings, max_gap: int) -> Summary:
    film, labels, links = Film(settings, max_gap), [], []
    for number, cloud in enumerate(frames):
        own, probability = film.advance(cloud, f"frame {number}", reader.unit)
        labels.append(cloud.by_row(own, -1))
        links.append(cloud.by_row(probability, 0))
    if not labels:
        return Summary([], [], np.empty(0, np.intp))
    ends = np.cumsum([len(own) for own in labels])[:-1]
    numbered, confidence = _whole_tracks(np.concatenate(labels), np.concatenate(links))
    labels = np.split(numbered, ends)
    return Summary(labels, np.split(confidence, ends), _groups(labels))


def _groups(labels: list[Ints]) -> Ints:
    """Frames that share tracks, directly or not. The largest group is 0."""
    frames, tracks = np.repeat(np.arange(len(labels)), [len(own) for own in labels]), np.concatenate(labels)
    frames, tracks = frames[tracks >= 0], len(labels) + tracks[tracks >= 0]
    size = tracks.max(initial=len(labels)) + 1
    graph = coo_array((np.ones(len(frames), bool), (frames, tracks)), shape=(size, size))
    parts = connected_components(graph, directed=False)[1][: len(labels)]
    counts = np.bincount(parts)
    return np.where(counts[parts] > 1, np.argsort(np.argsort(-counts, kind="stable"))[parts], -1)


def _whole_tracks(labels: Ints, links: Floats) -> tuple[Ints, Floats]:
    """Labels from 0 for tracks of two points or more, and the probability that each point is its track's main object.

    That is taken to need an unbroken run through the point that has more than half of the track.
    """
    order = np.argsort(labels, kind="stable")
    _, starts, counts = np.unique(labels[order], return_index=True, return_counts=True)
    track, here = np.repeat(np.arange(len(starts)), counts), np.arange(len(labels))
    risk = np.cumsum(-np.log(np.where(links > 0, links, 1))[order])
    first, last, half = starts[track], (starts + counts - 1)[track], counts[track] // 2
    ahead, behind = np.minimum(here + half, last), np.maximum(here - half, first)
    least = np.minimum(risk[ahead] - risk[ahead - half], risk[behind + half] - risk[behind])
    is_real = (counts > 1) & (labels[order[starts]] >= 0)
    names = np.full(len(starts), -1)
    names[np.flatnonzero(is_real)[np.argsort(order[starts[is_real]])]] = np.arange(is_real.sum())
    numbered, confidence = np.empty_like(labels), np.empty(len(labels))
    numbered[order], confidence[order] = names[track], np.exp(-least) * is_real[track]
    return numbered, confidence


class Film:
    def __init__(self, settings: Settings, max_gap: int) -> None:
        self.settings, self.max_gap = settings, max_gap
        self._tracks: Tracks | None = None
        self._experience = Experience()
        self._lessons: deque[Sample] = deque(maxlen=LESSONS)
        self._last: tuple[Cloud, Ints] | None = None  # the last frame that had points, and their labels
        self._usual = 0.0  # evidence per point
        self._n_labels = self._n_steps = self._pause = self._wait = 0

    def advance(self, cloud: Cloud, name: str, unit: float) -> tuple[Ints, Floats]:
        """Each point's label, and the probability of its link to the track. A new track has a new label."""
        labels: Ints = np.full(len(cloud), -1)
        probability, tracks = np.zeros(len(cloud)), self._tracks
        if tracks is not None:
            step = Step(tracks, self._experience, cloud, self.settings, unit)
            objects: Ints
            points: Ints
            objects, points = np.zeros((2, 0), np.intp)
            if outcome := self._best(step, name) if len(cloud) else None:
                kept = outcome.pairing.probability >= self.settings.min_confidence
                objects, points = outcome.pairing.objects[kept], outcome.pairing.points[kept]
                labels[points], probability[points] = tracks.labels[objects], outcome.pairing.probability[kept]
                self._learn(step, outcome)
            tracks = _moved(tracks, outcome.predicted if outcome else step.guess(), cloud, objects, points)
            tracks = tracks.take(tracks.gaps <= self.max_gap)
        if len(cloud):
            new = np.flatnonzero(labels < 0)
            labels[new] = self._n_labels + np.arange(len(new))
            self._n_labels += len(new)
            born, self._last = Tracks.born(cloud, new, labels[new]), (cloud, labels)
            tracks = born if tracks is None else tracks.joined(self._like(born, tracks, step.k))
            unknown = np.full(max(tracks.traits.shape[1] - len(self._experience.likeness), 0), FIRST_LIKENESS)
            self._experience.likeness = np.r_[self._experience.likeness, unknown][: tracks.traits.shape[1]]
        self._tracks = tracks if tracks is not None and len(tracks.labels) else None
        return labels, probability

    def _best(self, step: Step, name: str) -> Outcome | None:
        gaps = step.tracks.gaps
        found, count = step.follow(), min(len(step.cloud), int(np.sum(gaps == gaps.min())))
        if found and found.evidence > count * (SETBACK * self._usual if self._n_steps else PLAIN):
            self._wait = self._pause = 0
        elif self._wait:
            self._wait -= 1
        else:
            other = step.start_from(*self._from_engine(step, name))
            if other and other.evidence > max(found.evidence + MARGIN if found else 0, 0):
                found, self._pause = other, 0
            else:  # the engine is slow to give up, so it is asked ever less often while it does not help
                self._wait, self._pause = self._pause, 2 * self._pause + 1
        if found is None or found.evidence <= 0:
            return None
        self._usual += (found.evidence / count - self._usual) * max(1 - MEMORY, 1 / (self._n_steps + 1))
        return found

    def _from_engine(self, step: Step, name: str) -> tuple[Ints, Ints]:
        assert self._last is not None
        (before, labels), settings = self._last, self.settings
        if settings.max_shift is not None:  # the engine would measure it from where ``initial`` puts a point
            passed = 1 + int(step.tracks.gaps.min())
            settings = replace(settings, max_shift=settings.max_shift * passed if settings.initial is None else None)
        link = find_link(Task(name, before, step.cloud), settings)
        sources, points = (link.matches if link and link.is_believed else np.zeros((0, 2), np.intp)).T
        return np.searchsorted(step.tracks.labels, labels[sources]), points

    def _learn(self, step: Step, outcome: Outcome) -> None:
        tracks, experience, (objects, points) = step.tracks, self._experience, outcome.pairing[:2]
        found = tracks.take(objects)
        experience.fade()
        experience.products += outcome.products
        np.add.at(experience.errors[0], found.cases, outcome.errors * step.doubts[objects])
        np.add.at(experience.errors[1], found.cases, 1)
        np.add.at(experience.found[0], found.cases, 1)
        np.add.at(experience.found[1], tracks.cases, 1)
        experience.new += len(step.cloud) - len(points), len(step.cloud)
        errors = outcome.errors * step.levels[objects]
        experience.misfit += [np.sum(errors / levels + np.log(levels)) for levels in map(found.levels, CALMS)]
        latest = np.column_stack([errors, np.ones(len(objects))])
        tracks.unrest[objects] = UNREST_MEMORY * found.unrest + latest
        width = min(tracks.traits.shape[1], step.cloud.traits.shape[1])
        experience.likeness[:width] = likeness_of(found.traits[:, :width], step.cloud.traits[points, :width])

        if outcome.variation is not experience.variation:
            self._lessons.clear()
        self._lessons.appendleft(outcome.sample)
        self._n_steps += 1
        is_new = len(self._lessons) <= 3
        is_due = is_new or self._n_steps % RELEARN == 0
        if is_due:
            recent = list(self._lessons)[: ENOUGH // len(objects) + 2]
            experience.variation = learn(recent, outcome.variation, step.k, step.least_noise, TAILS, is_new)
        if (fresh := found.gaps == 0).sum() >= LEAST_MATCHES:
            steps = (step.cloud.xy[points] - found.positions)[fresh]
            sample = Sample(step.places[objects[fresh]], steps, np.ones(len(steps)))
            variation = experience.flow.variation if experience.flow else first_guess(sample, True, step.least_noise)
            if is_due:
                variation = learn([sample], variation, step.k, step.least_noise, TAILS, is_new)
            experience.flow = Flow(sample, variation, step.centre, step.radius)

    def _like(self, born: Tracks, tracks: Tracks, k: int) -> Tracks:
        """New tracks, with the steps that their neighbours have made."""
        flow, known = self._experience.flow, np.flatnonzero(tracks.gaps == 0)
        if flow is None or not len(known) or not len(born.labels):
            return born
        places, steps = (tracks.positions[known] - flow.centre) / flow.radius, tracks.steps[known]
        history = flow._replace(sample=Sample(places, steps.reshape(len(known), -1), np.ones(len(known))))
        return born._replace(steps=history.at(born.positions, k).reshape(born.steps.shape))


def _moved(tracks: Tracks, predicted: Floats, cloud: Cloud, objects: Ints, points: Ints) -> Tracks:
    """One frame later: these ``objects`` are at those ``points``, and the others where they were predicted."""
    steps = np.stack([predicted - tracks.positions, tracks.steps[:, 0]], axis=1)
    tracks = tracks._replace(positions=predicted.copy(), gaps=tracks.gaps + 1, steps=steps)
    if len(objects):
        xy, passed, is_first = cloud.xy[points], tracks.gaps[objects], tracks.ages[objects] == 0
        # After a gap, the error is spread over the steps that it was made in.
        share = (xy - predicted[objects]) / passed[:, None]
        steps[objects, 0] += share
        steps[objects, 1] += share * ((passed > 1) | is_first)[:, None]
        if not tracks.ages.any():  # the film's first step: none came before
            steps[:, 1] = steps[:, 0]
        tracks.positions[objects] = tracks.seen_at[objects] = xy
        tracks.gaps[objects], tracks.ages[objects] = 0, np.minimum(tracks.ages[objects] + 1, 2)
        tracks.kinds[objects] = np.maximum(tracks.kinds[objects], cloud.kinds[points])
        width = min(tracks.traits.shape[1], cloud.traits.shape[1])
        tracks.traits[objects, :width] = cloud.traits[points, :width]
    return tracks
