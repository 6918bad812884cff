"""Collect hypotheses until the verdict is sure or the ideas run out."""

from bisect import insort
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from .._candidates.odds import learn_traits
from .._candidates.traits import has_traits
from .._growth.hypothesis import Hypothesis, Seed, Start, pair_numbers
from .._growth.local import Local, lands_on_target
from .._growth.region import Region
from .._growth.seeds import FROM_OUTLINE, FROM_SOLVER, Group, core_matches, has_trend, outline_goals, tight_matches
from .._inputs.scene import Scene
from .._support.types import Ints
from .._verdict.chance import by_chance
from .._verdict.knowledge import with_knowledge
from .._verdict.weighing import DECISIVE, lead
from . import rivals
from .plan import ideas
from .proposals import Proposal, propose

WHOLE_UP_TO = 250  # points; in a larger source a seed grows on a region first, and on the whole only if it thrives
REGION = 150  # points: enough for decisive evidence, few enough for one simple bend
PROMISING = DECISIVE / 2  # evidence
SEEDS_PER_SOLVE, SEEDS_PER_REGION = 6, 2  # a region's best seeds stand or fall together
MAX_SEEDS_SEEN = 30  # later ones are mostly pieces of earlier ones
# A seed does not tell its noise. A loose start loses an exact seed among crowded targets, so it is also tried at a
# third and a tenth of that.
TIGHTER = FROM_SOLVER.noise / 3, FROM_SOLVER.noise / 10
FROM_POSE = Start(noise=0.3, affine=0.3, bend=0.05)  # a probe has shown that the warp is nearly straight
FROM_GUESS = Start(noise=0.5, affine=0.1, bend=0.1, horizon=np.inf)
KNOWN = 0.7  # a seed with this share of its matches in one hypothesis would only find that again
N_RESTARTS = 3  # after each solve: enough for the two best hypotheses and one that they lead to
LOOSEN = 1.5  # the factor on the noise for a restart from the core
PROGRESS = 2.0  # a restart that gains less evidence than this is not restarted in turn
N_CLOSED = 3  # hypotheses that try to match every point
CLOSED = Start(noise=0.6, affine=0.15, bend=0.12, horizon=np.inf, closed=True)
EXACT = 0.03  # in spacings: a seed that fits a similarity so well is first grown as one
COMPLETE = 0.98  # of the points: nothing can do much better
STIFF = 0.05  # a warp that bends less than this has not lost its way, so the points that it leaves have no partner
MAX_CHALLENGES = 12  # each takes a leader in a pattern at least one step nearer to the best
N_RELEARNED = 4  # hypotheses that grow again once the weight of the traits is known
LOCAL_FROM = 40  # matches: with fewer, a neighbourhood is the whole set


