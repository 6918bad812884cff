"""The compiled loop over seeds, against the same loop in Python."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from hgmatch._core.inference.ranking import KNOWN, Ranking
from hgmatch._core.refine.propagation import Queue, Region
from hgmatch._refine.seeds import Seeds, Start
from kernel_scenes import geometry_of

N = 90
EVERYONE, TIGHT, LOOSE = np.arange(N), Start(0.05, 0, 0), Start(0.2, 0.2, 0.1)


@pytest.fixture
def source(rng):
    return rng.uniform(-1.2, 1.2, (N, 2))


@pytest.fixture
def geometry(rng, source):
    """The target has two copies of the source, so row i has the partners i and i + N."""
    return geometry_of(source, rng.normal(np.r_[source, source + 5], 0.003), density=N / 2.4**2)


def queue_in(source, copies, *starts, rows=slice(None), **options):
    """One seed for each of ``copies``, at a point of its own."""
    sources = np.argsort(cdist(source[: len(copies)], source))[:, :6].copy()
    return Queue(*Seeds(sources[rows], (sources + N * np.c_[copies])[rows], starts, **options))


def refine_all(region, queue, ranking):
    while found := region.refine_next(queue, ranking):
        ranking.add(found)


def naive_loop(region, source, copies, starts, count):
    refined = []
    for number, copy in enumerate(copies):
        own = np.argsort(cdist(source[[number]], source))[:, :6]
        if count and not any(found.shares_held(own, own + N * copy)[0] > KNOWN for found in refined):
            refined += [region.refine_next(queue_in(source, copies, start, rows=[number])) for start in starts]
            count -= 1
    return [found.log_bayes_factor for found in refined]


@pytest.mark.parametrize(("count", "n_refined"), [(1, 1), (2, 2), (9, 2)])
def test_only_seeds_that_lead_to_something_new_are_refined(source, geometry, count, n_refined):
    region, ranking, copies = Region(geometry, EVERYONE, True), Ranking(2 * N), [0, 0, 1, 0, 1]
    refine_all(region, queue_in(source, copies, LOOSE, count=count), ranking)
    assert len(ranking.hypotheses) == n_refined
    expected = sorted(naive_loop(region, source, copies, [LOOSE], count), reverse=True)
    assert [found.log_bayes_factor for found in ranking.hypotheses] == expected


def test_a_seed_that_has_led_to_a_decisive_answer_gets_no_other_start(source, geometry):
    ranking = Ranking(2 * N)
    refine_all(Region(geometry, EVERYONE, True), queue_in(source, [0], TIGHT, LOOSE, count=1), ranking)
    assert [found.nonrigidity for found in ranking.hypotheses] == [0]


def test_each_seed_is_refined_from_each_start_whatever_happens_in_between(source, geometry):
    region, queue, refined = Region(geometry, EVERYONE, True), queue_in(source, [0, 1], TIGHT, LOOSE), []
    while found := region.refine_next(queue):
        refined.append((found.matches.targets[0] // N, found.nonrigidity > 0))
        region.refine_next(queue_in(source, [1 - refined[-1][0]], TIGHT))
    assert refined == [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_a_looser_hypothesis_does_not_make_a_seed_known(source, geometry):
    region = Region(geometry, EVERYONE, True)
    tight, loose = (region.refine_next(queue_in(source, [0], start)) for start in (TIGHT, LOOSE))
    assert region.refine_next(queue_in(source, [0], TIGHT, count=1), Ranking(2 * N, [loose])) is None
    assert region.refine_next(queue_in(source, [0], TIGHT, count=1, like=tight), Ranking(2 * N, [loose]))
    with pytest.raises(ValueError, match="need a ranking"):
        region.refine_next(queue_in(source, [0], TIGHT, count=1))


def test_a_start_may_be_for_exact_seeds_alone(source, geometry):
    region = Region(geometry, EVERYONE, False)
    assert region.refine_next(queue_in(source, [0], Start(np.inf, 0, 0, max_misfit=0.1, per_misfit=2))).n_matches == N
    assert region.refine_next(queue_in(source, [0], Start(np.inf, 0, 0, max_misfit=0.001, per_misfit=2))) is None


def test_a_roaming_region_has_the_points_around_each_seed(source, geometry):
    region, queue = Region(geometry, 30, True), queue_in(source, [0, 1, 0], LOOSE)
    for own in np.argsort(cdist(source[:3], source))[:, :6]:
        around = np.argsort(cdist([source[own].mean(axis=0)], source)[0])[:30]
        assert_array_equal(region.refine_next(queue).points, np.union1d(around, own))
    with pytest.raises(ValueError, match="a seed is larger than its region"):
        Region(geometry, 5, True).refine_next(queue_in(source, [0], LOOSE))


def test_other_threads_run_meanwhile(source, geometry):
    ranking, queue, counts = Ranking(2 * N), queue_in(source, [0] * N, LOOSE, LOOSE, LOOSE, LOOSE), set()
    thread = threading.Thread(target=refine_all, args=(Region(geometry, EVERYONE, True), queue, ranking))
    thread.start()
    while thread.is_alive():
        counts.add(len(ranking.hypotheses))
    assert any(0 < count < 4 * N for count in counts)
