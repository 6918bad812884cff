"""Points that are being followed through a film, and what the film has taught about how they move."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._support.types import Floats, Ints, Mask
from ..clouds import Cloud, widened
from ..field import Sample, Variation

MEMORY = 0.9  # what was learned from a frame counts so much less with each later one
LONGEST_GAP = 3  # longer gaps are not learned about one by one
# The cues to a step are the flow at the point's place, its last step, and the step before.
FIRST_WEIGHTS = np.array([0.5, 0.5, 0.0])
FIRST_RATES = np.array([0.8, 0.5, 0.3, 0.2])  # at which tracks are found in the next frame, by gap
PRIOR_STEPS = 3.0  # the weight of each first guess, in steps seen
GROWTH = 1.5  # a first guess of the power of the time by which variance grows: 1 in diffusion, 2 in a drift
CALMS = np.array([1.5, 5.0, 100.0])  # the weights, in steps, with which a track may be taken to be like the others


class Tracks(NamedTuple):
    """A row per track. One that was missing from the last frame has coasted on."""

    labels: Ints  # ascending
    positions: Floats
    seen_at: Floats
    gaps: Ints  # frames since it was seen
    ages: Ints  # its steps that were seen, up to two; the others are its neighbours'
    steps: Floats  # (n, 2, d): the last, and the one before
    unrest: Floats  # (n, 2): its recent squared errors, in units of the usual, and their number
    kinds: Ints
    traits: Floats

    @classmethod
    def born(cls, cloud: Cloud, points: Ints, labels: Ints) -> "Tracks":
        xy, (n, d) = cloud.xy[points], (len(points), cloud.xy.shape[1])
        none, still = np.zeros(n, np.intp), np.zeros((n, 2, d))
        return cls(
            labels, xy, xy.copy(), none, none.copy(), still, np.zeros((n, 2)), cloud.kinds[points], cloud.traits[points]
        )

    def take(self, which: Ints | Mask) -> "Tracks":
        return Tracks._make(column[which] for column in self)

    def joined(self, other: "Tracks") -> "Tracks":
        width = max(self.traits.shape[1], other.traits.shape[1])
        both = (each._replace(traits=widened(each.traits, width)) for each in (self, other))
        return Tracks._make(map(np.concatenate, zip(*both, strict=True)))

    @property
    def cases(self) -> tuple[Ints, Ints]:
        return self.ages, np.minimum(self.gaps, LONGEST_GAP)

    def levels(self, calm: float) -> Floats:
        """How much harder than others each has lately been to predict, as a factor on the variance."""
        return (self.unrest[:, 0] + calm) / (self.unrest[:, 1] + calm)


class Flow(NamedTuple):
    """The steps of the last frame, as a field over the places where they began."""

    sample: Sample
    variation: Variation
    centre: Floats
    radius: float

    def at(self, positions: Floats, k: int) -> Floats:
        return self.sample.predict(self.variation, (positions - self.centre) / self.radius, k)[0]


@dataclass(eq=False)
class Experience:
    """The sums are over past frames, the older ones fading."""

    variation: Variation | None = None  # of what the cues miss
    flow: Flow | None = None
    likeness: Floats = field(default_factory=lambda: np.zeros(0))
    products: Floats = field(default_factory=lambda: np.zeros((4, 4)))  # of the cues and the step
    errors: Floats = field(default_factory=lambda: np.zeros((2, 3, LONGEST_GAP + 1)))  # sum and number, by age and gap
    found: Floats = field(default_factory=lambda: np.zeros((2, 3, LONGEST_GAP + 1)))  # tracks, of so many, likewise
    new: Floats = field(default_factory=lambda: np.zeros(2))  # points, of so many
    misfit: Floats = field(default_factory=lambda: np.zeros(len(CALMS)))  # minus the log likelihood of each

    def fade(self) -> None:
        for sums in self.products, self.errors, self.found, self.new, self.misfit:
            sums *= MEMORY

    @property
    def new_share(self) -> float:
        return float((self.new[0] + PRIOR_STEPS * (1 - FIRST_RATES[0])) / (self.new[1] + PRIOR_STEPS))

    @property
    def calm(self) -> float:
        """Feet differ from hips, but one diffusing bead is like another."""
        return float(CALMS[self.misfit.argmin()])

    def rates(self, tracks: Tracks) -> Floats:
        """The probability that each is in the next frame. A young track may be a false point, and so less likely."""
        found, tried = self.found
        pooled = (found.sum(axis=0) + PRIOR_STEPS * FIRST_RATES) / (tried.sum(axis=0) + PRIOR_STEPS)
        return ((found + PRIOR_STEPS * pooled) / (tried + PRIOR_STEPS))[tracks.cases]

    def doubts(self, tracks: Tracks) -> Floats:
        """The variance of each one's step about its prediction, in units of the noise's."""
        table = (self.errors[0] + PRIOR_STEPS * (1 + np.arange(LONGEST_GAP + 1)) ** GROWTH) / (
            self.errors[1] + PRIOR_STEPS
        )
        table /= np.average(table[:, 0], weights=self.errors[1, :, 0] + 1)
        return table[tracks.cases] * np.maximum((1 + tracks.gaps) / (1 + LONGEST_GAP), 1) ** GROWTH

    def weights(self, products: Floats | float = 0) -> Floats:
        """Of the cues: a regression on past steps and on these ``products``, drawn towards the first guess."""
        total = self.products + products
        normal = total[:-1, :-1] + (PRIOR_STEPS + 1e-9 * np.trace(total)) * np.eye(len(FIRST_WEIGHTS))
        return FIRST_WEIGHTS + np.linalg.solve(normal, total[:-1, -1] - total[:-1, :-1] @ FIRST_WEIGHTS)
