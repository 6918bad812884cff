"""The hypotheses that have been grown, the best first, and how sure the best is."""

from bisect import insort
from collections.abc import Iterable, Iterator
from itertools import islice

from .._growth.grower import NEARLY_ALL, STIFF
from .._growth.hypothesis import Hypothesis, pair_numbers
from .._growth.seeds import Group, is_uneven
from .._inputs.scene import Scene
from .._verdict.chance import by_chance
from .._verdict.knowledge import contradicts, with_knowledge
from .._verdict.weighing import DECISIVE, Verdict, best_rival, lead, weigh

KNOWN = 0.7  # a seed with this share of its matches in one hypothesis would only find that again
AS_TIGHT = 1.5  # the factor on the noise
MAX_SEEDS_SEEN = 60  # later ones are mostly pieces of earlier ones


class Contest:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.hypotheses: list[Hypothesis] = []
        self._by_chance: dict[Hypothesis, float] = {}
        self._is_final: dict[Hypothesis, bool] = {}

    def __bool__(self) -> bool:
        return bool(self.hypotheses)

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    def add(self, found: Hypothesis | None) -> Hypothesis | None:
        if found is not None:
            found = with_knowledge(self.scene, found)
            insort(self.hypotheses, found, key=lambda each: -_standing(each))
        return found

    def beats_chance_by(self, margin: float) -> bool:
        return bool(self) and _standing(self.leader) > margin and _standing(self.leader) - self._chance() > margin

    def beats_all_by(self, margin: float) -> bool:
        """Chance and every other answer."""
        return self.beats_chance_by(margin) and lead(self.hypotheses) > margin

    def share_matched(self) -> float:
        """By the leader, of the smaller set."""
        return len(self.leader.sure.sources) / min(len(self.scene.source), len(self.scene.target))

    @property
    def is_final(self) -> bool:
        """Whether the leader is so good that other seeds could at most tie with it."""
        if not (self and self.leader.is_crisp and self.beats_chance_by(DECISIVE)):
            return False
        if self.leader not in self._is_final:
            is_stiff, is_complete = self.leader.flex < STIFF, self.share_matched() >= NEARLY_ALL
            self._is_final[self.leader] = is_stiff or (is_complete and not is_uneven(self.scene, self.leader))
        return self._is_final[self.leader]

    def fresh(self, groups: Iterable[Group], count: int, like: Hypothesis | None = None) -> Iterator[Group]:
        """The first groups that would not just lead to a hypothesis that we have by then.

        With ``like``, only a hypothesis that is as tight and as stiff as that one counts.
        """

        def counts(found: Hypothesis) -> bool:
            is_as_tight = like is None or found.relative_noise <= AS_TIGHT * like.relative_noise
            return is_as_tight and (like is None or bool(like.flex) or not found.flex)

        def is_fresh(group: Group) -> bool:
            pairs = pair_numbers(*group[:2])
            return all(len(found.sure_pairs & pairs) <= KNOWN * len(pairs) for found in filter(counts, self.hypotheses))

        return islice(filter(is_fresh, islice(groups, MAX_SEEDS_SEEN)), count)

    def next_best(self) -> Hypothesis | None:
        """The best other answer."""
        return best_rival(self.hypotheses)

    def confirms(self, group: Group) -> bool:
        """Whether the group would lead to the leader."""
        return bool(self) and len(self.leader.sure_pairs & pair_numbers(*group[:2])) > KNOWN * len(group.sources)

    def verdict(self) -> Verdict | None:
        if len(self.scene.pair.known):  # in a pattern, known pairs may choose an answer that overlaps less
            holding = [found for found in self.hypotheses if not contradicts(self.scene, found).any()]
            if holding and holding[0].is_crisp and holding[0].evidence > DECISIVE:
                self.hypotheses = holding
        return weigh(self.hypotheses, self._chance()) if self else None

    def _chance(self) -> float:
        if self.leader not in self._by_chance:
            self._by_chance[self.leader] = by_chance(self.scene, self.leader)
        return self._by_chance[self.leader]


def _standing(found: Hypothesis) -> float:
    return found.evidence + found.prior
