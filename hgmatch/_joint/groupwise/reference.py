"""The largest group's atlas, kept to label new sets."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._inputs.settings import Settings
from ..._inputs.sky import Plane
from ..._support.types import Ints
from ..clouds import Cloud, Reader
from ..field import Variation
from ..links import Task, find_link
from ..pairing import Expected
from ..poses import Footprint
from .atlas import Atlas, Habits, as_points
from .modes import Shape
from .placing import place


class Reference(NamedTuple):
    atlas: Atlas
    names: Ints  # the user's label for each of its objects, or -1
    reader: Reader

    def label(self, cloud: Cloud, settings: Settings) -> Ints:
        """Per row of the user's."""
        if not len(cloud):
            return np.full(cloud.size, -1)
        reach = None if settings.max_shift is None else np.full(len(self.names), settings.max_shift / self.reader.unit)
        atlas = self.atlas._replace(expected=self.atlas.expected._replace(reach=reach))
        target, labels = atlas.as_cloud(self.reader.unit)
        link = find_link(Task("X", as_points(cloud), target), replace(settings, n_coords=None))
        placing = link and place(atlas, cloud, link.matches[:, 0], labels[link.matches[:, 1]], settings)
        if not (link and link.is_believed and placing and placing.evidence > 0):
            return np.full(cloud.size, -1)
        kept = (placing.labels >= 0) & (placing.probability >= settings.min_confidence)
        return cloud.by_row(np.where(kept, self.names[np.searchsorted(self.atlas.labels, placing.labels)], -1), -1)

    def to_plain(self) -> dict[str, Any]:
        """Dictionaries, lists and arrays, so that a stored matcher names no private class."""
        atlas, reader = self.atlas, self.reader
        return atlas._asdict() | {
            "shape": atlas.shape._asdict(),
            "expected": atlas.expected._asdict(),
            "ground": [footprint._asdict() for footprint in atlas.ground],
            "habits": atlas.habits._asdict() | {"variation": atlas.habits.variation._asdict()},
            "names": self.names,
            "reader": vars(reader) | {"plane": reader.plane and tuple(reader.plane)},
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Reference":
        habits = Habits(**plain["habits"] | {"variation": Variation(**plain["habits"]["variation"])})
        ground = [Footprint(**each) for each in plain["ground"]]
        shape, expected, plane = Shape(**plain["shape"]), Expected(**plain["expected"]), plain["reader"]["plane"]
        atlas = Atlas(plain["labels"], shape, plain["spreads"], expected, ground, habits)
        return cls(atlas, plain["names"], Reader(**plain["reader"] | {"plane": plane and Plane(*plane)}))
