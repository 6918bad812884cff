import multiprocessing
import tracemalloc

import joblib
import pytest
from threadpoolctl import threadpool_info

from common import similar_sets
from hgmatch import HypergraphMatcher, _estimator
from hgmatch._support import resources as _resources
from hgmatch._support.resources import thread_count


@pytest.mark.parametrize(
    ("n_jobs", "limit", "expected"),
    [
        (None, "", 1),
        (3, "", 3),
        (10**30, "", 8),
        (-1, "", 8),
        (-2, "", 7),
        (-99, "", 1),
        (-1, "2", 2),
        (4, "2,1", 2),
        (-1, "64", 8),
        (4, "0", 4),
        (4, "many", 4),
    ],
)
def test_thread_count(monkeypatch, n_jobs, limit, expected):
    monkeypatch.setattr(_resources, "_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert thread_count(n_jobs) == expected


def test_joblib_workers_share_the_cores(monkeypatch):
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    ours, pools = joblib.Parallel(2)([joblib.delayed(thread_count)(-1), joblib.delayed(threadpool_info)()])
    assert max([ours, *(pool["num_threads"] for pool in pools)]) <= max(joblib.cpu_count() // 2, 1)


def test_each_pair_of_a_list_gets_one_thread(monkeypatch):
    threads, predict_pair = [], _estimator.predict_pair

    def spy(source, target, settings, known):
        threads.append(settings.n_threads)
        return predict_pair(source, target, settings, known)

    monkeypatch.setattr(_estimator, "predict_pair", spy)
    pairs = [similar_sets(8)[:2]] * 3
    with joblib.parallel_config(backend="threading"):
        HypergraphMatcher(n_jobs=2).fit(pairs).predict(pairs)
    assert threads == [1, 1, 1]


def match_on_two_threads():
    source, target, truth, _ = similar_sets(30)
    assert HypergraphMatcher.paper(n_jobs=2).fit(target).score(source, truth) == 1


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_does_not_wait_for_its_parents_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    match_on_two_threads()
    child = multiprocessing.get_context("fork").Process(target=match_on_two_threads)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.parametrize(
    ("n_source", "n_target", "s", "message"),
    [
        (10, 20_000, 100, r"triangles of 20,000 target points would need [\d,.]+ GB.*triangles=\"local\""),
        (20_000, 100, 10**5, r"tensor of [\d,]+ entries.*would need [\d,.]+ GB.*Lower s"),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(rng, n_source, n_target, s, message):
    source, target = rng.random((n_source, 2)), rng.random((n_target, 2))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message) as refusal:
            HypergraphMatcher.paper(s=s).fit(target).predict(source)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert isinstance(refusal.value, MemoryError)
