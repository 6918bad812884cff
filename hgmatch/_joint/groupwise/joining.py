"""Gather unordered sets into groups: start from a well-matched pair, grow a consensus, and place every set on it."""

from collections import Counter
from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._inputs.settings import Settings
from ..._support.progress import progress
from ..._support.types import Ints
from ..clouds import Cloud
from ..links import CONVINCING, Link
from .group import Group
from .hypotheses import BELIEF, TEMPERATURE, Choice
from .loops import close_loops
from .network import Network
from .refining import refine
from .starts import Placer, log_prior_odds

GROWN = 1.5  # Budget: a group is tried again for a set when it has so many times more members
MAX_FAILURES = 2  # Budget: groups without credit that a set may take part in
LAST_PAIRS = 2  # Budget: members that a set is matched with, if it is not found in their consensus
FITTING_COST = 14.0  # Prior: log odds that a group gains from fitting its seven parameters, about 2 each
MAX_REFUSALS = 3  # Budget: groups whose consensus a set is searched in, in vain


class Joined(NamedTuple):
    groups: list[Group]
    numbers: Ints  # the user's number of each set that the groups speak of


def join(clouds: Sequence[Cloud], settings: Settings, unit: float, n_jobs: int | None, verbose: int) -> Joined:
    """Group the sets and label their points. They are taken in an order that only their points decide."""
    numbers = [number for number, cloud in enumerate(clouds) if len(cloud)]
    numbers.sort(key=lambda number: sha256(clouds[number].points.coordinates.tobytes()).digest())
    groups: list[Group] = []
    if len(numbers) < 2:
        return Joined(groups, np.array(numbers, np.intp))
    network = Network([clouds[n] for n in numbers], [f"set {n}" for n in numbers], settings, unit, n_jobs, verbose)
    refusals: Counter[int] = Counter()  # per set, the groups that it has not joined
    failures: Counter[int] = Counter()  # and those that it has joined, but that were not credible
    while True:
        eligible = [n for n in range(len(numbers)) if failures[n] < MAX_FAILURES]
        seed = network.take_seed({n for n in eligible if not any(n in group for group in groups)})
        if seed is None:
            break
        first, second, link = seed
        growth = Growth(network, unit, first, groups, eligible, refusals)
        if growth.run(second, link):
            groups = [old for old in groups if not old.members.keys() & growth.group.members.keys()] + [growth.group]
        else:
            failures.update({first, second, *growth.group.members})
        refusals.update(n for n in eligible if n not in growth.group)
    return Joined(groups, np.array(numbers, np.intp))


