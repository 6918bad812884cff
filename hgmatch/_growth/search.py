"""Collect hypotheses until one is decisive or the ideas run out."""

from bisect import insort
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from .._candidates.triangles import TriangleIndex
from .._inputs.scene import Scene
from .._support.types import Ints
from .._verdict.weighing import level_ties
from .hypothesis import Arena, Hypothesis, Seed, Start
from .proposals import Proposal
from .seeds import FROM_OUTLINE, FROM_SOLVER, core_matches, lookalike_seeds, outline_goals, solver_seeds

ONE_ARENA_UP_TO = 600  # points; a larger source is tried on a region around each patch, and then grown by tiles
REGION = 150  # points: enough for decisive evidence, few enough for one simple bend
SEEDS_PER_SOLVE, SEEDS_PER_REGION = 6, 2  # a region's best seeds stand or fall together
MAX_SEEDS_SEEN = 30  # later ones are mostly pieces of earlier ones
# A seed does not tell its noise. A loose start loses an exact seed among crowded targets, so it is also tried at a
# third and a tenth of that.
TIGHTER = FROM_SOLVER.noise / 3, FROM_SOLVER.noise / 10
KNOWN = 0.7  # a seed with this share of its matches in one hypothesis would only find that again
N_RESTARTS = 3  # after each solve: enough for the two best hypotheses and one that they lead to
LOOSEN = 1.5  # the factor on the noise for a restart from the core
PROGRESS = 2.0  # a restart that gains less evidence than this is not restarted in turn
N_CLOSED = 3  # hypotheses that try to match every point
CLOSED = Start(noise=0.6, affine=0.15, bend=0.12, horizon=np.inf, closed=True)
N_RIVALS = 10  # more than the turns of a square grid, so that shifted copies are among them
EXACT = 0.03  # in spacings: a seed that fits a similarity so well is first grown as one

DECISIVE = 30.0  # log odds that chance and a flexible warp do not reach
CREDIBLE = -5.0  # below this, no match gets a confidence of one half
# With this much noise, in spacings, any two sets of like outline fit. The points on the rim, where the density is
# underrated, then earn this much evidence per root of the number of points.
OUTLINE_ONLY, RIM_CREDIT = 0.45, 1.8
COMPLETE = 0.98  # of the points: nothing can do much better
STIFF = 0.05  # a warp that bends less than this has not lost its way, so the points that it leaves have no partner
CRISP = 0.15  # noise in spacings, below which a hypothesis cannot have slipped by a point


