"""Objects as several sets have shown them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inputs.pair import ANY
from ..._inputs.points import Points
from ..._support.types import Floats, Ints, Mask
from ..clouds import Cloud
from ..field import Variation
from ..links import LEAST_MATCHES
from ..pairing import Expected
from ..poses import Footprint
from .modes import Shape

FULL = 0.7  # the rate from which two objects meet in half of the sets or more
COMMON = 0.2  # the engine is shown the objects with at least this share of the usual rate


class Habits(NamedTuple):
    """How the sets of one group differ from their consensus."""

    variation: Variation
    rate: float  # how often an object that one set shows is in another that covers its place
    strays: float  # the share of the points on covered ground that are in no other set
    likeness: Floats
    modes: Floats  # the standard deviation of each one's loadings

    @property
    def is_full(self) -> bool:
        """Whether nearly every set has nearly every object, so that two objects cannot pass for one."""
        return self.rate > FULL


class Atlas(NamedTuple):
    labels: Ints  # ascending
    shape: Shape
    spreads: Floats  # each object's variance from set to set, in units of the noise's
    expected: Expected
    ground: list[Footprint]
    habits: Habits

    @property
    def positions(self) -> Floats:
        return self.shape.terms[:, 0]

    def as_cloud(self, unit: float) -> tuple[Cloud, Ints]:
        """The common objects as a set for the pairwise engine, and their labels."""
        known = self.expected
        rows = np.flatnonzero(known.rates >= min(COMMON * self.habits.rate, np.sort(known.rates)[-LEAST_MATCHES]))
        xy = (self.positions if known.reach is None else known.anchors)[rows]
        kinds, traits = known.kinds[rows], known.traits[rows]
        return as_points(Cloud(len(rows), rows, Points(xy * unit), xy, kinds, traits, None)), self.labels[rows]

    def without_rare(self) -> "Atlas":
        """With those objects all but hidden that are found half as often as usual, or less."""
        rates = self.expected.rates
        return self._replace(
            expected=self.expected._replace(rates=np.where(rates > self.habits.rate / 2, rates, 1e-12))
        )

    def covers(self, xy: Floats) -> Mask:
        covered = np.zeros(len(xy), bool)
        for footprint in self.ground:
            covered |= footprint.covers(xy)
            if covered.all():
                break
        return covered


def as_points(cloud: Cloud) -> Cloud:
    """With coordinates, kinds and traits alone, so that the engine can compare it with a consensus."""
    kinds = None if (cloud.kinds == ANY).all() else [None if kind == ANY else kind for kind in cloud.kinds.tolist()]
    traits = np.nan_to_num(cloud.traits)
    points = Points(
        cloud.points.coordinates[:, : cloud.xy.shape[1]],
        labels=kinds,
        brightness=traits[:, 0] if traits[:, :1].any() else None,
        features=traits[:, 1:] if traits[:, 1:].any() else None,
    )
    return replace(cloud, points=points)