class Search:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.hypotheses: list[Hypothesis] = []  # the best first
        self.proposals: list[Proposal] = []
        self.is_small = len(scene.source) <= WHOLE_UP_TO
        self._by_chance: dict[Hypothesis, float] = {}
        self._copies = rivals.Copies(scene)
        self._restarted: set[Hypothesis] = set()
        self._challenged: set[Hypothesis] = set()

    def run(self, max_ideas: int | None = None, hint: Group | None = None) -> "Search":
        """With ``max_ideas``, a glance for an answer that is plain."""
        self._start_from_knowledge(hint)
        remaining = islice(ideas(self.scene), max_ideas)
        while not self._is_settled() and (idea := next(remaining, None)):
            self.proposals.append(propose(self.scene, idea))
            self._verify(self.proposals[-1].groups)
            self._restart()
        if max_ideas is None and not self._is_settled():
            self._try_outlines()
            self._restart()
            self._close()
        self._relearn()
        if max_ideas is None or (self.hypotheses and self.hypotheses[0].evidence > PROMISING):
            self._challenge()
        return self

    @cached_property
    def whole(self) -> Region:
        return Region(self.scene, np.arange(len(self.scene.source)))

    @property
    def is_strong(self) -> bool:
        """Whether the leader is so good that other seeds could at most tie with it."""
        if not self.hypotheses or (best := self.hypotheses[0]).evidence < DECISIVE:
            return False
        is_final = not self.is_small or (best.is_crisp and (self.is_complete(best) or best.flex < STIFF))
        return is_final and best.evidence - self.by_chance(best) > DECISIVE

    @property
    def lead(self) -> float:
        return lead(self.hypotheses, self.by_chance(self.hypotheses[0]))

    def by_chance(self, found: Hypothesis) -> float:
        if found not in self._by_chance:
            self._by_chance[found] = by_chance(self.scene, found)
        return self._by_chance[found]

    def is_complete(self, found: Hypothesis) -> bool:
        return len(found.sure.sources) >= COMPLETE * min(len(self.scene.source), len(self.scene.target))

    def _is_settled(self) -> bool:
        """A strong leader meets its rivals. Ties among crisp answers are a pattern, which no search would break."""
        if not self.is_strong:
            return False
        self._challenge()
        return self.is_strong and (self.hypotheses[0].is_crisp or self.lead > DECISIVE)

    # Seeds

    def _start_from_knowledge(self, hint: Group | None) -> None:
        scene = self.scene
        if hint is not None:
            self._verify([hint])
        sources, targets = scene.known
        if len(np.unique(sources)) >= (scene.source.xy.shape[1] if scene.settings.model.turns else 1):
            region = self._region(sources)
            for start in Start(EXACT, 0, 0), FROM_SOLVER._replace(noise=TIGHTER[0]), FROM_SOLVER:
                if not self.is_strong:
                    self._try(region, sources, targets, start)
        if scene.guess is not None and not self.is_strong:
            sample = np.arange(0, len(scene.source), len(scene.source) // REGION + 1)
            if len(inside := sample[lands_on_target(scene, scene.guess[sample])]):
                xy = scene.source.xy[inside]
                region = self._region(inside[[np.argmin(np.square(xy - xy.mean(axis=0)).sum(axis=1))]])
                goals = scene.guess[region.points]
                spacing = region.spacing * np.sqrt(goals.var(axis=0).sum()) * scene.target.unit
                reach = np.inf if scene.settings.max_shift is None else scene.settings.max_shift / max(spacing, 1e-300)
                start = FROM_GUESS._replace(noise=min(FROM_GUESS.noise, reach / 2))
                for each in start, start._replace(affine=0, bend=0), start._replace(noise=start.noise / 5):
                    if not self.is_strong:
                        self._grow(region, Seed(region.points, goals, each))
        self._restart()

    def _verify(self, groups: Iterable[Group]) -> None:
        """Grow the solver's best groups of matches."""
        for group in _fresh(groups, self.hypotheses, SEEDS_PER_SOLVE if self.is_small else SEEDS_PER_REGION):
            region, (sources, targets, is_pose) = self._region(group.sources), group
            misfit = region.misfit(sources, self.scene.target.xy[targets])
            if misfit < (FROM_POSE.noise if is_pose else EXACT):
                self._try(region, sources, targets, Start(misfit * (1.3 if is_pose else 2), affine=0, bend=0))
            if not (self.is_strong and (self.is_complete(self.hypotheses[0]) or not self.is_small)):
                start = FROM_POSE._replace(noise=min(TIGHTER[0], 1.3 * misfit)) if is_pose else FROM_SOLVER
                self._try(region, sources, targets, start)
            for noise in () if is_pose else TIGHTER if self.is_small else TIGHTER[:1]:
                if not self.is_strong:
                    self._try(region, sources, targets, FROM_SOLVER._replace(noise=noise))
            if self.is_strong:
                return

    def _try_outlines(self) -> None:
        """Let the source, laid over the whole target, compete with the solver's seeds."""
        if self.is_small:
            start = FROM_OUTLINE._replace(noise=FROM_OUTLINE.noise / self.whole.spacing)
            for goals in outline_goals(self.scene):
                self._grow(self.whole, Seed(self.whole.points, goals, start))

    def _restart(self) -> None:
        """Loosen the best hypotheses and let them settle again: one that tightened too early has stopped growing."""
        for _ in range(N_RESTARTS if self.is_small else 0):
            fresh = [found for found in self.hypotheses[:2] if found not in self._restarted]
            if not fresh or self.is_strong:
                return
            found = fresh[0]
            self._restarted.add(found)
            if len(found.sure.sources) >= 3:
                start = FROM_SOLVER._replace(noise=min(FROM_SOLVER.noise, LOOSEN * found.relative_noise))
                for (sources, targets), how in (core_matches(self.scene, found), start), (found.sure[:2], FROM_SOLVER):
                    again = self._try(self.whole, sources, targets, how)
                    if again and again.evidence < found.evidence + PROGRESS:
                        self._restarted.add(again)

    def _close(self) -> None:
        """Let the best hypothesis try to match every point: heavy noise is easily taken for missing partners."""
        for found in self.hypotheses[: N_CLOSED if self.is_small and self.scene.is_even else 0]:
            if not (found.is_crisp or self.is_complete(found)):
                self._grow(self.whole, Seed(found.points, found.expected, CLOSED))

    def _relearn(self) -> None:
        """Weigh brightness and features as the leader's matches show, and let the best hypotheses use that."""
        if not has_traits(self.scene.pair.source.points, self.scene.pair.target.points):
            return
        for _ in range(2):
            if not self.hypotheses or self.hypotheses[0].evidence < 0:
                return
            best, self.hypotheses = self.hypotheses[: N_RELEARNED if self.is_small else 1], []
            self.scene = learn_traits(self.scene, *best[0].sure[:2])
            vars(self).pop("whole", None)
            for found in best:
                self._regrow(found, *found.sure[:2])
            self._restart()
            self.hypotheses = self.hypotheses or best

    # Rivals

    def _challenge(self) -> None:
        """Let other versions of the leader, and its copies, compete with it, until it has beaten them or tied."""
        for _ in range(MAX_CHALLENGES):
            if not self.hypotheses or (leader := self.hypotheses[0]) in self._challenged:
                return
            self._vary(leader)
            leader = self.hypotheses[0]
            self._challenged.add(leader)
            for groups, count in self._copies.of(leader):
                for group in _fresh(groups, self.hypotheses, count, LOOSEN * leader.relative_noise):
                    self._regrow(leader, group.sources, group.targets)
            if leader.evidence > 0 and not (leader.is_crisp and leader.evidence > DECISIVE):
                region = self._region(leader.sure.sources[len(leader.sure.sources) // 2 :][:1])
                if len(shared := np.intersect1d(region.points, leader.points)) >= 3:
                    for seed in rivals.decoys(leader, shared):
                        self._grow(region, seed)

    def _vary(self, leader: Hypothesis) -> None:
        """A stiffer warp leaves less to chance where it suffices, and a suppler one follows finer motion."""
        scene, (sources, targets, _) = self.scene, leader.sure
        if len(sources) < 3:
            return
        is_bent = scene.settings.model.stretches and has_trend(scene, leader)
        if is_bent and not leader.flex:
            self._regrow(leader, sources, targets, FROM_POSE.bend)
        region, tight = self.whole if self.is_small else Region(scene, leader.points), tight_matches(scene, leader)
        misfit = region.misfit(tight[0], scene.target.xy[tight[1]])
        if misfit < min(FROM_SOLVER.noise, leader.relative_noise * (LOOSEN if leader.flex else 0.5)):
            self._try(region, *tight, Start(2 * misfit, affine=0, bend=0))
        is_loose = leader.flex > STIFF and leader.evidence > PROMISING and (is_bent or not self.is_complete(leader))
        if self.is_small and self._bends_freely and is_loose and len(sources) >= LOCAL_FROM:
            self._keep(Local(scene).grow(self._seed_from(leader)))

    # Growth

    @property
    def _bends_freely(self) -> bool:
        return self.scene.settings.model.bends and not self.scene.settings.model.own_parameters

    def _region(self, sources: Ints) -> Region:
        source = self.scene.source
        if self.is_small:
            return self.whole
        centre = source.xy[sources].mean(axis=0) if len(sources) else np.zeros(source.xy.shape[1])
        return Region(self.scene, np.union1d(source.around(centre, REGION), sources))

    def _seed_from(self, found: Hypothesis) -> Seed:
        start = Start(found.relative_noise, found.flex, found.flex)
        return Seed(found.sure.sources, self.scene.target.xy[found.sure.targets], start)

    def _regrow(self, like: Hypothesis, sources: Ints, targets: Ints, least_flex: float = 0.0) -> None:
        """Grow some matches with the noise and the suppleness of another hypothesis."""
        if len(sources) < 3:
            return
        if not self.is_small:
            near = np.isin(sources, self._region(sources[len(sources) // 2 :][:1]).points)
            sources, targets = (sources[near], targets[near]) if len(sources) > REGION else (sources, targets)
        flex = max(like.flex, STIFF if like.flex else least_flex)
        self._try(self._region(sources), sources, targets, Start(like.relative_noise, flex, flex))

    def _try(self, region: Region, sources: Ints, targets: Ints, start: Start) -> Hypothesis | None:
        return self._grow(region, Seed(sources, self.scene.target.xy[targets], start))

    def _grow(self, region: Region, seed: Seed) -> Hypothesis | None:
        found = region.grow(seed)
        is_partial = not self.is_small and len(region.points) < 2 * REGION
        if found and is_partial and found.evidence > PROMISING and self._is_allowed(found):
            found = self._extend(found) or found
        return self._keep(found)

    def _extend(self, found: Hypothesis) -> Hypothesis | None:
        """From a region to the whole source."""
        seed = self._seed_from(found)
        if len(seed.points) < 3:
            return None
        # Rivals are compared under one model. A similarity that leads has already beaten the local warp.
        is_straight = not found.flex and any(not best.flex for best in self.hypotheses[:1] if best in self._challenged)
        if self._bends_freely and not is_straight:
            return Local(self.scene).grow(seed)
        if self.scene.settings.model.own_parameters:
            return self.whole.hold_to_model(found)
        wider = self.whole.grow(seed._replace(start=seed.start._replace(bend=0)))
        if wider and len(wider.sure.sources) >= 3:  # the points beyond the target's border do not speak against it
            inside = np.union1d(lands_on_target(self.scene, wider.expected), wider.sure.sources)
            if len(inside) < COMPLETE * len(wider.points):
                return Region(self.scene, inside).grow(self._seed_from(wider))
        return wider

    def _is_allowed(self, found: Hypothesis) -> bool:
        scene, pairs = self.scene, found.sure[:2]
        return scene.allows(found.turn) and scene.keeps_size(*pairs) and scene.keeps_handedness(*pairs)

    def _keep(self, found: Hypothesis | None) -> Hypothesis | None:
        if found is None or not self._is_allowed(found):
            return None
        found = with_knowledge(self.scene, found)
        insort(self.hypotheses, found, key=lambda hypothesis: -hypothesis.evidence - 2 * hypothesis.prior)
        return found


def _fresh(groups: Iterable[Group], seen: list[Hypothesis], count: int, noise: float = np.inf) -> Iterator[Group]:
    """The first groups that would not just lead to a hypothesis in ``seen``, which may grow, of at most that noise."""

    def is_fresh(group: Group) -> bool:
        pairs = pair_numbers(*group[:2])
        return all(
            len(found.sure_pairs & pairs) <= KNOWN * len(pairs) for found in seen if found.relative_noise <= noise
        )

    return islice(filter(is_fresh, islice(groups, MAX_SEEDS_SEEN)), count)
