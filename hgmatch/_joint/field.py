"""What a map leaves unexplained: a smooth field of displacements, and noise. Their sizes are learned from matches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._core.linalg.kriging import krige
from .._core.spatial.point_tree import PointTree
from .._support.types import Floats, Ints

NEGLIGIBLE = 0.1  # of the noise: a weaker field is not worth predicting
ENOUGH = 400  # matches to learn from; they fix each size within a tenth
LEVEL_WEIGHT = 6.0  # a set is taken to be as exact as the others with the weight of so many coordinates
LIGHT = 30.0  # degrees of freedom, from which one tail is as plausible as another
SHORTEST, LONGEST = 2.0, 5.0  # a bend: in distances between neighbours, since a shorter one is noise, and in radii
DOUBT = 2.0  # the standard deviation of the log of each size about its first guess


class Variation(NamedTuple):
    """Standard deviations per coordinate. Places are measured from the middle of a set, in its radii."""

    noise: float
    shift: float
    slope: float
    bend: float
    length: float  # of a bend
    tail: float = 10.0  # the degrees of freedom of the errors, which follow Student's t

    @property
    def prior(self) -> float:
        """The variance of the field at a typical place."""
        return self.shift**2 + self.slope**2 + self.bend**2

    def scaled(self, factor: float) -> "Variation":
        """With a field so many times as strong."""
        return self._replace(shift=self.shift * factor, slope=self.slope * factor, bend=self.bend * factor)

    @property
    def is_flat(self) -> bool:
        return self.prior < (NEGLIGIBLE * self.noise) ** 2


class Sample(NamedTuple):
    """Displacements seen at some places."""

    places: Floats
    values: Floats
    doubts: Floats  # the variance of each, in units of the noise's

    def predict(self, variation: Variation, queries: Floats, k: int, own: Ints | None = None) -> tuple[Floats, Floats]:
        """The field's mean and variance, from k neighbours. ``own`` is a row that each query must not use, or -1."""
        if variation.is_flat or not len(self.places):
            return np.zeros((len(queries), self.values.shape[1])), np.full(len(queries), variation.prior)
        neighbours = self.nearest(queries, k + (own is not None))
        if own is not None:
            neighbours[neighbours == own[:, None]] = -1
        return self.krige(variation, queries, neighbours)

    def nearest(self, queries: Floats, k: int) -> Ints:
        return PointTree(self.places).query(queries, min(k, len(self.places)))[1]

    def earlier(self, k: int, count: int | None = None) -> tuple[Ints, Ints]:
        """Some rows, and those of their neighbours that precede them in a scattered order.

        Predicting each from these multiplies out to the likelihood of all (Vecchia, 1988).
        """
        ranks = np.random.default_rng(0).permutation(len(self.places))
        rows = ranks[:count]
        neighbours = self.nearest(self.places[rows], k + 1)
        neighbours[ranks[neighbours] >= ranks[rows, None]] = -1
        return rows, neighbours

    def krige(self, variation: Variation, queries: Floats, neighbours: Ints) -> tuple[Floats, Floats]:
        places, values, queries = map(np.ascontiguousarray, (self.places, self.values, queries))
        return krige(queries, places, values, self.doubts * variation.noise**2, neighbours, *variation[1:5])


def log_density(squares: Floats, variances: Floats, d: int, tail: float) -> Floats:
    """Of Student's t in d dimensions, at these squared distances. ``variances`` are its squared scales."""
    peak = gammaln((tail + d) / 2) - gammaln(tail / 2) - d / 2 * np.log(np.pi * tail * variances)
    return peak - (tail + d) / 2 * np.log1p(squares / (tail * variances))


def trust(errors: Floats, d: int, tail: float) -> Floats:
    """The weight that Student's t gives to each of these squared errors, which are in units of their variance."""
    return (tail + d) / (tail + errors)


def first_guess(sample: Sample, bends: bool, least_noise: float) -> Variation:
    size = max(float(np.sqrt(np.median(squared(sample.values)) / sample.values.shape[1])), least_noise)
    return Variation(size / 2, size / 2, size / 2, size / 2, 0.7) if bends else Variation(size, 0, 0, 0, 1)


def learn(
    samples: Sequence[Sample],
    start: Variation,
    k: int,
    least_noise: float,
    tails: Sequence[float],
    thorough: bool = True,
) -> Variation:
    """The likeliest sizes, by a compass search on their logs. Sizes of 0 stay so."""
    queries, lists, total = [], [], 0
    for sample in samples:
        rows, neighbours = sample.earlier(k, ENOUGH // len(samples) + 1)
        queries.append(rows + total)
        lists.append(np.full((len(rows), k + 1), -1, np.int32))
        lists[-1][:, : neighbours.shape[1]] = np.where(neighbours >= 0, neighbours + total, -1)
        total += len(sample.places)
    pooled = Sample(*map(np.concatenate, zip(*samples, strict=True)))
    rows, neighbours, d = np.concatenate(queries), np.concatenate(lists), pooled.values.shape[1]
    places, values, doubts = (column[rows] for column in pooled)
    free = np.flatnonzero(start[:5]) if start.bend else np.array([0])

    own = samples[0].places
    shortest = np.clip(
        SHORTEST * np.median(PointTree(own).query(own[queries[0]], min(2, len(own)))[0][:, -1]), 1e-3, 0.5
    )

    def errors(variation: Variation) -> tuple[Floats, Floats]:
        mean, variance = pooled.krige(variation, places, neighbours) if variation.bend else (0, 0)
        return squared(values - mean), variance + doubts * variation.noise**2

    def fitness(variation: Variation) -> float:
        drift = np.log(np.array(variation)[free] / np.array(start)[free]) / DOUBT
        return float(log_density(*errors(variation), d, variation.tail).sum() - drift @ drift / 2)

    best, top = start, fitness(start)
    for step in (4.0, 2.0, 2.0, 1.3) if thorough else (1.4,):
        for name in (Variation._fields[number] for number in free):
            for factor in step, 1 / step:
                before = best
                while (trial := _bounded(best, name, factor, least_noise, shortest)) != best and (
                    value := fitness(trial)
                ) > top:
                    best, top = trial, value
                if best is not before:
                    break
        best = _with_best_tail(best, *errors(best), d, tails)
        top = fitness(best)
    return best


def squared(vectors: Floats) -> Floats:
    return np.einsum("...i,...i->...", vectors, vectors)


def _bounded(variation: Variation, name: str, factor: float, least_noise: float, shortest: float) -> Variation:
    """No size sinks so far that it could not come back."""
    low, high = (shortest, LONGEST) if name == "length" else (NEGLIGIBLE / 4 * variation.noise, np.inf)
    value = min(max(getattr(variation, name) * factor, least_noise if name == "noise" else low), high)
    return variation._replace(**{name: value})


def _with_best_tail(
    variation: Variation, squares: Floats, variances: Floats, d: int, tails: Sequence[float]
) -> Variation:
    """A lighter tail needs a wider core, so each is judged at its own best scale."""
    fits = []
    for tail in tails:
        level = 1.0
        for _ in range(3):
            errors = squares / variances
            level = float(np.clip(np.mean(trust(errors / level, d, tail) * errors) / d, 0.5, 2))
        # Matches are chosen for being near, which hides the tail: a light one must earn its place.
        fits.append((log_density(squares, level * variances, d, tail).sum() - np.log(min(tail, LIGHT)), tail))
    return variation._replace(tail=max(fits)[1])
