"""Improve a grown group: place each set again on the others, and try whether the sets are complete."""

from collections.abc import Iterator

import numpy as np

from ..._support.progress import progress
from ..._support.types import Floats, Ints
from .arrays import means, squared
from .beam_starts import SHORTEST_SLIP, may_slip
from .consensus import NEARLY_COMPLETE
from .group import Group
from .hypotheses import Choice
from .placing import Placing
from .procrustes_starts import MAX_POINTS, RIVAL_COST, assign
from .starts import Placer, log_prior_odds

MAX_SWEEPS = 8  # Budget: over all members, from their present labels
MAX_RIVAL_SWEEPS = 3  # Budget: at the end, from all starts
MAX_RESTART_ROUNDS = 3  # Budget: a restart that has gained may have further slips to undo
MAX_FACTIONS = 3  # Budget: of sets that have slipped alike, which are labelled anew one after another
ALIKE_SWEEPS = 2  # Budget: in which all objects count alike
QUIET = 0.005  # Tolerance: the share of the labels that may still change in the last sweep
STALLED = 0.01  # Tolerance: a sweep that adds less than this share to the evidence is the last
HOPELESS = 0.7  # Budget: a restart that reaches less than this share of the evidence in two sweeps is given up
OBJECT_COST = 1.0  # Prior: log odds against each object; one that a point makes for itself costs no evidence
N_TEMPLATES = 8  # Budget: sets among which the most central is sought
TEMPLATE_STEPS = 3  # Budget: of assigning all sets to a template and averaging them


def refine(group: Group, placer: Placer) -> Group:
    """The group, or a copy with better labels, without the sets that do not belong."""
    choices, is_final = _sweep(group, placer, with_rivals=True)
    if not is_final:
        _settle(group, placer)
    best = group
    for _ in range(MAX_RESTART_ROUNDS):
        before, first_choices = best, choices
        for restart, is_quiet in _restarts(before, placer):
            own_choices = first_choices
            if is_quiet:
                own_choices, is_quiet = _sweep(restart, placer, with_rivals=True)
            if not is_quiet:
                _settle(restart, placer, HOPELESS * best.evidence)
            if _score(restart) > _score(best):
                best, choices, is_final = restart, own_choices, is_quiet
        if is_final or not _has_gained(best, before.evidence):
            break
    for _ in range(MAX_FACTIONS):
        if (united := _without_faction(best, placer)) is None:
            break
        _settle(united, placer)
        if _score(united) <= _score(best):
            break
        best, is_final = united, False
    for _ in range(MAX_RIVAL_SWEEPS):
        if is_final:
            break
        evidence = best.evidence
        choices, is_quiet = _sweep(best, placer, with_rivals=True)
        is_final = is_quiet or not _has_gained(best, evidence)
    while len(best) > 1 and (misfits := [n for n in best.members if not _belongs(best, choices[n])]):
        for number in misfits:
            best.drop(number)
        if len(best) > 1:
            choices = _sweep(best, placer, with_rivals=True)[0]
    if len(best) > 1:
        best.adjust_poses()
    return best


def _sweep(
    group: Group, placer: Placer, *, with_rivals: bool, is_fresh: bool = False
) -> tuple[dict[int, Choice | None], bool]:
    """Place each member on the others. Returns their choices, and whether the labels have hardly changed.

    ``with_rivals`` tries every start, and not only the present labels. A group that ``is_fresh`` keeps the
    parameters that it was given.
    """
    if not is_fresh:
        group.update()
    choices, n_changed, n_labelled = {}, 0, 0
    with progress("sets refined", len(group), placer.network.verbose) as advance:
        for number, old in list(group.members.items()):
            choices[number] = choice = placer.choose(group, number, None if with_rivals else [group.own_start(number)])
            if choice:
                labels = choice.placing.labels
                n_changed += int(np.sum((labels != old.labels) & ((labels >= 0) | (old.probability > 0))))
                n_labelled += choice.placing.n_matches
                group.put(number, choice.placing)
            advance(1)
    return choices, n_changed <= QUIET * n_labelled


def _settle(group: Group, placer: Placer, least_evidence: float = -np.inf) -> None:
    """Sweep until the labels stay or the evidence stalls, or if it stays below ``least_evidence``."""
    for _ in range(MAX_SWEEPS):
        before = group.evidence
        is_quiet = _sweep(group, placer, with_rivals=False)[1]
        if is_quiet or not _has_gained(group, before) or group.evidence < least_evidence:
            return


def _has_gained(group: Group, before: float) -> bool:
    return group.evidence > before + STALLED * abs(before)


def _belongs(group: Group, choice: Choice | None) -> bool:
    """Whether a member fits, and in one pose only."""
    return (
        choice is not None
        and choice.is_acceptable(group.parameters, log_prior_odds(group))
        and choice.share >= min(group.settings.min_confidence, 0.5)
    )


def _score(group: Group) -> float:
    return group.evidence - OBJECT_COST * len(group.census()[1])


