"""The objects that several sets have shown, and the parameters that say how one more set may differ from them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inputs.pair import ANY
from ..._inputs.points import Points
from ..._support.types import Floats, Ints, Mask
from ..clouds import Cloud
from ..links import LEAST_MATCHES
from ..poses import Footprint
from .arrays import radius_of
from .deformation import Kernel

POSE_REACH, BEND_REACH = 0.15, 0.5  # Budget: of a set's radius; how far a start may be off, without and with a field
NOISE_REACH = 5.0  # Budget: standard deviations
NEARLY_COMPLETE = 0.7  # Prior: the detection rate from which two objects meet in half of the sets or more
COMMON = 0.2  # Budget: pose searches see only the objects with at least this share of the usual detection rate


class Parameters(NamedTuple):
    """What is learned of a group as a whole. The symbols are those of doc/collections.md."""

    noise: float  # sigma, per coordinate, in the collection's unit
    kernel: Kernel
    mode_weight: float  # rho, of the other sets' shapes in the covariance
    level: float  # the usual lambda, a set's factor on its whole covariance
    rate: float  # how often an object that one set shows is in another that covers its place
    outliers: float  # omega, the share of the points in covered places that are in no other set
    likeness: Floats  # per trait, the correlation between an object's value and its point's
    is_one_view: bool  # whether the sets cover one region, unlike the tiles of a mosaic
    usual_evidence: float  # the median log Bayes factor per match of the members


class Consensus(NamedTuple):
    """m objects in d dimensions. Variances are in units of the noise's."""

    labels: Ints  # ascending
    positions: Floats  # (m, d)
    uncertainty: Floats  # the variance of each position
    spreads: Floats  # each object's own variance from set to set
    ellipses: Floats  # (m, d, d) the shape of that variance, with the trace d
    modes: Floats  # (m, d, k) a square root of the covariance of the sets' shapes
    rates: Floats  # the probability that each object is in a set that covers its place
    kinds: Ints
    traits: Floats
    anchors: Floats  # (m, d) the mean of each object's coordinates as given, from which ``max_shift`` is measured
    footprints: list[Footprint]  # of the sets
    parameters: Parameters

    @property
    def common(self) -> Ints:
        """The rows of the objects that are not rare."""
        lowest = min(COMMON * self.parameters.rate, np.sort(self.rates)[-min(LEAST_MATCHES, len(self.rates))])
        return np.flatnonzero(self.rates >= lowest)

    def as_cloud(self, unit: float, in_given_frame: bool) -> Cloud:
        """The common objects as a set for the pairwise matcher. Its ``rows`` are their rows here."""
        rows = self.common
        xy = self.anchors[rows] if in_given_frame else self.positions[rows]
        return as_points(Cloud(len(rows), rows, Points(xy * unit), xy, self.kinds[rows], self.traits[rows], None))

    @property
    def variances(self) -> Floats:
        """Per coordinate, of each object's point about its prediction at level 1, in the collection's unit."""
        # The modes account for the error of a position only as far as the sets have shown its object.
        unexplained = self.rates + (1 - self.rates) / self.parameters.level
        return self.parameters.noise**2 * (self.spreads + unexplained * self.uncertainty)

    def take(self, rows: Ints | Mask) -> "Consensus":
        """With only these objects."""
        columns = {name: value[rows] for name, value in self._asdict().items() if isinstance(value, np.ndarray)}
        return self._replace(**columns)  # type: ignore[arg-type]

    def covers(self, xy: Floats) -> Mask:
        """Which places some set has covered, so that a point there should be a known object."""
        covered = np.full(len(xy), self.parameters.is_one_view)
        for footprint in self.footprints:
            if covered.all():
                break
            covered |= footprint.covers(xy)
        return covered


def surroundings(moved: Floats, parameters: Parameters) -> Footprint:
    """Where the objects of a set lie, if a start has put its points at ``moved``."""
    reach = POSE_REACH if parameters.kernel.is_zero else BEND_REACH
    return Footprint.of(moved, reach * radius_of(moved) + NOISE_REACH * parameters.noise)


def as_points(cloud: Cloud) -> Cloud:
    """With coordinates, kinds and traits alone, so that the pairwise matcher can compare it with a consensus."""
    kinds = None if (cloud.kinds == ANY).all() else [None if kind == ANY else kind for kind in cloud.kinds.tolist()]
    traits = np.nan_to_num(cloud.traits)
    points = Points(
        cloud.points.coordinates[:, : cloud.xy.shape[1]],
        labels=kinds,
        brightness=traits[:, 0] if traits[:, :1].any() else None,
        features=traits[:, 1:] if traits[:, 1:].any() else None,
    )
    return replace(cloud, points=points)