class Search:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.hypotheses: list[Hypothesis] = []  # the best first
        self.whole = len(scene.source) <= ONE_ARENA_UP_TO
        self._credits: dict[Hypothesis, float] = {}
        self._refuted = False
        self._restarted: set[Hypothesis] = set()

    @cached_property
    def arena(self) -> Arena:
        """The whole source, until `verify` chooses a region of a large one."""
        return Arena(self.scene, np.arange(len(self.scene.source)))

    @property
    def unrelated(self) -> float:
        """The evidence that the best hypothesis would have anyway."""
        best = self.hypotheses[0]
        if self._refuted:
            return np.inf
        if best not in self._credits:
            rim = RIM_CREDIT * np.sqrt(best.links.weights.sum()) * min(best.relative_noise / OUTLINE_ONLY, 1) ** 2
            self._credits[best] = rim + self.scene.outline_credit(best.sure.targets, best.noise)
        return self._credits[best]

    @property
    def decided(self) -> bool:
        if not self.hypotheses or (best := self.hypotheses[0]).evidence < DECISIVE:
            return False
        if best.evidence - self.unrelated < DECISIVE:
            return False
        return not self.whole or (best.relative_noise < CRISP and (self._complete(best) or best.flex < STIFF))

    def verify(self, proposal: Proposal) -> None:
        """Grow the solver's best groups of matches."""
        if not self.whole:
            source = self.scene.source
            region = source.around(source.xy[proposal.patch].mean(axis=0), REGION)
            self.arena = Arena(self.scene, np.union1d(region, proposal.patch))
        budget = SEEDS_PER_SOLVE if self.whole else SEEDS_PER_REGION
        for sources, targets in _fresh(solver_seeds(self.scene, proposal), self.hypotheses, budget):
            self._try_stiff(sources, targets, EXACT)
            if not (self.decided and self._complete(self.hypotheses[0])):
                self._try(sources, targets, FROM_SOLVER)
            for noise in TIGHTER if self.whole else ():
                if not self.decided:
                    self._try(sources, targets, FROM_SOLVER._replace(noise=noise))
            if self.decided:
                return

    def try_outlines(self) -> None:
        """Let the source, laid over the whole target, compete with the solver's seeds."""
        if self.whole:
            start = FROM_OUTLINE._replace(noise=FROM_OUTLINE.noise / self.arena.spacing)
            for goals in outline_goals(self.scene):
                self._grow(Seed(self.arena.points, goals, start))

    def restart(self) -> None:
        """Loosen the best hypotheses and let them settle again: one that tightened too early has stopped growing."""
        for _ in range(N_RESTARTS if self.whole else 0):
            fresh = [found for found in self.hypotheses[:2] if found not in self._restarted]
            if not fresh or self.decided:
                return
            found = fresh[0]
            self._restarted.add(found)
            if len(found.sure.sources) >= 3:
                start = FROM_SOLVER._replace(noise=min(FROM_SOLVER.noise, LOOSEN * found.relative_noise))
                for (sources, targets), how in (core_matches(self.scene, found), start), (found.sure[:2], FROM_SOLVER):
                    again = self._try(sources, targets, how)
                    if again and again.evidence < found.evidence + PROGRESS:
                        self._restarted.add(again)

    def close(self) -> None:
        """Let the best hypothesis try to match every point: heavy noise is easily taken for missing partners."""
        for found in self.hypotheses[: N_CLOSED if self.whole and self.scene.is_even else 0]:
            if found.relative_noise > CRISP and not self._complete(found):
                self._grow(Seed(found.points, found.expected, CLOSED))

    @property
    def may_be_a_shadow(self) -> bool:
        """Whether the best hypothesis may be part of a forbidden one: a band of a mirror image fits unmirrored."""
        if not self.hypotheses:
            return False
        best = self.hypotheses[0]
        return best.evidence > CREDIBLE and not (self.decided and (self._complete(best) or not best.flex))

    def yield_to(self, other: "Search") -> None:
        """Lose all confidence if a search under forbidden terms has done far better."""
        self._refuted |= other.decided and other.hypotheses[0].evidence > self.hypotheses[0].evidence + DECISIVE

    def stiffen(self) -> None:
        """Let a plain similarity compete with the best hypothesis: where it suffices, it leaves less to chance."""
        if (best := self._best_here) and best.flex and len(best.sure.sources) >= 3:
            self._try_stiff(best.sure.sources, best.sure.targets, FROM_SOLVER.noise)

    def seek_rivals(self, index: TriangleIndex) -> None:
        """Look for other answers that are as good as a crisp one, so that the confidences can show them."""
        if (best := self._best_here) and best.relative_noise < CRISP:
            start, seen = Start(best.relative_noise, best.flex, best.flex), [best]
            for sources, targets in _fresh(lookalike_seeds(self.scene, index, best), seen, N_RIVALS):
                if found := self._try(sources, targets, start):
                    seen.append(found)
            if len(seen) > 1:  # under a slant, a turned copy of the whole may have no look-alike that leads to it
                self.try_outlines()
            self.hypotheses = level_ties(self.hypotheses, self.scene.target)

    @property
    def _best_here(self) -> Hypothesis | None:
        """The best hypothesis, unless the search has moved on to another region."""
        return self.hypotheses[0] if self.hypotheses and self.hypotheses[0].points is self.arena.points else None

    def _complete(self, found: Hypothesis) -> bool:
        return len(found.sure.sources) >= COMPLETE * min(len(found.points), len(self.scene.target))

    def _try_stiff(self, sources: Ints, targets: Ints, limit: float) -> None:
        misfit = self.arena.misfit(sources, self.scene.target.xy[targets])
        if misfit < limit:
            self._try(sources, targets, Start(2 * misfit, affine=0, bend=0))

    def _try(self, sources: Ints, targets: Ints, start: Start) -> Hypothesis | None:
        return self._grow(Seed(sources, self.scene.target.xy[targets], start))

    def _grow(self, seed: Seed) -> Hypothesis | None:
        found = self.arena.grow(seed)
        if found is None or not self.scene.allows(found.turn):
            return None
        if not (self.scene.keeps_size(*found.sure[:2]) and self.scene.keeps_handedness(*found.sure[:2])):
            return None
        self._add(found)
        return found

    def _add(self, found: Hypothesis) -> None:
        insort(self.hypotheses, found, key=lambda hypothesis: -hypothesis.evidence)


def _fresh(groups: Iterable[tuple[Ints, Ints]], seen: list[Hypothesis], count: int) -> Iterator[tuple[Ints, Ints]]:
    """The first groups of matches that would not just lead to a hypothesis in ``seen``, which may grow meanwhile."""

    def is_fresh(group: tuple[Ints, Ints]) -> bool:
        pairs = set(zip(group[0].tolist(), group[1].tolist(), strict=True))
        return all(len(found.partners.items() & pairs) <= KNOWN * len(pairs) for found in seen)

    return islice(filter(is_fresh, islice(groups, MAX_SEEDS_SEEN)), count)
