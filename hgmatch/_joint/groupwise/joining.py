"""Gather unordered sets into groups: link some pairs, grow a consensus from the best, and place every set on it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._inputs.settings import Settings
from ..._support.progress import progress
from ..._support.types import Floats, Ints
from ..clouds import Cloud
from ..links import DECISIVE, Task, find_links
from ..poses import Footprint, fit_pose
from .atlas import as_points
from .group import WITNESSES, Group
from .loops import close_loops
from .network import Network
from .placing import Placing, place

MAX_STARTS = 5  # different overlays that are followed for one set
SAME = 0.5  # two placings that share this much of their labels are versions of one
LIKE_MEMBERS = 1 / 3  # of their evidence per match
KNOWN = 0.9  # a start that agrees so well with a placing would only find that again
CLEAR = 0.95  # the mean probability of a set's labels, from which no other start is worth trying
MAX_SWEEPS = 4  # over all sets of a group, after the shaking
QUIET = 0.01  # the share of a set's labels that may still change in the last sweep
FEW = 0.15  # so small a share of the sets cannot move the consensus
RESHAKES, MANY = 2, 0.5  # further polishes of a group in which more than this share of the sets are in doubt
GROWN = 1.5  # a consensus is learned anew, and shown to the engine again, when it has so many times more sets
MAX_REFUSALS = 3  # groups whose consensus a set is searched in, in vain
TEMPERATURE = 2.0  # real sets fit the model only roughly, so differences in evidence count for less than they say


class Mode(NamedTuple):
    """Of a sweep."""

    with_rivals: bool = False  # whether every start is tried, and not just the present labels
    is_strict: bool = False  # whether rare objects are hidden, so that one that was found twice can become one
    heat: float = 1.0  # as for `place`
    may_drop: bool = False  # whether a set that fits no better than chance leaves


WITH_RIVALS = Mode(with_rivals=True)
# A noisy consensus keeps the slips of its first sets, since each later set follows them. Wide gates loosen those.
SHAKE = (
    Mode(is_strict=True, heat=5),
    Mode(with_rivals=True, heat=3),
    Mode(is_strict=True, heat=3),
    Mode(heat=2),
    Mode(heat=1.5),
)
# Where objects are often missing, two close ones are easily taken for one. Narrow gates part them again.
SIFT = Mode(heat=0.4), Mode(heat=0.6), WITH_RIVALS


class Start(NamedTuple):
    """Points of a set, with the labels that an overlay gives them and where those are."""

    points: Ints
    labels: Ints
    goals: Floats
    is_believed: bool


class Choice(NamedTuple):
    placing: Placing
    share: float  # the probability that it is broadly right, against the other placings
    is_believed: bool


class Joined(NamedTuple):
    groups: list[Group]
    numbers: Ints  # the user's number of each set that the groups speak of
    shares: Floats  # and the probability that it is placed broadly right


def join(clouds: Sequence[Cloud], settings: Settings, unit: float, n_jobs: int | None, verbose: int) -> Joined:
    """The sets are taken in an order that only their points decide."""
    numbers = [number for number, cloud in enumerate(clouds) if len(cloud)]
    numbers.sort(key=lambda number: sha256(clouds[number].points.coordinates.tobytes()).digest())
    names = [f"set {number}" for number in numbers]
    joining = Joining([clouds[number] for number in numbers], names, settings, unit, n_jobs, verbose)
    return Joined(joining.run(), np.array(numbers, np.intp), joining.shares)


class Joining:
    def __init__(
        self,
        clouds: Sequence[Cloud],
        names: Sequence[str],
        settings: Settings,
        unit: float,
        n_jobs: int | None,
        verbose: int,
    ) -> None:
        self.clouds, self.names, self.settings, self.unit = clouds, names, settings, unit
        self.n_jobs, self.verbose = n_jobs, verbose
        self.network = Network(clouds, names, settings, n_jobs, verbose)
        self.links = self.network.links
        self.groups: list[Group] = []
        self.shares = np.ones(len(clouds))
        self._refusals: Counter[int] = Counter()
        self._found: dict[int, Start] = {}  # by the engine, in the consensus of the group that is growing

    def run(self) -> list[Group]:
        self.network.explore()
        seeds = [(link.strength, first, second) for first, second, link in self.network.believed()]
        for _, first, second in sorted(seeds, reverse=True):
            if not any(first in group.members or second in group.members for group in self.groups):
                self._grow(first, second)
        return self.groups

    def _grow(self, first: int, second: int) -> None:
        link = self.links[first][second]
        assert link is not None
        group = Group(self.clouds, self.settings, self.unit, first, second, link.matches)
        self._found = {}
        choice = self._choose(group, second)
        if choice is None:
            return
        group.put(second, choice.placing)
        self._take_in(group)
        close_loops(group, self.network)
        self._polish(group, list(group.members))
        if len(group) > 2 and (doubtful := [n for n in group.members if not self._is_clear(group, n)]):
            doubtful += self._hopefuls(group)
            self._search_consensus(group, doubtful)
            self._absorb(group)
            self._polish(group, [number for number in doubtful if number in group.members])
            group = self._shake_again(group)
        self._refusals.update(self._outsiders(group))
        for number in list(group.members):
            if self.shares[number] < min(self.settings.min_confidence, 0.5):  # it fits in several ways
                group.drop(number)
        # A pair that nothing bears out must be more than the best of many tries.
        is_credible = len(self.clouds) == 2 or link.strength > TEMPERATURE * np.log(self.network.n_tried)
        if len(group) > 2 or (len(group) == 2 and is_credible):
            self.groups = [old for old in self.groups if not old.members.keys() & group.members.keys()] + [group]

    def _take_in(self, group: Group) -> None:
        """Follow the links, and where they end, search the consensus for the sets that are left."""
        shown: dict[int, int] = {}  # how large the group was when each set was last searched in it
        clusters, quota = self.network.clusters(), 1
        while True:
            self._absorb(group)
            # One set that is found brings in all that it is linked to, so a few of each cluster go first.
            taken: Counter[int] = Counter()
            due = [number for number in self._hopefuls(group) if len(group) > shown.get(number, 0)]
            wanted = []
            for number in [number for number in due if len(group) >= GROWN * shown.get(number, 0)] or due:
                if taken[clusters[number]] < quota:
                    taken[clusters[number]] += 1
                    wanted.append(number)
            if not wanted:
                return
            shown, quota = shown | dict.fromkeys(wanted, len(group)), 2 * quota
            self._search_consensus(group, wanted)

    def _hopefuls(self, group: Group) -> list[int]:
        return [number for number in self._outsiders(group) if self._refusals[number] < MAX_REFUSALS]

    def _outsiders(self, group: Group) -> list[int]:
        """The sets of a smaller group are among them: it may have grown from a wrong pair, or be part of this one."""
        held = {number for old in self.groups if len(old) >= len(group) for number in old.members}
        return [number for number in range(len(self.clouds)) if number not in held and number not in group.members]

    def _absorb(self, group: Group) -> None:
        """Take in the sets that the links lead to. The doubtful ones wait until the consensus is as good as it gets."""
        learned = 1
        with progress("sets placed", len(self.clouds) - len(group), self.verbose) as advance:
            while True:
                size, waiting = len(group), {}
                for number in self._outsiders(group):
                    if len(group) >= GROWN * learned:
                        learned = len(group)
                        group.straighten()
                        group.centre()
                        group.learn()
                    if (choice := self._choose(group, number)) and _is_acceptable(group, choice):
                        if choice.placing.evidence > DECISIVE:
                            group.put(number, choice.placing)
                        else:
                            waiting[number] = choice.placing.evidence
                if len(group) == size:
                    for number in sorted(waiting, key=lambda n: -waiting[n])[: len(waiting) // 2 + 1]:
                        if (choice := self._choose(group, number)) and _is_acceptable(group, choice):
                            group.put(number, choice.placing)
                advance(len(group) - size)
                if len(group) == size:
                    return

    def _search_consensus(self, group: Group, numbers: list[int]) -> None:
        """The consensus has less noise than any set, and objects that no one set has."""
        whole = group.atlas()
        atlases = [group.around(n, group.members[n].footprint) if n in group.members else whole for n in numbers]
        targets = {id(atlas): atlas.as_cloud(self.unit) for atlas in {id(a): a for a in atlases}.values() if atlas}
        cases = [(n, atlas, *targets[id(atlas)]) for n, atlas in zip(numbers, atlases, strict=True) if atlas]
        tasks = [Task(self.names[number], as_points(self.clouds[number]), target) for number, _, target, _ in cases]
        links = find_links(tasks, replace(self.settings, n_coords=None), self.n_jobs, self.verbose)
        for (number, atlas, target, labels), link in zip(cases, links, strict=True):
            if link:
                points, objects = link.matches.T
                self._found[number] = Start(
                    points, labels[objects], atlas.positions[target.rows[objects]], link.is_believed
                )

    def _polish(self, group: Group, numbers: list[int]) -> None:
        """Place each set again on what the others show, until the labels stay."""
        restless = self._sweep(group, WITH_RIVALS, numbers)
        # In a full group with few doubtful sets, the consensus is sound and only they need shaking.
        is_full = len(group) > 2 and group.habits.is_full
        shaken = [number for number in restless if not (is_full and self._is_clear(group, number))]
        for mode in SHAKE if is_full else SIFT:
            self._sweep(group, mode, shaken)
        restless = list(group.members) if len(shaken) > FEW * len(group) else restless
        for _ in range(MAX_SWEEPS):
            restless = self._sweep(group, Mode(may_drop=True), restless)

    def _shake_again(self, group: Group) -> Group:
        """Shaking ends in one of many consensuses, by luck. Those with more evidence have more right labels."""
        for _ in range(RESHAKES):
            if np.mean([not self._is_clear(group, number) for number in group.members]) <= MANY:
                break
            shaken, shares = group.copy(), self.shares.copy()
            self._absorb(shaken)
            self._polish(shaken, list(shaken.members))
            if shaken.evidence > group.evidence:
                group = shaken
            else:
                self.shares = shares
        return group

    def _sweep(self, group: Group, mode: Mode, numbers: list[int]) -> list[int]:
        """Place these sets again, or all unless they are few. It gives those that need another sweep."""
        if len(group) < 2 or not numbers:
            return []
        if len(numbers) > FEW * len(group):
            numbers = list(group.members)
            group.centre()
            group.learn()
        restless = []
        with progress("sets refined", len(numbers), self.verbose) as advance:
            for number in numbers:
                old, choice = group[number], self._choose(group, number, mode)
                advance(1)
                if mode.may_drop and len(group) > 2 and not (choice and _is_acceptable(group, choice)):
                    group.drop(number)
                    restless += list(group.members)
                    continue
                if choice:
                    group.put(number, choice.placing)
                    self.shares[number] = choice.share if mode.with_rivals else self.shares[number]
                new, was_alone = choice.placing.labels if choice else old.labels, old.probability == 0
                changes = np.mean((new != old.labels) & ~((new < 0) & was_alone))
                if changes > QUIET or not (mode.may_drop or (choice and self._is_clear(group, number))):
                    restless.append(number)
        group.straighten()
        return [number for number in dict.fromkeys(restless) if number in group.members]

    def _is_clear(self, group: Group, number: int) -> bool:
        """Whether no search could place the set better."""
        return _is_sharp(group[number]) and self.shares[number] > CLEAR

    def _starts(self, group: Group, number: int) -> Iterator[Start]:
        if number in group.members:
            own = group[number]
            yield Start(np.arange(len(own.labels)), own.labels, own.placed, True)
        if number in self._found:
            yield self._found[number]
        links = [(link, other) for other, link in self.links[number].items() if link and other in group.members]
        for link, other in sorted(links, key=lambda each: (not each[0].is_believed, -each[0].strength)):
            points, theirs = link.matches.T
            yield Start(points, group[other].labels[theirs], group[other].placed[theirs], link.is_believed)

    def _choose(self, group: Group, number: int, mode: Mode = WITH_RIVALS) -> Choice | None:
        """The best placing that any start leads to."""
        placings: list[Placing] = []
        believed: list[bool] = []
        cloud, tried = self.clouds[number], 0
        for start in self._starts(group, number):
            agreeing = [
                np.mean(p.labels[start.points] == start.labels) > (SAME if _is_sharp(p) else KNOWN) for p in placings
            ]
            if any(agreeing):
                believed[int(np.argmax(agreeing))] |= start.is_believed
                continue
            if tried == (MAX_STARTS if mode.with_rivals else 1):
                break
            tried += 1
            moved = fit_pose(cloud.xy[start.points], start.goals, self.settings)(cloud.xy)
            atlas = group.around(number, Footprint.of(moved, 0)) if np.isfinite(moved).all() else None
            atlas = atlas.without_rare() if atlas and mode.is_strict else atlas
            if atlas and (placing := place(atlas, cloud, start.points, start.labels, self.settings, mode.heat)):
                placings.append(placing)
                believed.append(start.is_believed)
        if not placings:
            return None
        evidence = np.array([placing.evidence for placing in placings])
        best = placings[int(evidence.argmax())]
        labelled = best.labels >= 0
        same = np.array([np.mean(placing.labels[labelled] == best.labels[labelled]) > SAME for placing in placings])
        rivals = np.exp((evidence[~same] - evidence.max()) / TEMPERATURE).sum()
        return Choice(best, float(1 / (1 + rivals)), bool(np.array(believed)[same].any()))


def _is_acceptable(group: Group, choice: Choice) -> bool:
    """If the engine or the evidence leaves doubt, the members show how much evidence a true fit earns here."""
    is_decisive = choice.placing.evidence > DECISIVE
    if len(group) < 3:
        return choice.is_believed and choice.placing.evidence > 0
    if choice.is_believed == is_decisive:
        return is_decisive
    usual = np.median([_worth(group[number]) for number in islice(group.members, WITNESSES)])
    return _worth(choice.placing) > LIKE_MEMBERS * max(usual, 0)


def _worth(placing: Placing) -> float:
    return placing.evidence / max(int(np.count_nonzero(placing.probability)), 1)


def _is_sharp(placing: Placing) -> bool:
    return placing.evidence > DECISIVE and placing.probability[placing.probability > 0].mean() > CLEAR
