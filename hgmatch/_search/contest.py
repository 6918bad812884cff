"""The hypotheses that have been grown, the best first, and how sure the best is."""

from math import inf

from .._core.ranking import DECISIVE, KNOWN, Ranking
from .._growth.flaws import is_uneven
from .._growth.grower import NEARLY_ALL, STIFF
from .._growth.hypothesis import Hypothesis, Seeds
from .._inputs.scene import Scene
from .._verdict.chance import by_chance
from .._verdict.knowledge import contradicts, has_knowledge, prior_of
from .._verdict.weighing import Verdict, best_rival, lead, weigh


class Contest:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.ranking, self._has_knowledge = scene, Ranking(len(scene.target)), has_knowledge(scene)
        self.hypotheses = self.ranking.hypotheses
        self._by_chance: dict[Hypothesis, float] = {}
        self._is_final: dict[Hypothesis, bool] = {}

    def __bool__(self) -> bool:
        return bool(self.hypotheses)

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    @property
    def bar(self) -> float:
        """A hypothesis with no more evidence needs no prior and changes no decision, so it may go straight in."""
        return self.leader.evidence if self.hypotheses and not self._has_knowledge else -inf

    def add(self, found: Hypothesis | None) -> Hypothesis | None:
        if found is not None:
            found.prior = prior_of(self.scene, found) if self._has_knowledge else 0
            self.ranking.add(found)
        return found

    def beats_chance_by(self, margin: float) -> bool:
        standing = self.hypotheses[0].standing if self.hypotheses else -inf
        return standing > margin and standing - self._chance() > margin

    def beats_all_by(self, margin: float) -> bool:
        """Chance and every other answer."""
        return self.beats_chance_by(margin) and lead(self.ranking) > margin

    def share_matched(self) -> float:
        """By the leader, of the smaller set."""
        return self.leader.n_sure / min(len(self.scene.source), len(self.scene.target))

    @property
    def is_final(self) -> bool:
        """Whether the leader is so good that other seeds could at most tie with it."""
        if not self.hypotheses:
            return False
        if (leader := self.hypotheses[0]) not in self._is_final:
            self._is_final[leader] = (
                leader.is_precise
                and self.beats_chance_by(DECISIVE)
                and (leader.flex < STIFF or (self.share_matched() >= NEARLY_ALL and not is_uneven(self.scene, leader)))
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
            if holding and holding[0].is_precise and holding[0].evidence > DECISIVE:
                self.ranking = Ranking(len(self.scene.target), holding)
                self.hypotheses = self.ranking.hypotheses
        return weigh(self.ranking, self._chance()) if self else None

    def _chance(self) -> float:
        if (leader := self.hypotheses[0]) not in self._by_chance:
            self._by_chance[leader] = by_chance(self.scene, leader)
        return self._by_chance[leader]