def _restarts(group: Group, placer: Placer) -> Iterator[tuple[Group, bool]]:
    """Copies with other objects, on which the members are placed, and whether that has left their labels as they were.

    Sweeps move one set at a time, and miss these.
    """
    if len(group) < 3 or not group.parameters.is_one_view:
        return
    _, counts, positions = group.census()
    has_spare = bool((counts < len(group)).any())
    if group.parameters.mode_weight and may_slip(positions[counts > 1], has_spare=has_spare):
        # Two sets that have slipped alike make that slip a mode of the shape, and so bear each other out.
        restart = group.copy()
        _forget_modes(restart)
        if not _sweep(restart, placer, with_rivals=True, is_fresh=True)[1]:
            yield restart, False
    if group.parameters.rate > NEARLY_COMPLETE:
        for restart in _complete_restarts(group):
            has_spare = len({len(placing.labels) for placing in restart.members.values()}) > 1
            yield restart, _sweep(restart, placer, with_rivals=has_spare, is_fresh=True)[1]
    else:
        # Where objects are often missing, two close ones pass for one that is common and varies much. It keeps their
        # points from the rare object that the sets with both have founded.
        restart = group.copy()
        restart.are_objects_alike = True
        for _ in range(ALIKE_SWEEPS):
            _sweep(restart, placer, with_rivals=False)
        restart.are_objects_alike = False
        _sweep(restart, placer, with_rivals=False)
        yield restart, False


def _without_faction(group: Group, placer: Placer) -> Group | None:
    """A copy in which the members that share rare objects are labelled anew by the rest, unless that changes nothing.

    Sets that have slipped alike found objects of their own at the ends of the run, and so bear each other out until
    all of them are taken out at once. The leading principal component of who shows what tells the two sides apart.
    """
    numbers, (objects, counts, positions) = np.array(list(group.members)), group.census()
    shows = np.zeros((len(group), len(counts)))
    shows[np.repeat(np.arange(len(group)), [len(p.labels) for p in group.members.values()]), objects] = 1
    shows = shows[:, (counts > 1) & (counts < NEARLY_COMPLETE * group.parameters.rate * len(group))]
    if not (shows.size and group.parameters.is_one_view and may_slip(positions[counts > 1])):
        return None
    side = np.linalg.svd(shows - shows.mean(axis=0), full_matrices=False)[0][:, 0] > 0
    faction = min(numbers[side == side[0]], numbers[side != side[0]], key=len).tolist()
    restart = group.copy()
    for number in faction:
        restart.drop(number)
    restart.learn_counts()
    most_changed = 0
    for number in faction:
        choice = placer.choose(restart, number, [group.own_start(number)], with_beam=True)
        placing = choice.placing if choice else group[number]
        most_changed = max(most_changed, int(np.sum((placing.labels != group[number].labels) & (placing.labels >= 0))))
        restart.put(number, placing)
    return restart if most_changed >= SHORTEST_SLIP else None


def _forget_modes(group: Group) -> None:
    """They are those of the present labels, slips included."""
    group.parameters = group.parameters._replace(mode_weight=0.0, level=1.0, usual_evidence=0.0)


def _complete_restarts(group: Group) -> Iterator[Group]:
    """Copies in which there are only as many objects as the largest set has points, and no outliers.

    They undo slips that many sets share, and which have taught the group that objects go missing and shapes slide.
    """
    size, parameters = max(len(placing.labels) for placing in group.members.values()), group.parameters
    objects, counts, positions = group.census()
    n_objects = max(size, int(np.sum(2 * counts > len(group))))
    if n_objects == len(counts) or n_objects > MAX_POINTS:
        return
    placed = {number: placing.placed for number, placing in group.members.items()}
    posed: dict[int, Floats] = {number: placing.placed + placing.bends for number, placing in group.members.items()}
    # The present deformations help where sets bend much, but along an outline they are what has slipped.
    trials: list[tuple[dict[int, Floats], Floats]] = [
        (placed, positions[np.argsort(-counts, kind="stable")[:n_objects]])
    ]
    if n_objects == size and not parameters.kernel.is_zero:
        largest = [xy for xy in posed.values() if len(xy) == size][:N_TEMPLATES]
        trials.append((posed, min(largest, key=lambda a: sum(assign(b, a).cost for b in largest))))
    present_cost = squared(np.concatenate(list(posed.values())) - positions[objects]).sum()
    tried: list[Ints] = []
    for sets, template in trials:
        for _ in range(TEMPLATE_STEPS):
            assignments = {number: assign(xy, template) for number, xy in sets.items()}
            # The template counts as one more set, as some of its points may have been given to none.
            rows = np.concatenate([np.arange(len(template)), *(each.objects for each in assignments.values())])
            template = means(np.concatenate([template, *sets.values()]), rows)
        # True outliers have to go far to find an object.
        is_hopeful = sum(each.cost for each in assignments.values()) < RIVAL_COST * present_cost
        labels = np.concatenate([each.objects for each in assignments.values()])
        if is_hopeful and not (tried and _agree(labels, tried[-1])):
            tried.append(labels)
            yield _relabelled(group, sets, {number: each.objects for number, each in assignments.items()})


def _agree(first: Ints, second: Ints) -> bool:
    """Whether two labellings of the same points are the same but for the names and a few points."""
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), 1)
    return bool(table.max(axis=1).sum() >= (1 - QUIET) * len(first))


def _relabelled(group: Group, sets: dict[int, Floats], objects: dict[int, Ints]) -> Group:
    """A copy whose members lie at ``sets``, and show these new objects."""
    restart = group.copy()
    labels = restart.make_labels(max(own.max() for own in objects.values()) + 1)
    for number, xy in sets.items():
        old = group[number]
        placing = Placing.alone(xy, group.clouds[number].spacing)._replace(
            labels=labels[objects[number]],
            probability=np.ones(len(xy)),
            bends=old.placed + old.bends - xy,
            margin=old.margin,
        )
        restart.put(number, placing)
    restart.adjust_poses()
    restart.learn_counts()
    _forget_modes(restart)
    return restart
