"""Sets that show the same objects, placed in one frame. Each point carries a label, shared or its own."""

from collections.abc import Iterable, Sequence
from copy import copy
from itertools import combinations_with_replacement

import numpy as np

from ..._inputs.pair import ANY
from ..._inputs.settings import Settings
from ..._support.types import Floats, Ints
from ..clouds import Cloud
from ..likeness import FIRST_LIKENESS, stacked
from ..poses import Footprint, pose_jacobian, pose_model
from .adjust import adjust
from .arrays import means, radius_of, rows_of, squared
from .consensus import Consensus, Parameters, surroundings
from .deformation import Kernel, Observations, interpolate
from .learning import Covariance, Sample, learn_covariance
from .modes import shape_modes
from .placing import Placing, Start, undo_pose
from .rates import FIRST_RATE, exposures, learn_likeness, learn_rates, object_rates

MAX_OTHERS = 32  # Budget: sets that one set is compared with; more would hardly sharpen their mean
SPREAD_WEIGHT = 10.0  # Prior: an object varies like the others, with the weight of so many sightings
ONE_VIEW = 0.6  # Prior: sets show one view if so large a share of the others covers a typical point


class Group:
    """The sets are known by their numbers in ``clouds``. ``unit`` is the user's length of their unit."""

    def __init__(self, clouds: Sequence[Cloud], settings: Settings, unit: float, first: int) -> None:
        """It starts with the set ``first`` alone."""
        self.clouds, self.settings, self.unit = clouds, settings, unit
        self.members: dict[int, Placing] = {}
        self.footprints: dict[int, Footprint] = {}
        d = clouds[first].xy.shape[1]
        self._balls = np.full((len(clouds), d + 1), np.nan)  # each footprint's centre and radius
        self._n_traits = max(cloud.traits.shape[1] for cloud in clouds)
        self._n_labels = 0
        self.are_objects_alike = False  # whether to ignore how often each object is seen, and how much it varies
        cloud = clouds[first]
        self._least_noise = cloud.least_noise
        self.parameters = Parameters(
            noise=cloud.least_noise,
            kernel=Kernel(),
            mode_weight=0.0,
            level=1.0,
            rate=FIRST_RATE,
            outliers=1 - FIRST_RATE,
            likeness=np.full(self._n_traits, FIRST_LIKENESS),
            is_one_view=False,
            usual_evidence=0.0,
        )
        self.put(first, Placing.alone(cloud.xy - cloud.xy.mean(axis=0), cloud.spacing))

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, number: int) -> Placing:
        return self.members[number]

    def __contains__(self, number: int) -> bool:
        return number in self.members

    @property
    def evidence(self) -> float:
        """The sum of each set's log Bayes factor given the others, which is a score by cross-validation."""
        return sum(placing.evidence for placing in self.members.values())

    def copy(self) -> "Group":
        """One that can change while this stays."""
        other = copy(self)
        other.members, other.footprints, other._balls = dict(self.members), dict(self.footprints), self._balls.copy()
        return other

    def make_labels(self, count: int) -> Ints:
        """Labels that no object has had."""
        self._n_labels += count
        return np.arange(self._n_labels - count, self._n_labels)

    def put(self, number: int, placing: Placing) -> None:
        """Add a set or replace it. Its points without a label become new objects."""
        if (is_new := placing.labels < 0).any():
            labels = placing.labels.copy()
            labels[is_new] = self.make_labels(int(is_new.sum()))
            placing = placing._replace(labels=labels)
        self.members[number] = placing
        self.footprints[number] = footprint = Footprint.of(placing.placed, placing.margin)
        self._balls[number] = *footprint.centre, footprint.radius

    def drop(self, number: int) -> None:
        del self.members[number], self.footprints[number]
        self._balls[number] = np.nan

    def merge(self, kept: Ints, replaced: Ints) -> None:
        """Each label in ``replaced`` becomes that in ``kept``, unless some set has both."""
        free = np.ones(len(kept), bool)
        for placing in self.members.values():
            free &= ~(np.isin(kept, placing.labels) & np.isin(replaced, placing.labels))
        names = np.arange(self._n_labels)
        names[replaced[free]] = kept[free]
        for number, placing in self.members.items():
            self.members[number] = placing._replace(labels=names[placing.labels])

    def start_from(self, other: int, matches: Ints, is_believed: bool) -> Start:
        """From matches (k, 2) of some set's points with those of the member ``other``."""
        points, theirs = matches.T
        return Start(points, self[other].labels[theirs], self[other].placed[theirs], is_believed)

    def own_start(self, number: int) -> Start:
        """A member's present labels."""
        own = self[number]
        is_shared = own.probability > 0
        if not is_shared.any():  # the first set, whose points the others have chosen
            is_shared = np.isin(own.labels, np.concatenate([p.labels for p in self.members.values() if p is not own]))
        return Start(np.flatnonzero(is_shared), own.labels[is_shared], own.placed[is_shared], is_believed=True)

    def consensus_for(self, number: int, moved: Floats) -> Consensus | None:
        """What the other sets show, and in a mosaic only near these positions of the set's points."""
        others = np.array([other for other in self.members if other != number])
        if self.parameters.is_one_view:
            return self.consensus(others[:MAX_OTHERS])
        within = surroundings(moved, self.parameters)
        distances = np.sqrt(squared(self._balls[others, :-1] - within.centre))
        touches = distances < self._balls[others, -1] + within.radius
        near = others[touches][np.argsort(distances[touches], kind="stable")]
        # Many small tiles may lie within a large one.
        enough = np.searchsorted(np.cumsum([len(self.clouds[n]) for n in near]), MAX_OTHERS * len(moved))
        return self.consensus(near[: max(MAX_OTHERS, enough)], within) if len(near) else None

    def consensus(self, numbers: Iterable[int] | None = None, within: Footprint | None = None) -> Consensus | None:
        """Of these members, or of all. None if it would have no objects."""
        numbers = list(self.members if numbers is None else numbers)
        placings, clouds = [self[n] for n in numbers], [self.clouds[n] for n in numbers]
        kept: slice | Ints = slice(None)
        if within is not None:
            placed = np.concatenate([placing.placed for placing in placings])
            kept = np.flatnonzero(within.covers(placed))

        def gathered(columns: Iterable[np.ndarray]) -> np.ndarray:
            return np.concatenate(list(columns))[kept]

        labels, objects, counts = np.unique(
            gathered(placing.labels for placing in placings), return_inverse=True, return_counts=True
        )
        if not len(labels):
            return None
        footprints, weights = [self.footprints[n] for n in numbers], gathered(p.weights for p in placings)
        positions = means(gathered(placing.votes for placing in placings), objects, weights)
        errors = gathered(placing.errors for placing in placings)
        has_error = np.isfinite(errors)
        total_errors = np.bincount(objects, np.where(has_error, errors, 0))
        spreads = (SPREAD_WEIGHT + total_errors) / (SPREAD_WEIGHT + np.bincount(objects, has_error))
        kinds = np.full(len(labels), ANY)
        np.maximum.at(kinds, objects, gathered(cloud.kinds for cloud in clouds))
        if self.parameters.is_one_view:
            exposure = np.full(len(labels), len(numbers))
        else:
            exposure = exposures(positions, counts, footprints)
        rates = object_rates(counts, exposure, self.parameters.rate, self.parameters.outliers)
        directions = gathered(placing.directions for placing in placings)
        if self.are_objects_alike:
            rates[:], spreads[:], directions = self.parameters.rate, 1, np.zeros_like(directions)
        return Consensus(
            labels=labels,
            positions=positions,
            uncertainty=spreads / np.bincount(objects, weights),
            spreads=spreads,
            ellipses=_ellipses(directions, objects),
            modes=self._modes(placings[:MAX_OTHERS], labels, positions),
            rates=rates,
            kinds=kinds,
            traits=means(stacked([cloud.traits for cloud in clouds], self._n_traits)[kept], objects),
            anchors=means(gathered(cloud.xy for cloud in clouds), objects),
            footprints=footprints,
            parameters=self.parameters,
        )

    def _modes(self, placings: Sequence[Placing], labels: Ints, positions: Floats) -> Floats:
        """Only sets of one view share a shape, and only a smooth deformation lets it vary."""
        if not (self.parameters.is_one_view and self.settings.model.deforms_freely and len(placings) > 2):
            return np.zeros((*positions.shape, 0))
        objects = rows_of(labels, np.concatenate([own for p in placings for own in (p.labels, p.absent)]))
        sets = np.repeat(np.arange(len(placings)), [len(p.labels) + len(p.absent) for p in placings])
        shapes = np.concatenate([xy for p in placings for xy in (p.votes + p.bends, p.absent_at)])
        is_shown = np.concatenate([np.arange(len(p.labels) + len(p.absent)) < len(p.labels) for p in placings])
        known = objects >= 0
        return shape_modes(
            objects[known], sets[known], (shapes - positions[objects])[known], is_shown[known], len(labels)
        )

    def census(self) -> tuple[Ints, Ints, Floats]:
        """The object of every point of the members, numbered without gaps, and each object's count and position."""
        labels = np.concatenate([placing.labels for placing in self.members.values()])
        _, objects, counts = np.unique(labels, return_inverse=True, return_counts=True)
        return objects, counts, means(np.concatenate([p.placed for p in self.members.values()]), objects)

    def adjust_poses(self) -> float:
        """Adjust all poses together. Returns the sum of squared distances from the labels' means."""
        placings = dict(self.members)
        placed, squares = adjust(
            [p.placed for p in placings.values()], [p.labels for p in placings.values()], self.settings
        )
        for (number, placing), xy in zip(placings.items(), placed, strict=True):
            self.put(number, placing.moved_to(xy))
        return squares

    def _centre(self) -> None:
        """Give the consensus the mean shape of the sets, and not that of the first."""
        kernel, noise = self.parameters.kernel, self.parameters.noise**2
        if kernel.is_zero:
            return
        placings = dict(self.members)
        objects, counts, positions = self.census()
        bends = means(np.concatenate([placing.bends for placing in placings.values()]), objects)
        # The bend of a set that lacks an object is missing from that object's mean.
        absent = 1 - counts / exposures(positions, counts, list(self.footprints.values()))
        field = kernel.bend**2 + (kernel.slope * radius_of(next(iter(placings.values())).placed)) ** 2
        places, shifts = positions - positions.mean(axis=0), np.zeros((*positions.shape, 1))
        observed = Observations(places, shifts, bends, (noise + field * absent) / counts)
        common = interpolate(kernel, observed, places, shifts)[objects]
        ends = np.cumsum([len(placing.labels) for placing in placings.values()])[:-1]
        for (number, placing), shift in zip(placings.items(), np.split(common, ends), strict=True):
            self.put(number, placing.moved_to(placing.placed + shift)._replace(bends=placing.bends - shift))

    def learn_from_pair(self, second: int, start: Start) -> None:
        """A first estimate of the covariance, from matches of the first member with another set."""
        cloud = self.clouds[second]
        moved = undo_pose(cloud, start, self.parameters._replace(noise=np.inf), self.settings)
        if moved is None:
            return
        (n, d), places = start.goals.shape, start.goals - moved.mean(axis=0)
        features = pose_jacobian(pose_model(self.settings), places / radius_of(moved))
        values = moved[start.points] - start.goals
        self._learn_covariance([Sample(places, values, np.full(n, 2.0), np.zeros(n), features, np.zeros((n, d, 0)))])

    def update(self) -> None:
        """Fit the poses, the mean shape and all parameters to the members' present labels."""
        if not self.parameters.is_one_view:  # else each pose has been fitted to all the other sets
            self.adjust_poses()
        self._centre()
        if samples := [placing.sample for placing in self.members.values() if placing.sample]:
            self._learn_covariance(samples)
        self.learn_counts()

    def learn_counts(self) -> None:
        """Estimate the parameters that follow from which sets show which objects."""
        objects, counts, positions = self.census()
        exposure = exposures(positions, counts, list(self.footprints.values()))
        is_one_view = bool(np.mean(exposure[objects] - 1) > ONE_VIEW * (len(self) - 1))
        if is_one_view:
            exposure[:] = len(self)
        rate, outliers = learn_rates(counts, exposure)
        traits = stacked([self.clouds[number].traits for number in self.members], self._n_traits)
        usual = np.median([p.evidence / p.n_matches for p in self.members.values() if p.n_matches] or 0)
        self.parameters = self.parameters._replace(
            rate=rate,
            outliers=outliers,
            likeness=learn_likeness(traits, objects),
            is_one_view=is_one_view,
            usual_evidence=max(float(usual), 0.0),
        )

    def _learn_covariance(self, samples: Sequence[Sample]) -> None:
        known = self.parameters
        before = Covariance(known.noise, known.kernel, known.mode_weight, known.level) if len(self) > 1 else None
        learned = learn_covariance(samples, self.settings.model.deforms_freely, self._least_noise, before)
        self.parameters = self.parameters._replace(**learned._asdict())


def _ellipses(directions: Floats, objects: Ints) -> Floats:
    """The scatter matrix of each object's errors (n, d), drawn towards that of all, and scaled to the trace d."""
    d = directions.shape[1]
    totals = np.empty((objects.max() + 1, d, d))
    for p, q in combinations_with_replacement(range(d), 2):
        totals[:, p, q] = totals[:, q, p] = np.bincount(objects, directions[:, p] * directions[:, q])
    usual = totals.sum(axis=0) + d * SPREAD_WEIGHT * np.eye(d)
    totals += SPREAD_WEIGHT * d * usual / np.trace(usual)
    return totals * (d / np.einsum("mii->m", totals))[:, None, None]