class Growth:
    """The growth of one group. It may take over the sets of a smaller one, which may have grown from a wrong pair."""

    def __init__(
        self,
        network: Network,
        unit: float,
        first: int,
        earlier: Sequence[Group],
        eligible: Sequence[int],
        refusals: Counter[int],
    ) -> None:
        """It starts from the set ``first``. Only the ``eligible`` sets may join."""
        self.network, self.earlier, self.eligible, self.refusals = network, earlier, eligible, refusals
        self.group = Group(network.clouds, network.settings, unit, first)
        self.placer = Placer(network)
        self._learned_at = 1  # the size of the group then
        self._tried: dict[int, tuple[int, int]] = {}  # per outsider: its number of leads, and the group's size
        self._searched_at: dict[int, int] = {}  # the group's size when each set was last searched in the consensus
        self._quota = 1  # of such searches at a time

    def run(self, second: int, link: Link) -> bool:
        """Grow from the first set's link with the ``second``. False if that leads to nothing credible."""
        (first,) = self.group.members
        start = self.group.start_from(first, link.reversed().matches, True)
        self.group.learn_from_pair(second, start)
        choice = self.placer.choose(self.group, second, [start])
        if choice is None:
            return False
        self.group.put(second, choice.placing)
        self._take_in()
        if not self.group.parameters.is_one_view:
            close_loops(self.group, self.network)
        self.group = refine(self.group, self.placer)
        if len(self.group) < 2:
            return False
        # The refined consensus may explain a set that the growing one did not.
        before = set(self.group.members)
        self._tried.clear()
        self._learned_at = len(self.group)
        self._absorb()
        if self.group.members.keys() != before:
            self.group = refine(self.group, self.placer)
        if not self._is_credible(link):
            return False
        self._weigh_membership()
        return True

    def _is_credible(self, seed: Link) -> bool:
        """Whether the group is more than the best of many tries. Among small unrelated sets, some always look alike."""
        n_members, log_tries = len(self.group), TEMPERATURE * np.log(self.network.n_tried + 1)
        if n_members < 3:
            return n_members == 2 and (len(self.network.clouds) == 2 or seed.log_odds > log_tries)
        # Each member is judged on the others, but the first could have had any shape.
        return self.group.evidence * (n_members - 1) / n_members > log_tries + FITTING_COST

    def _weigh_membership(self) -> None:
        """Scale each member's probabilities by that of its belonging to the group at all."""
        group = self.group
        for number, placing in group.members.items():
            membership = expit((placing.evidence + BELIEF) / TEMPERATURE + log_prior_odds(group))
            group.members[number] = placing._replace(probability=membership * placing.probability)

    def _take_in(self) -> None:
        """Place every set that some start leads to. Then ask the pairwise matcher, the cheapest way first."""
        group, network = self.group, self.network
        n_paired: Counter[int] = Counter()
        while True:
            self._absorb()
            hopefuls = [number for number in self._outsiders() if self._is_hopeful(number)]
            if not group.parameters.is_one_view and network.search_towards(hopefuls, group.members, is_quick=True):
                continue
            if self._search_consensus(hopefuls):
                continue
            # Last, a set may resemble one member far more than their mean.
            last = [number for number in hopefuls if n_paired[number] < LAST_PAIRS]
            n_paired.update(last)
            if not network.search_towards(last, group.members, is_quick=False):
                return

    def _outsiders(self) -> list[int]:
        held = {number for old in self.earlier if len(old) >= len(self.group) for number in old.members}
        return [number for number in self.eligible if number not in held and number not in self.group]

    def _is_hopeful(self, number: int) -> bool:
        """Whether the set is worth searching for. After some refusals, its votes must point to this group."""
        likeliest = next(iter(self.network.overlaps_of[number]), -1)
        return self.refusals[number] < MAX_REFUSALS or likeliest in self.group

    def _absorb(self) -> None:
        """Add the sets that fit. Those with little evidence wait until no other is left, and then the best go first."""
        group = self.group
        with progress("sets placed", len(group.clouds) - len(group), self.network.verbose) as advance:
            waiting: dict[int, float] = {}
            while True:
                size = len(group)
                for number in self._outsiders():
                    self._learn_if_due()
                    if self._is_worth_trying(number):
                        self._tried[number] = self.placer.n_leads(group, number), len(group)
                        waiting.pop(number, None)
                        if choice := self._try(number):
                            if choice.placing.evidence > CONVINCING or choice.is_typical(group.parameters):
                                group.put(number, choice.placing)
                            else:
                                waiting[number] = choice.placing.evidence
                if len(group) == size:
                    if not waiting:
                        return
                    for number in sorted(waiting, key=lambda n: -waiting[n])[: len(waiting) // 2 + 1]:
                        del waiting[number]
                        if choice := self._try(number):
                            group.put(number, choice.placing)
                advance(len(group) - size)

    def _learn_if_due(self) -> None:
        """With 2, 3, 5, 9, 17, ... members."""
        if len(self.group) - 1 >= max(2 * (self._learned_at - 1), 1):
            self._learned_at = len(self.group)
            self.group.update()

    def _is_worth_trying(self, number: int) -> bool:
        n_leads, size = self._tried.get(number, (0, 0))
        has_grown = self.group.parameters.is_one_view and len(self.group) >= GROWN * size
        return (has_grown and self._is_hopeful(number)) or self.placer.n_leads(self.group, number) > n_leads

    def _try(self, number: int) -> Choice | None:
        """The set's placing, if it may join."""
        group = self.group
        choice = self.placer.choose(group, number, is_hasty=True)
        if choice is None:
            return None
        if choice.is_typical(group.parameters):
            return choice
        was_searched = choice.is_believed or number in self._searched_at
        return choice if was_searched and choice.is_acceptable(group.parameters, log_prior_odds(group)) else None

    def _search_consensus(self, hopefuls: list[int]) -> bool:
        """Show some sets to the matcher with the consensus, which has less noise than any set, and more objects.

        Each set that is found helps to place others, so the number at a time starts small. False if none is due.
        """
        group, network = self.group, self.network
        due = [n for n in hopefuls if len(group) > self._searched_at.get(n, 0)]
        due = [n for n in due if any(other in group for other in network.neighbours(n))]
        due = [n for n in due if len(group) >= GROWN * self._searched_at.get(n, 0)] or due
        due = sorted(due, key=lambda n: self._searched_at.get(n, 0))[: self._quota]
        if not due:
            return False
        self._quota *= 2
        self._searched_at |= dict.fromkeys(due, len(group))
        self.placer.search_consensus(group, due)
        for number in due:
            self._tried.pop(number, None)
        return True
