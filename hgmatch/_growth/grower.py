"""Grow seeds under the user's model of motion, on a source of any size, and keep what the user allows."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._inputs.scene import Scene
from .._support.types import Ints
from .folds import folded
from .hypothesis import Growth, Hypothesis, Seed, Start
from .local import Local, lands_on_target
from .region import Region

WHOLE_UP_TO = 250  # points; in a larger source a seed grows on a region first, and on the whole only if it thrives
REGION = 150  # points: enough for decisive evidence, few enough for one simple bend
THRIVING = 15.0  # evidence, for a warp that bends; a straight one has few ways to fit by chance
TIGHT = 0.05  # noise, in spacings, at which each further match adds much to that
STIFF = 0.05  # a warp that bends less than this has not lost its way, so the points that it leaves have no partner
MAY_FLIP = 0.1  # and one that bends less than this cannot have passed through zero into a mirror image
MAY_FOLD, FOLD_COST = 0.2, 2.0  # from this much a part of it may; the evidence that each match there costs
SAMPLE, AS_WELL = 1500, 0.8  # points on which a similarity is tried; and the share of the region's fit that it needs
NOISELESS = 0.005  # spacings: below this, a growth's estimate is its floor, which rises with its extent
NEARLY_ALL = 0.98


class Grower:
    def __init__(self, scene: Scene, by_chance: Callable[[Hypothesis], float]) -> None:
        self.scene, self._by_chance = scene, by_chance
        self.is_small = len(scene.source) <= WHOLE_UP_TO

    @cached_property
    def whole(self) -> Region:
        return Region(self.scene, np.arange(len(self.scene.source)))

    def region(self, sources: Ints) -> Region:
        """Where a seed at these points grows first."""
        if self.is_small:
            return self.whole
        source = self.scene.source
        return Region(self.scene, np.union1d(source.around(source.xy[sources].mean(axis=0), REGION), sources))

    def grow(self, seed: Seed, region: Region | None = None) -> Hypothesis | None:
        """On a region, and from there on the whole."""
        if region is None and len(seed.points) > REGION and not self.is_small:
            xy = self.scene.source.xy[seed.points]
            near = np.sort(np.argsort(np.square(xy - xy[len(xy) // 2]).sum(axis=1))[: REGION // 2])
            seed = Seed(seed.points[near], seed.goals[near], seed.start)
        region = region or self.region(seed.points)
        found, is_partial = self.grow_on(region, seed), len(region.points) < len(self.scene.source)
        if found and is_partial and found.evidence > (THRIVING if found.flex else -THRIVING):
            is_telling = found.evidence > self._by_chance(found) or (not found.flex and found.relative_noise < TIGHT)
            return self.extend(found) if is_telling else found
        return found

    def extend(self, found: Hypothesis) -> Hypothesis:
        """From a region to the whole source, if that leads anywhere."""
        return self._allowed(self._extend(found)) or found

    def grow_on(self, region: Growth, seed: Seed) -> Hypothesis | None:
        return self._allowed(region.grow(seed))

    def regrow(self, like: Hypothesis, sources: Ints, targets: Ints, least_flex: float = 0.0) -> Hypothesis | None:
        """Grow some matches with the noise and the suppleness of another hypothesis."""
        flex = max(like.flex, STIFF if like.flex else least_flex)
        seed = Seed(sources, self.scene.target.xy[targets], Start(like.relative_noise, flex, flex))
        return self.grow(seed) if len(sources) >= 3 else None

    def grow_locally(self, like: Hypothesis, sources: Ints, targets: Ints) -> Hypothesis | None:
        seed = Seed(sources, self.scene.target.xy[targets], self._seed_from(like).start)
        return self._allowed(Local(self.scene).grow(seed))

    def _extend(self, found: Hypothesis) -> Hypothesis | None:
        seed, scene = self._seed_from(found), self.scene
        if len(seed.points) < 3:
            return None
        if scene.settings.model.own_parameters:
            return self.whole.hold_to_model(found)
        if not scene.settings.model.bends_freely:
            seed = seed._replace(start=seed.start._replace(bend=0))
        elif found.flex < STIFF and (straight := self._straight_on_sample(found)):
            seed = self._seed_from(straight)
        elif found.flex or found.evidence > THRIVING:
            return Local(scene).grow(seed)
        wider = self.whole.grow(seed)
        if wider and len(wider.sure.sources) >= 3:  # the points beyond the target's border do not speak against it
            is_inside = np.zeros(len(wider.points), bool)
            is_inside[wider.sure.sources] = True
            alone = np.flatnonzero(~is_inside)
            is_inside[alone[lands_on_target(scene, wider.expected[alone])]] = True
            if is_inside.mean() < NEARLY_ALL:
                return Region(scene, np.flatnonzero(is_inside)).grow(self._seed_from(wider))
        return wider

    def _straight_on_sample(self, found: Hypothesis) -> Hypothesis | None:
        """A similarity grown on points from all over the source, if it serves them as well as the region."""
        everywhere = np.arange(0, len(self.scene.source), len(self.scene.source) // SAMPLE + 1)
        seed = self._seed_from(found)._replace(start=Start(found.relative_noise, 0, 0))
        wider = Region(self.scene, np.union1d(found.points, everywhere)).grow(seed)
        if wider is None or wider.relative_noise > max(found.relative_noise / AS_WELL, NOISELESS):
            return None
        inside = len(lands_on_target(self.scene, wider.expected))
        share = len(found.sure.sources) / max(len(lands_on_target(self.scene, found.expected)), 1)
        return wider if len(wider.sure.sources) > AS_WELL * share * inside > 0 else None

    def _seed_from(self, found: Hypothesis) -> Seed:
        start = Start(found.relative_noise, found.flex, found.flex)
        return Seed(found.sure.sources, self.scene.target.xy[found.sure.targets], start)

    def _allowed(self, found: Hypothesis | None) -> Hypothesis | None:
        scene = self.scene
        if found is None or not scene.allows(found.turn) or not scene.keeps_size(*found.sure[:2]):
            return None
        if found.flex and len(scene.source) == 3:  # any three points fit a stretch
            found = replace(found, evidence=min(found.evidence, 0))
        if found.flex < MAY_FLIP:
            return found
        if not scene.keeps_handedness(*found.sure[:2]):
            return None
        if found.flex > MAY_FOLD and found.evidence > 0 and scene.source.xy.shape[1] == scene.dims <= 3:
            return replace(found, evidence=found.evidence - FOLD_COST * folded(scene, found))
        return found
