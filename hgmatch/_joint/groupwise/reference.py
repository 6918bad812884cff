"""The largest group's consensus, kept to label new sets."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.settings import Settings
from ..._inputs.sky import Plane
from ..._support.types import Floats, Ints
from ..clouds import Cloud, Reader
from ..links import Task, find_link
from ..poses import Footprint
from .arrays import radius_of
from .consensus import Consensus, Parameters, as_points, surroundings
from .deformation import Kernel
from .hypotheses import Choice, choose
from .procrustes_starts import procrustes_starts
from .starts import link_start, shift_starts


class Reference(NamedTuple):
    consensus: Consensus
    names: Ints  # the user's label for each of its objects, or -1
    reader: Reader

    def label(self, cloud: Cloud, settings: Settings) -> Ints:
        """The user's label, or -1, of each of the user's rows."""
        choice = self._place(cloud, settings) if len(cloud) else None
        if choice is None:
            return np.full(cloud.size, -1)
        placing = choice.placing
        kept = (placing.labels >= 0) & (placing.probability >= settings.min_confidence)
        return cloud.by_row(np.where(kept, self.names[np.searchsorted(self.consensus.labels, placing.labels)], -1), -1)

    def _place(self, cloud: Cloud, settings: Settings) -> Choice | None:
        """The set's best placing, if it belongs. The pairwise matcher is asked unless the other starts are enough."""
        consensus, parameters = self.consensus, self.consensus.parameters
        reach = None if settings.max_shift is None else settings.max_shift / self.reader.unit

        def consensus_near(moved: Floats) -> Consensus | None:
            near = consensus
            if not parameters.is_one_view:
                near = consensus.take(surroundings(moved, parameters).covers(consensus.positions))
            return near if len(near.labels) else None

        starts = [] if reach is None else list(shift_starts(consensus, cloud, reach))
        if parameters.is_one_view:
            starts += procrustes_starts(consensus, cloud, settings)
        choice = choose(cloud, starts, consensus_near, parameters, settings, reach)
        if choice and choice.is_typical(parameters):
            return choice
        target = consensus.as_cloud(self.reader.unit, in_given_frame=reach is not None)
        if link := find_link(Task("X", as_points(cloud), target), replace(settings, n_coords=None)):
            starts.insert(0, link_start(consensus, target, link))
            choice = choose(cloud, starts, consensus_near, parameters, settings, reach)
        return choice if choice and choice.is_acceptable(parameters, 0.0) else None

    def to_plain(self) -> dict[str, Any]:
        """Dictionaries, lists and arrays, so that a stored matcher names no private class."""
        consensus, reader = self.consensus, self.reader
        parameters = consensus.parameters._asdict() | {"kernel": consensus.parameters.kernel._asdict()}
        footprints = [footprint._asdict() for footprint in consensus.footprints]
        return {
            "consensus": consensus._asdict() | {"footprints": footprints, "parameters": parameters},
            "names": self.names,
            "reader": vars(reader) | {"plane": reader.plane and tuple(reader.plane)},
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Reference":
        """The inverse of `to_plain`, which also takes what earlier releases have stored."""
        fields = plain["consensus"] if "consensus" in plain else _from_atlas(plain)
        parameters = Parameters(**fields["parameters"] | {"kernel": Kernel(**fields["parameters"]["kernel"])})
        footprints = [Footprint(**each) for each in fields["footprints"]]
        consensus = Consensus(**fields | {"footprints": footprints, "parameters": parameters})
        plane = plain["reader"]["plane"]
        return cls(consensus, plain["names"], Reader(**plain["reader"] | {"plane": plane and Plane(*plane)}))


def _from_atlas(atlas: dict[str, Any]) -> dict[str, Any]:
    """The plain consensus of an earlier release's *atlas*.

    That had each object's mean and loadings in one array of ``terms``, and measured places in a set's radii. Its
    field also had a shift, which is now part of the pose.
    """
    terms, expected, habits = atlas["shape"]["terms"], atlas["expected"], atlas["habits"]
    variation, positions, (m, _, d) = habits["variation"], terms[:, 0], terms.shape
    radius = radius_of(positions[Footprint(**atlas["ground"][0]).covers(positions)])
    return {
        "labels": atlas["labels"],
        "positions": positions,
        "uncertainty": np.trace(atlas["shape"]["covariance"], axis1=1, axis2=2),
        "spreads": atlas["spreads"],
        "ellipses": np.tile(np.eye(d), (m, 1, 1)),
        "modes": terms[:, 1:].swapaxes(1, 2),
        "footprints": atlas["ground"],
        "parameters": {
            "noise": variation["noise"],
            "kernel": {
                "slope": variation["slope"] / radius,
                "bend": variation["bend"],
                "length": variation["length"] * radius,
            },
            "mode_weight": 1.0,
            "level": 1.0,
            "rate": habits["rate"],
            "outliers": habits["strays"],
            "likeness": habits["likeness"],
            "is_one_view": False,
            "usual_evidence": 0.0,
        },
    } | {name: expected[name] for name in ("rates", "kinds", "traits", "anchors")}
