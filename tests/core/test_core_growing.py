"""The compiled loop over seeds, against the same loop in Python."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from hgmatch._core.inference.ranking import KNOWN, Ranking
from hgmatch._core.refine.propagation import Region
from hgmatch._refine.hypothesis import Seeds, Start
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


def seeds_in(source, copies):
    """One seed for each of ``copies``, at a point of its own."""
    sources = np.argsort(cdist(source[: len(copies)], source))[:, :6].copy()
    return Seeds(sources, sources + N * np.c_[copies])


def naive_loop(region, seeds, starts, count):
    grown = []
    for rows in zip(seeds.sources[:, None], seeds.targets[:, None], strict=True):
        if count and not any(found.shares(*rows)[0] > KNOWN for found in grown):
            grown, count = (
                grown + [region.grow(Seeds(*rows).queue(start), None, -np.inf) for start in starts],
                count - 1,
            )
    return sorted((found.log_bayes_factor for found in grown), reverse=True)


@pytest.mark.parametrize(("count", "n_grown"), [(1, 2), (2, 4), (9, 4)])
def test_only_seeds_that_lead_to_something_new_are_grown(source, geometry, count, n_grown):
    region, ranking, seeds = Region(geometry, EVERYONE, True), Ranking(2 * N), seeds_in(source, [0, 0, 1, 0, 1])
    assert region.grow(seeds.queue(TIGHT, LOOSE, count=count), ranking, np.inf) is None
    assert len(ranking.hypotheses) == n_grown
    assert [found.log_bayes_factor for found in ranking.hypotheses] == naive_loop(region, seeds, [TIGHT, LOOSE], count)


def test_a_hypothesis_above_the_bar_is_returned_and_the_queue_goes_on(source, geometry):
    region, ranking, queue = (
        Region(geometry, EVERYONE, True),
        Ranking(2 * N),
        seeds_in(source, [0, 1]).queue(TIGHT, LOOSE),
    )
    grown = list(iter(lambda: region.grow(queue, ranking, 0), None))
    assert [(found.sure.targets[0] // N, found.nonrigidity > 0) for found in grown] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert not ranking.hypotheses


def test_a_looser_hypothesis_does_not_make_a_seed_known(source, geometry):
    region, seeds = Region(geometry, EVERYONE, True), seeds_in(source, [0])
    tight, loose = (region.grow(seeds.queue(start), None, 0) for start in (TIGHT, LOOSE))
    assert region.grow(seeds.queue(TIGHT, count=1), Ranking(2 * N, [loose]), 0) is None
    assert region.grow(seeds.queue(TIGHT, count=1, like=tight), Ranking(2 * N, [loose]), 0)


def test_a_start_may_be_for_exact_seeds_alone(source, geometry):
    region, seeds = Region(geometry, EVERYONE, False), seeds_in(source, [0])
    assert region.grow(seeds.queue(Start(np.inf, 0, 0, max_misfit=0.1, per_misfit=2)), None, 0).n_sure == N
    assert region.grow(seeds.queue(Start(np.inf, 0, 0, max_misfit=0.001, per_misfit=2)), None, 0) is None


def test_a_roaming_region_has_the_points_around_each_seed(source, geometry):
    region, seeds = Region(geometry, 30, True), seeds_in(source, [0, 1, 0])
    queue = seeds.queue(LOOSE)
    for own in seeds.sources:
        around = np.argsort(cdist([source[own].mean(axis=0)], source)[0])[:30]
        assert_array_equal(region.grow(queue, None, -np.inf).points, np.union1d(around, own))
    with pytest.raises(ValueError, match="a seed is larger than its region"):
        Region(geometry, 5, True).grow(seeds.queue(LOOSE), None, 0)


def test_other_threads_run_meanwhile(source, geometry):
    ranking, queue = Ranking(2 * N), seeds_in(source, [0] * N).queue(LOOSE, LOOSE, LOOSE, LOOSE)
    thread, counts = (
        threading.Thread(target=Region(geometry, EVERYONE, True).grow, args=(queue, ranking, np.inf)),
        set(),
    )
    thread.start()
    while thread.is_alive():
        counts.add(len(ranking.hypotheses))
    assert any(0 < count < 4 * N for count in counts)
