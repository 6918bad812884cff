"""Growth under one map for all points: those of a small source, or of a region of a large one."""

from math import inf

import numpy as np

from .._core.alignment import TYPICAL_BEND
from .._core.growing import Queue, Region
from .._core.ranking import Ranking
from .._core.rules import admitted
from .._inputs.point_set import standardise
from .._inputs.scene import Scene
from .._models.model import Matches
from .._support.types import Floats, Ints
from .hypothesis import Hypothesis, Seed, Seeds, Start

REFITS = 3  # of a model with a fit of its own, while they gain matches
IN_VIEW = 10.0  # radii of the target: a point that such a fit sends further is left out


class OneMap:
    """On these ascending source ``points`` or, given a number, on so many around each seed."""

    def __init__(self, scene: Scene, points: Ints | int, *, bends: bool = False) -> None:
        self.scene, self._region = scene, Region(scene.geometry, points, bends and scene.settings.model.bends)

    def grow(self, seed: Seed) -> Hypothesis | None:
        return self.grow_until(_queue(seed), None, -inf)

    def grow_until(self, queue: Queue, ranking: Ranking | None, bar: float) -> Hypothesis | None:
        """Enter what the seeds lead to in the ranking, but stop and return one with more evidence than ``bar``."""
        if not self.scene.settings.model.own_parameters:
            return self._region.grow(queue, ranking, bar)
        while found := self._region.grow(queue, ranking, -inf):
            if held := hold_to_model(self.scene, found, found.points) if found.flex else found:
                return held
        return None


def hold_to_model(scene: Scene, found: Hypothesis, points: Ints) -> Hypothesis | None:
    """Move the points by the model's own fit to a hypothesis' matches, and match them there."""
    model, held = scene.settings.model, None
    for _ in range(REFITS):
        sources, targets, _ = (held or found).sure
        if len(sources) <= model.min_matches(scene.source.xy.shape[1]):
            break
        moved = _moved(scene, sources, targets, points)
        seen = points[(np.abs(moved[points]) < IN_VIEW).all(axis=1) | np.isin(points, sources)]
        seed = Seed(sources, scene.target.xy[targets], Start((held or found).relative_noise, 0, 0))
        if (again := Region(scene.geometry, seen, False, moved).grow(_queue(seed), None, -inf)) is None:
            break
        # Each of the model's own parameters was fitted to within the noise, from anywhere in its range.
        precision = again.relative_noise * scene.source.relative_spacing(points) / np.sqrt(len(sources))
        again.evidence -= model.own_parameters * np.log1p(TYPICAL_BEND / precision)
        again.turn[:], again.flex, held = found.turn, found.flex, again
        if held.n_sure <= len(sources):
            break
    return admitted(scene.geometry, held)


def _moved(scene: Scene, sources: Ints, targets: Ints, points: Ints) -> Floats:
    """The source, with these ``points`` where the model's fit to some matches puts them."""
    (own, origin, unit), (partners, image, scale) = map(
        standardise, (scene.source.xy[sources], scene.target.xy[targets])
    )
    fitted = scene.settings.model.fit(Matches(own, partners, scene.settings.allow_reflection, unit / scale))
    moved = np.zeros(scene.source.xy.shape)
    moved[points] = fitted((scene.source.xy[points] - origin) / unit) * scale + image
    return moved


def _queue(seed: Seed) -> Queue:
    return Seeds.at(seed.points, seed.goals[None]).queue(seed.start)
