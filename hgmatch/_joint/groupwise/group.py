"""Sets that show the same objects, placed in one frame. Each point carries a label, shared or its own."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ..._core.spatial.point_tree import PointTree
from ..._inputs.pair import ANY
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from ..clouds import Cloud, widened
from ..field import Sample, first_guess, learn, squared
from ..pairing import FIRST_LIKENESS, Expected, likeness_of
from ..poses import Footprint, fit_pose
from .adjust import adjust, means
from .atlas import Atlas, Habits
from .modes import find_modes, fit_shape
from .placing import MARGIN, NEIGHBOURS, Placing

WITNESSES = 32  # sets that a set is compared with, at most; more would hardly sharpen their mean
TEACHERS = 12  # sets from which the variation is learned
REACH = 1.3  # of a set's radius: objects further from its centre cannot be its points, however it bends
SPREAD_WEIGHT = 10.0  # an object is taken to vary like the others with the weight of so many sightings
FIRST_RATE = 0.7  # at which an object of one set is in another, until the group tells
MOST_RATE = 0.995  # no object is sure to be seen
# Degrees of freedom of Student's t. Where objects are often missing, a heavy tail would take in the points around them.
TAILS, LIGHT_TAIL = (10.0, 30.0), (200.0,)
LONER = 0.1  # the weight left to a point that is likely false: it may be a rare object


class Member(NamedTuple):
    placing: Placing
    footprint: Footprint


class Group:
    def __init__(
        self, clouds: Sequence[Cloud], settings: Settings, unit: float, first: int, second: int, matches: Ints
    ):
        """It starts with the set ``first`` alone. ``matches`` with the ``second`` give a first idea of its habits."""
        self.clouds, self.settings, self.unit = clouds, settings, unit
        self.members: dict[int, Member] = {}
        self._balls = np.full((len(clouds), clouds[first].xy.shape[1] + 1), np.nan)  # centre and radius
        self._width = max(cloud.traits.shape[1] for cloud in clouds)
        self._n_labels = 0
        cloud, other = clouds[first], clouds[second]
        xy, gap = cloud.xy - cloud.xy.mean(axis=0), float(np.median(cloud.gaps))
        ends = xy[matches[:, 0]], other.xy[matches[:, 1]]
        left = fit_pose(*ends, settings).undo(ends[1]) - ends[0]
        sample = Sample(ends[0] / np.sqrt(squared(xy).mean()), left, np.full(len(left), 2.0))
        self._least_noise = cloud.least_noise
        guess = first_guess(sample, settings.model.deforms_freely, self._least_noise)
        variation = learn([sample], guess, NEIGHBOURS, self._least_noise, TAILS)
        self.habits = Habits(variation, FIRST_RATE, 1 - FIRST_RATE, np.full(self._width, FIRST_LIKENESS), np.zeros(0))
        self.put(first, Placing.first(xy, sample, gap))

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, number: int) -> Placing:
        return self.members[number].placing

    @property
    def evidence(self) -> float:
        return sum(member.placing.evidence for member in self.members.values())

    def copy(self) -> "Group":
        """One that can change while this stays."""
        other = copy(self)
        other.members, other._balls = dict(self.members), self._balls.copy()
        return other

    def put(self, number: int, placing: Placing) -> None:
        labels, new = placing.labels.copy(), placing.labels < 0
        labels[new] = self._n_labels + np.arange(new.sum())
        self._n_labels += int(new.sum())
        footprint = Footprint.of(placing.placed, MARGIN * placing.gap)
        self.members[number] = Member(placing._replace(labels=labels), footprint)
        self._balls[number] = *footprint.centre, footprint.radius

    def drop(self, number: int) -> None:
        del self.members[number]
        self._balls[number] = np.nan

    def around(self, number: int, footprint: Footprint) -> Atlas | None:
        """What the other sets show on this ground."""
        apart = np.sqrt(squared(self._balls[:, :-1] - footprint.centre))
        near = np.flatnonzero(apart < self._balls[:, -1] + footprint.radius)
        near = near[np.argsort(apart[near], kind="stable")]
        near = near[near != number]
        enough = np.searchsorted(np.cumsum([len(self.clouds[n]) for n in near]), WITNESSES * len(self.clouds[number]))
        return self.atlas(near[: max(WITNESSES, enough)].tolist(), footprint) if len(near) else None

    def atlas(self, numbers: Iterable[int] | None = None, within: Footprint | None = None) -> Atlas | None:
        numbers = list(self.members if numbers is None else numbers)
        placings, clouds = [self[n] for n in numbers], [self.clouds[n] for n in numbers]
        placed = np.concatenate([placing.placed for placing in placings])
        kept = slice(None) if within is None else squared(placed - within.centre) < (REACH * within.radius) ** 2

        def gathered(columns: Iterable[np.ndarray]) -> np.ndarray:
            return np.concatenate(list(columns))[kept]

        labels, objects, counts = np.unique(
            gathered(p.labels for p in placings), return_inverse=True, return_counts=True
        )
        if len(labels) < 3:
            return None
        ground, weights = [self.members[n].footprint for n in numbers], gathered(p.weights for p in placings)
        votes = placed[kept] + gathered(placing.leanings for placing in placings)
        scores = gathered(np.broadcast_to(p.scores, (len(p.labels), len(p.scores))) for p in placings)
        shape = fit_shape(objects, votes, weights, scores, (self.habits.modes / self.habits.variation.noise) ** 2)
        positions = shape.terms[:, 0]
        errors = gathered(placing.errors for placing in placings)
        seen = np.isfinite(errors)
        spreads = (SPREAD_WEIGHT + np.bincount(objects, np.where(seen, errors, 0))) / (
            SPREAD_WEIGHT + np.bincount(objects, seen)
        )
        rates = _rates(counts, _exposure(positions, counts, ground), self.habits)
        kinds = np.full(len(labels), ANY)
        np.maximum.at(kinds, objects, gathered(cloud.kinds for cloud in clouds))
        traits = means(gathered(widened(cloud.traits, self._width) for cloud in clouds), objects)
        anchors, reach = means(gathered(cloud.xy for cloud in clouds), objects), None
        if self.settings.max_shift is not None:
            reach = np.full(len(labels), self.settings.max_shift / self.unit)
        expected = Expected(rates, kinds, traits, self.habits.likeness, anchors, reach)
        return Atlas(labels, shape, spreads, expected, ground, self.habits)

    def straighten(self) -> float:
        """Adjust all poses together. It gives the sum of squared distances from the labels' means."""
        placings = {number: self[number] for number in self.members}
        placed, squares = adjust(
            [p.placed for p in placings.values()], [p.labels for p in placings.values()], self.settings
        )
        for (number, placing), xy in zip(placings.items(), placed, strict=True):
            self.put(number, placing._replace(placed=xy))
        return squares

    def centre(self) -> None:
        """Give the consensus the mean shape of the sets, and not that of the first."""
        if self.habits.variation.is_flat:
            return
        placings = {number: self[number] for number in self.members}
        objects, counts, positions = self._census()
        bends = means(np.concatenate([placing.bends for placing in placings.values()]), objects)
        radius = np.median([np.sqrt(placing.placed.var(axis=0).sum()) for placing in placings.values()])
        variation = self.habits.variation
        places = (positions - positions.mean(axis=0)) / radius
        # The bend of a set that lacks an object is missing from that object's mean.
        exposure = _exposure(positions, counts, [member.footprint for member in self.members.values()])
        doubts = (1 + variation.prior / variation.noise**2 * (1 - counts / exposure)) / counts
        common = Sample(places, bends, doubts).predict(variation, places, NEIGHBOURS)[0][objects]
        sizes = np.cumsum([len(placing.labels) for placing in placings.values()])[:-1]
        for (number, placing), shift in zip(placings.items(), np.split(common, sizes), strict=True):
            self.put(number, placing._replace(placed=placing.placed + shift, bends=placing.bends - shift))

    def learn(self) -> None:
        numbers = list(self.members)
        samples = [self[number].sample for number in numbers[:: -(-len(numbers) // TEACHERS)]]
        pooled = Sample(*map(np.concatenate, zip(*samples, strict=True)))
        guess = first_guess(pooled, self.settings.model.deforms_freely, self._least_noise)
        variation = learn(samples, guess, NEIGHBOURS, self._least_noise, TAILS if self.habits.is_full else LIGHT_TAIL)
        objects, counts, positions = self._census()
        exposure = _exposure(positions, counts, [member.footprint for member in self.members.values()])
        rate = (counts @ (counts - 1) + 2) / (counts @ (exposure - 1) + 4)
        strays = (np.sum((counts == 1) & (exposure > 1)) + 0.5) / (counts[exposure > 1].sum() + 1)
        traits = np.concatenate([widened(self.clouds[number].traits, self._width) for number in numbers])
        order = np.argsort(objects, kind="stable")
        same = np.flatnonzero(np.diff(objects[order]) == 0)
        likeness = likeness_of(traits[order[same]], traits[order[same + 1]])
        self.habits = Habits(variation, float(rate), float(strays), likeness, self._learn_modes(objects))

    def _learn_modes(self, objects: Ints) -> Floats:
        if not self.settings.model.deforms_freely:
            return self.habits.modes
        placings = [self[number] for number in self.members]
        owners = np.repeat(np.arange(len(self)), [len(placing.labels) for placing in placings])
        placed, weights = np.concatenate([p.placed for p in placings]), np.concatenate([p.weights for p in placings])
        scores, modes = find_modes(objects, owners, placed, weights, self._least_noise)
        for (number, (placing, footprint)), own in zip(self.members.items(), scores, strict=True):
            self.members[number] = Member(placing._replace(scores=own), footprint)
        return modes

    def merge(self, kept: Ints, replaced: Ints) -> None:
        """Each label in ``replaced`` becomes that in ``kept``, unless some set has both."""
        free = np.ones(len(kept), bool)
        for number in self.members:
            free &= ~(np.isin(kept, self[number].labels) & np.isin(replaced, self[number].labels))
        names = np.arange(self._n_labels)
        names[replaced[free]] = kept[free]
        for number, (placing, footprint) in self.members.items():
            self.members[number] = Member(placing._replace(labels=names[placing.labels]), footprint)

    def _census(self) -> tuple[Ints, Ints, Floats]:
        """The object of every point, and each object's count and position."""
        labels = np.concatenate([self[number].labels for number in self.members])
        _, objects, counts = np.unique(labels, return_inverse=True, return_counts=True)
        return objects, counts, means(np.concatenate([self[number].placed for number in self.members]), objects)


def _rates(counts: Ints, exposure: Ints, habits: Habits) -> Floats:
    """How likely each object is to be in one more set. A point that only one of many sets has is likely false."""
    rates = (counts - 1 + habits.rate) / exposure
    real = (1 - habits.rate) ** (exposure - 1) * (1 - habits.strays)
    alone = np.maximum(habits.rate * real / (real + habits.strays), LONER * rates)
    return np.minimum(np.where(counts == 1, alone, rates), MOST_RATE)


def _exposure(positions: Floats, counts: Ints, ground: list[Footprint]) -> Ints:
    """How many sets cover each object's place."""
    tree, covering = PointTree(positions), np.zeros(len(positions), np.intp)
    for footprint in ground:
        near = tree.ball(footprint.centre, footprint.radius)
        covering[near] += footprint.covers(positions[near])
    return np.maximum(covering, counts)
