"""The default refinement, for a source of any size: fit a seed on a region around it, then extend it to the whole.

A wrong seed thus costs the same whatever the size of the sets. A small source is a single region.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .._core.inference.hypothesis import DECISIVE, Hypothesis
from .._core.inference.ranking import Ranking
from .._inputs.scene import Scene
from .._support.types import Ints
from .gaussian_process import GaussianProcess
from .parametric import hold_to_model, parametric
from .seeds import NEARLY_RIGID, Refinement, Seeds, Start

MAX_REGION = 250  # Budget: a source of up to so many points is one region
REGION = 150  # Budget: the points of a larger source's region, enough to be decisive and few enough to deform simply
RIGID_SAMPLE = 1500  # Budget: points from all over the source on which a similarity is tried
MAX_WIDENED = 4000  # Budget: points. The basis of one deformation is too coarse for the spacing of many more
WIDENING_GATE = 0.25  # Tolerance, in spacings: as noise, a vaguer prediction would make partners ambiguous
SUBSTANTIAL = 15.0  # Tolerance: the log Bayes factor from which a non-rigid fit is unlikely to be an accident
TIGHT = 0.05  # Tolerance: noise, in spacings, at which each further match adds much to a log Bayes factor
AS_WELL = 0.8  # Tolerance: the share of the region's precision and of its matches that a wider fit must keep
NOISELESS = 0.005  # Tolerance, in spacings: below this, the estimated noise is its floor, which rises with the extent
NEARLY_ALL = 0.98  # Tolerance: the share of the points that counts as all


class Propagation:
    """``null`` gives the log Bayes factor that a hypothesis would have between unrelated sets."""

    def __init__(self, scene: Scene, null: Callable[[Hypothesis], float]) -> None:
        self.scene, self._null = scene, null
        self._is_small = len(scene.source) <= MAX_REGION
        # A region has too few putative matches to fix one transformation of the whole.
        self.has_regions = not self._is_small and not scene.odds.is_listed

    @cached_property
    def whole(self) -> Refinement:
        """Under one transformation of all source points."""
        return parametric(self.scene, np.arange(len(self.scene.source)), deforms=self._is_small)

    def on(self, points: Ints, *, deforms: bool = False) -> Refinement:
        """Under one transformation of these points, or of all if the source is one region."""
        return self.whole if self._is_small else parametric(self.scene, points, deforms=deforms)

    def refine(self, seeds: Seeds, ranking: Ranking | None = None) -> Iterator[Hypothesis]:
        if not self.has_regions:
            return self.whole.refine(seeds, ranking)
        return map(self.extend_if_promising, self._around_seeds.refine(self._trimmed(seeds), ranking))

    def extend_if_promising(self, found: Hypothesis) -> Hypothesis:
        """The hypothesis on the whole source, if the region's suggests that there is one; else the region's.

        Under heavy noise a region may be too small to tell, so one that is not far behind the null model is widened
        first. A similarity has few ways to fit by accident and is cheap to extend, so it needs less.
        """
        if len(found.points) == len(self.scene.source) or found.n_matches < 3 or found.log_bayes_factor < -SUBSTANTIAL:
            return found
        margin = found.log_bayes_factor - self._null(found)
        if not found.nonrigidity and (found.relative_noise < TIGHT or margin > 0):
            return self._extend(found) or found
        is_in_doubt = margin > -SUBSTANTIAL and found.log_bayes_factor < DECISIVE and not self._is_substantial(found)
        if is_in_doubt and self.scene.settings.model.deforms_freely:
            found = self._widened(found)
        return (self._extend(found) or found) if self._is_substantial(found) else found

    def _is_substantial(self, found: Hypothesis) -> bool:
        return found.log_bayes_factor > max(SUBSTANTIAL, self._null(found))

    @cached_property
    def _around_seeds(self) -> Refinement:
        return parametric(self.scene, REGION, deforms=True)

    def _trimmed(self, seeds: Seeds) -> Seeds:
        """Of each seed that is larger than a region, half a region's matches around its middle one."""
        if seeds.sources.shape[1] <= REGION:
            return seeds
        xy = self.scene.source.xy[seeds.sources]
        squares = np.square(xy - xy[:, [xy.shape[1] // 2]]).sum(axis=2)
        near = np.sort(np.argsort(squares)[:, : REGION // 2])
        return seeds._replace(
            sources=np.take_along_axis(seeds.sources, near, 1), targets=np.take_along_axis(seeds.targets, near, 1)
        )

    def _extend(self, found: Hypothesis) -> Hypothesis | None:
        """By the model's own fit; by one transformation if that serves; or else by a Gaussian process.

        A result with no matches stands too: a region whose transformation fails on the whole was an accident.
        """
        scene, model = self.scene, self.scene.settings.model
        if model.own_parameters:
            return hold_to_model(scene, found, np.arange(len(scene.source)))
        if model.deforms_freely:
            if found.nonrigidity < NEARLY_RIGID and (similarity := self._similarity_of_sample(found)):
                found = similarity
            elif found.nonrigidity or found.log_bayes_factor > SUBSTANTIAL:
                return self._extend_deformation(found)
        wider = next(self.whole.refine(seeds_from(found)), None)
        if wider is None or wider.n_matches < 3:
            return wider
        # The points beyond the target's border do not speak against it, so fit again without them.
        is_inside = np.zeros(len(wider.points), bool)
        is_inside[wider.matches.sources] = True
        is_inside[~is_inside] = scene.target.covers(wider.predicted[~is_inside], scene.settings.n_threads)
        if is_inside.mean() >= NEARLY_ALL:
            return wider
        return next(parametric(scene, np.flatnonzero(is_inside)).refine(seeds_from(wider)), None)

    def _extend_deformation(self, found: Hypothesis) -> Hypothesis | None:
        """The best of the local model from the region, of one wider deformation, and of the local model from that.

        One deformation averages more noise away, and crosses gaps. The local model follows finer motion.
        """
        local = GaussianProcess(self.scene)
        fits = list(local.refine(seeds_from(found)))
        if len(self.scene.source) <= MAX_WIDENED and (wider := self._widened(found)) is not found:
            fits += [wider] if len(wider.points) == len(self.scene.source) else local.refine(seeds_from(wider))
        return max(fits, key=lambda fit: fit.log_bayes_factor, default=None)

    def _widened(self, found: Hypothesis) -> Hypothesis:
        """Fit one deformation to twice as many points each time, while it stays as precise and gains matches.

        A hypothesis that may still be an accident must gain evidence too.
        """
        source = self.scene.source
        centre, size = source.xy[found.matches.sources].mean(axis=0), len(found.points)
        while size < min(len(source), MAX_WIDENED):
            size, amplitude = min(2 * size, MAX_WIDENED), max(found.nonrigidity, NEARLY_RIGID / 2)
            seeds = Seeds.of(found, Start(found.relative_noise, amplitude, amplitude / 2, gate=WIDENING_GATE))
            points = np.union1d(source.around(centre, size), found.points)
            wider = next(parametric(self.scene, points, deforms=True).refine(seeds), None)
            if wider is None or AS_WELL * wider.noise > found.noise or wider.n_matches < found.n_matches:
                break
            if wider.log_bayes_factor < found.log_bayes_factor and not self._is_substantial(found):
                break
            found = wider
        return found

    def _similarity_of_sample(self, found: Hypothesis) -> Hypothesis | None:
        """A similarity fitted to points from all over the source, if it serves them as well as the region."""
        source, target = self.scene.source, self.scene.target
        points = np.union1d(found.points, np.arange(0, len(source), len(source) // RIGID_SAMPLE + 1))
        wider = next(parametric(self.scene, points).refine(Seeds.of(found, Start(found.relative_noise, 0, 0))), None)
        if wider is None or wider.relative_noise > max(found.relative_noise / AS_WELL, NOISELESS):
            return None
        share = found.n_matches / max(int(target.covers(found.predicted).sum()), 1)
        expected = share * np.count_nonzero(target.covers(wider.predicted))
        return wider if wider.n_matches > AS_WELL * expected > 0 else None


def seeds_from(found: Hypothesis) -> Seeds:
    """Its matches, to be refined from its own noise and amplitudes."""
    return Seeds.of(found, Start(found.relative_noise, found.nonrigidity, found.nonrigidity))
