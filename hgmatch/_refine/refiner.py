"""Grow seeds under the user's model of motion, on a source of any size."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._core.inference.ranking import Ranking
from .._core.refine.propagation import Queue
from .._inputs.scene import Scene
from .._support.types import Ints
from .gaussian_process import Local, lands_on_target
from .hypothesis import Hypothesis, Seed, Start
from .parametric import OneMap, hold_to_model

WHOLE_UP_TO = 250  # points; in a larger source a seed grows on a region first, and on the whole only if it thrives
REGION = 150  # points: enough for decisive evidence, few enough for one simple bend
THRIVING = 15.0  # evidence, for a warp that bends; a straight one has few ways to fit by chance
TIGHT = 0.05  # noise, in spacings, at which each further match adds much to that
STIFF = 0.05  # a warp that bends less than this has not lost its way, so the points that it leaves have no partner
SAMPLE, AS_WELL = 1500, 0.8  # points on which a similarity is tried; and the share of the region's fit that it needs
NOISELESS = 0.005  # spacings: below this, a growth's estimate is its floor, which rises with its extent
NEARLY_ALL = 0.98


class Grower:
    def __init__(self, scene: Scene, by_chance: Callable[[Hypothesis], float]) -> None:
        self.scene, self._by_chance = scene, by_chance
        self.is_small = len(scene.source) <= WHOLE_UP_TO
        # A region has too few listed matches to fix one map of the whole.
        self.is_regional = not self.is_small and not scene.odds.is_listed

    @cached_property
    def whole(self) -> OneMap:
        return OneMap(self.scene, np.arange(len(self.scene.source)), bends=self.is_small)

    @cached_property
    def _first(self) -> OneMap:
        return OneMap(self.scene, REGION, bends=True) if self.is_regional else self.whole

    def on(self, points: Ints, *, bends: bool) -> OneMap:
        """On these points, or on all of a small source."""
        return self.whole if self.is_small else OneMap(self.scene, points, bends=bends)

    def grow_until(self, queue: Queue, ranking: Ranking, bar: float) -> Hypothesis | None:
        """As `OneMap.grow_until`: on a region, and from there on the whole."""
        found = self._first.grow_until(queue, ranking, min(bar, -THRIVING) if self.is_regional else bar)
        return self.extend_if_thriving(found)

    def grow(self, seed: Seed) -> Hypothesis | None:
        if len(seed.points) > REGION and self.is_regional:
            xy = self.scene.source.xy[seed.points]
            near = np.sort(np.argsort(np.square(xy - xy[len(xy) // 2]).sum(axis=1))[: REGION // 2])
            seed = Seed(seed.points[near], seed.goals[near], seed.start)
        return self.extend_if_thriving(self._first.grow(seed))

    def extend_if_thriving(self, found: Hypothesis | None) -> Hypothesis | None:
        if (
            found
            and not self.is_small
            and len(found.points) < len(self.scene.source)
            and found.log_bayes_factor > (THRIVING if found.nonrigidity else -THRIVING)
        ):
            is_telling = found.log_bayes_factor > self._by_chance(found) or (
                not found.nonrigidity and found.relative_noise < TIGHT
            )
            return self.extend(found) if is_telling else found
        return found

    def extend(self, found: Hypothesis) -> Hypothesis:
        """From a region to the whole source, if that leads anywhere."""
        return self._extend(found) or found

    def regrow(self, like: Hypothesis, least_flex: float = 0.0) -> Hypothesis | None:
        """Grow a hypothesis' sure matches again."""
        return self.grow(self._seed_from(like)._replace(start=as_in(like, least_flex))) if like.n_sure >= 3 else None

    def grow_locally(self, like: Hypothesis, sources: Ints, targets: Ints) -> Hypothesis | None:
        return Local(self.scene).grow(Seed(sources, self.scene.target.xy[targets], self._seed_from(like).start))

    def _extend(self, found: Hypothesis) -> Hypothesis | None:
        seed, scene = self._seed_from(found), self.scene
        if len(seed.points) < 3:
            return None
        if scene.settings.model.own_parameters:
            return hold_to_model(scene, found, np.arange(len(scene.source)))
        if scene.settings.model.deforms_freely:
            if found.nonrigidity < STIFF and (straight := self._straight_on_sample(found)):
                seed = self._seed_from(straight)
            elif found.nonrigidity or found.log_bayes_factor > THRIVING:
                return Local(scene).grow(seed)
        wider = self.whole.grow(seed)
        if wider and wider.n_sure >= 3:  # the points beyond the target's border do not speak against it
            is_inside = np.zeros(len(wider.points), bool)
            is_inside[wider.sure.sources] = True
            alone = np.flatnonzero(~is_inside)
            is_inside[alone[lands_on_target(scene, wider.expected[alone])]] = True
            if is_inside.mean() < NEARLY_ALL:
                return OneMap(scene, np.flatnonzero(is_inside)).grow(self._seed_from(wider))
        return wider

    def _straight_on_sample(self, found: Hypothesis) -> Hypothesis | None:
        """A similarity grown on points from all over the source, if it serves them as well as the region."""
        everywhere = np.arange(0, len(self.scene.source), len(self.scene.source) // SAMPLE + 1)
        seed = self._seed_from(found)._replace(start=Start(found.relative_noise, 0, 0))
        wider = OneMap(self.scene, np.union1d(found.points, everywhere)).grow(seed)
        if wider is None or wider.relative_noise > max(found.relative_noise / AS_WELL, NOISELESS):
            return None
        inside = len(lands_on_target(self.scene, wider.expected))
        share = found.n_sure / max(len(lands_on_target(self.scene, found.expected)), 1)
        return wider if wider.n_sure > AS_WELL * share * inside > 0 else None

    def _seed_from(self, found: Hypothesis) -> Seed:
        start = Start(found.relative_noise, found.nonrigidity, found.nonrigidity)
        return Seed(found.sure.sources, self.scene.target.xy[found.sure.targets], start)


def as_in(found: Hypothesis, least_flex: float = 0.0) -> Start:
    """With the noise and the suppleness of a hypothesis."""
    flex = max(found.nonrigidity, STIFF if found.nonrigidity else least_flex)
    return Start(found.relative_noise, flex, flex)
