"""The loop and the schedule, on made-up sources whose hypotheses are written down by hand."""

import numpy as np
import pytest

from hgmatch._inference import reasons
from hgmatch._proposals.proposal import Proposal
from hgmatch._refine.seeds import Seeds
from hgmatch._search.constraints import broken_constraint
from hgmatch._search.hypotheses import Hypotheses
from hgmatch._search.parts import MAX_PARTS, one_after_another
from hgmatch._search.schedule import Phase, Step
from hgmatch._search.search import MAX_PASSES, Search
from kernel_scenes import hypothesis_of, scene_of

ROWS = np.arange(10)


class NoNull:
    scene = scene_of(*np.random.default_rng(0).random((2, 10, 2)))

    def finish(self, found):
        return found

    def null(self, found):
        return 0.0


class Scores:
    """A refinement that gives each seed as it is, with a log Bayes factor."""

    def __init__(self, log_bayes_factor):
        self.log_bayes_factor = log_bayes_factor

    def refine(self, seeds, ranking=None):
        yield hypothesis_of(seeds.sources[0], seeds.targets[0], log_bayes_factor=self.log_bayes_factor)


@pytest.fixture
def log():
    return []


@pytest.fixture
def source(log):
    """``source(name, *scores)`` proposes one answer for each score, all different, and logs its name each time."""

    def make(name, *scores):
        def propose(state):
            for score in scores:
                log.append(name)
                yield Proposal([Seeds.one(ROWS, np.roll(ROWS, len(log)))], Scores(score))

        return propose

    return make


def run(*steps, max_proposals=None):
    search = Search(Hypotheses(NoNull()), steps)
    search.run(max_proposals)
    return search.state


def test_the_last_resort_runs_even_if_nothing_has_been_found(source, log):
    assert run(Step(Phase.FIRST, source("a")), Step(Phase.LAST, source("z", 5), budget=1)).margin == 5


def test_rows_run_in_order_then_in_turn_within_their_budgets(source, log):
    first, second = source("a", -9, -9, -9, -9), source("b", -9, -9)
    run(
        Step(Phase.LAST, source("z", -20), budget=1),
        Step(Phase.GIVEN, source("g", -9)),
        Step(Phase.FIRST, first, budget=1),
        Step(Phase.FIRST, source("x", -9), when=lambda state: False),
        Step(Phase.IN_TURN, first),
        Step(Phase.IN_TURN, second),
    )
    assert "".join(log) == "g" + "a" + "ababa" + "z"


def test_a_decisive_hypothesis_ends_the_search_after_its_test(source, log):
    state = run(Step(Phase.FIRST, source("a", -9, 100, 200)), Step(Phase.TEST, source("t", -5)))
    assert "".join(log) == "aat"
    assert (state.margin, state.is_final) == (100, True)


def test_an_alternative_that_the_test_finds_reopens_the_search(source, log):
    state = run(Step(Phase.FIRST, source("a", 28, 29, -9)), Step(Phase.TEST, source("t", 27), budget=1))
    assert "".join(log) == "ataa"
    assert state.margin == 29 and not state.beats_all_by(1)


def test_a_limit_on_the_proposals_holds(source, log):
    run(Step(Phase.FIRST, source("a", -9, -9, -9)), max_proposals=2)
    assert log == ["a", "a"]


@pytest.mark.parametrize(("gain", "n_restarts"), [(0.5, 1), (3, 2 * MAX_PASSES)])
def test_restarts_go_on_only_while_they_make_progress(source, log, gain, n_restarts):
    def restart(state):
        if len(log) <= 2 * MAX_PASSES:
            yield from source("r", state.margin + gain)(state)

    run(Step(Phase.FIRST, source("a", -1000)), Step(Phase.RESTART, restart))
    assert log.count("r") == n_restarts


def test_a_search_without_hypotheses_has_no_margin():
    state = run(Step(Phase.FIRST, lambda state: iter([Proposal()])))
    assert not state and state.margin == -np.inf and not state.beats_all_by(0)


def test_parts_follow_each_other_until_none_is_found():
    assert one_after_another(1, lambda parts: 2 * parts[-1] if len(parts) < 4 else None) == [1, 2, 4, 8]
    assert len(one_after_another(1, lambda parts: 1)) == MAX_PARTS


@pytest.mark.parametrize(("noise", "is_broken"), [(0.03, True), (0.1, False)])
def test_a_mirror_image_that_scores_higher_refutes_a_decisive_fit_only_if_it_is_about_as_precise(noise, is_broken):
    def search_with(**fields):
        search = Search(Hypotheses(NoNull()), ())
        search.state.add(hypothesis_of(ROWS, ROWS, **fields))
        return search

    state = search_with(log_bayes_factor=40.0, relative_noise=0.02).state
    reason = broken_constraint(state, lambda relaxation: search_with(log_bayes_factor=100.0, relative_noise=noise))
    assert reason == (reasons.MIRRORED if is_broken else None)
