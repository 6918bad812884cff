"""The hypotheses that have been grown, the best first, and how sure the best is."""

from collections.abc import Callable
from functools import partial
from math import inf

from .._candidates.putative_scene import PutativeScene
from .._core.inference.ranking import DECISIVE, KNOWN, Ranking
from .._core.refine.alignment import TYPICAL_BEND
from .._core.refine.propagation import Queue
from .._inference.correlated_outliers import Herds
from .._inference.null_model import by_chance
from .._inference.posterior import LISTED_BENEFIT, Verdict, best_rival, lead, weigh
from .._inference.priors import contradicts, has_knowledge, prior_of
from .._inputs.scene import Scene
from .._refine.diagnostics import is_uneven
from .._refine.hypothesis import Hypothesis, Seed, Seeds, Start
from .._refine.refiner import NEARLY_ALL, STIFF, Grower
from .._support.types import Ints

ENOUGH = 25.0  # the lead over chance and every other answer at which the search ends


class Contest:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.grower = scene, Grower(scene, partial(by_chance, scene))
        self.ranking, self.has_knowledge = Ranking(len(scene.target)), has_knowledge(scene)
        self.hypotheses = self.ranking.hypotheses
        self.herds = Herds(scene) if isinstance(scene, PutativeScene) else None
        self._by_chance: dict[Hypothesis, float] = {}
        self._is_final: dict[Hypothesis, bool] = {}

    def __bool__(self) -> bool:
        return bool(self.hypotheses)

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    def add(self, found: Hypothesis | None) -> Hypothesis | None:
        """Enter it, with what its candidates and the user say about it."""
        if found is not None and self.herds:
            found = self.herds.assess(found)
        if found is not None:
            found.log_prior = prior_of(self.scene, found) if self.has_knowledge else 0
            self.ranking.add(found)
        return found

    def grow(self, sources: Ints, targets: Ints, start: Start) -> Hypothesis | None:
        return self.add(self.grower.grow(Seed(sources, self.scene.target.xy[targets], start)))

    def grow_all(self, queue: Queue, is_done: Callable[[], bool] = bool) -> None:
        """The kernel enters most hypotheses itself. Only a new leader can be reason to stop."""
        while True:
            bar = self.leader.log_bayes_factor if self and not (self.has_knowledge or self.herds) else -inf
            if (found := self.grower.grow_until(queue, self.ranking, bar)) is None:
                return
            self.add(found)
            if is_done():
                return

    def beats_chance_by(self, margin: float) -> bool:
        standing = self.hypotheses[0].log_odds if self.hypotheses else -inf
        return standing > margin and standing - self._chance() > margin

    def beats_all_by(self, margin: float) -> bool:
        """Chance and every other answer."""
        return self.beats_chance_by(margin) and lead(self.ranking) > margin

    @property
    def enough(self) -> float:
        """The more the leader bends, the more other bends there are that might fit better."""
        return ENOUGH * max(self.leader.nonrigidity / TYPICAL_BEND if self else 1, 1) ** 2

    def share_matched(self) -> float:
        """By the leader, of the smaller set."""
        return self.leader.n_sure / min(len(self.scene.source), len(self.scene.target))

    @property
    def is_strong(self) -> bool:
        """Whether further seeds of the same kind are of no use."""
        return self.is_final if self.grower.is_small or self.herds else self.beats_chance_by(DECISIVE)

    @property
    def is_final(self) -> bool:
        """Whether the leader is so good that other seeds could at most tie with it."""
        if not self.hypotheses:
            return False
        if (leader := self.hypotheses[0]) not in self._is_final:
            self._is_final[leader] = (
                leader.is_precise
                and self.beats_chance_by(DECISIVE)
                and (
                    leader.nonrigidity < STIFF
                    or (self.share_matched() >= NEARLY_ALL and not is_uneven(self.scene, leader))
                )
            )
        return self._is_final[leader]

    def next_best(self) -> Hypothesis | None:
        """The best other answer."""
        return best_rival(self.ranking)

    def confirms(self, seeds: Seeds) -> bool:
        """Whether the first of some seeds would lead to the leader."""
        return any(share > KNOWN for share in self.leader.shares(seeds.sources[:1], seeds.targets[:1]))

    def verdict(self) -> Verdict | None:
        if len(self.scene.pair.known):  # in a pattern, known pairs may choose an answer that overlaps less
            holding = [found for found in self.hypotheses if not contradicts(self.scene, found).any()]
            if holding and holding[0].is_precise and holding[0].log_bayes_factor > DECISIVE:
                self.ranking = Ranking(len(self.scene.target), holding)
                self.hypotheses = self.ranking.hypotheses
        if not self:
            return None
        if self.herds:
            return self.herds.doubt(weigh(self.ranking, self._chance(), LISTED_BENEFIT), self.next_best())
        return weigh(self.ranking, self._chance())

    def _chance(self) -> float:
        if (leader := self.hypotheses[0]) not in self._by_chance:
            self._by_chance[leader] = self.herds.by_chance(leader) if self.herds else by_chance(self.scene, leader)
        return self._by_chance[leader]
