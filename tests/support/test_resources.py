import ctypes
import multiprocessing
import os
import pickle
import subprocess
import sys
import tracemalloc
from ctypes.util import find_library
from types import SimpleNamespace

import joblib
import pytest
from threadpoolctl import threadpool_info

import hgmatch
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
        (10, 20_000, 100, r"triangles of 20,000 target points would need [\d,.]+ GB.*less than the published method"),
        (20_000, 100, 10**5, r"tensor of [\d,]+ entries.*would need [\d,.]+ GB.*lower s from 100,000"),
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


def test_joblibs_configuration_holds_within_one_pair(monkeypatch):
    monkeypatch.setattr(_resources, "_cores", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    threads = []
    monkeypatch.setattr(_estimator, "predict_pair", lambda *arguments: threads.append(arguments[2].n_threads))
    source, target, *_ = similar_sets(8)
    matcher = HypergraphMatcher().fit(target)
    with joblib.parallel_config(backend="threading", n_jobs=3):
        matcher.predict(source)
        matcher.predict([(source, target)])
        HypergraphMatcher(n_jobs=2).fit(target).predict(source)
        joblib.Parallel()([joblib.delayed(matcher.predict)(source)])
    matcher.predict(source)
    assert threads == [3, 3, 2, 1, 1]


def run_python(code):
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment, timeout=120)


def test_counting_threads_imports_nothing_heavy():
    run_python(
        "import sys, hgmatch; assert hgmatch._resources.thread_count(None) == 1;"
        "assert not {'joblib', 'numpy'} & sys.modules.keys()"
    )


FORK_AFTER_ANOTHER_LIBRARYS_THREADS = """
import ctypes, os, signal
{before}
ctypes.CDLL("libgomp.so.1").GOMP_parallel(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None), None, 2, 0)
if not os.fork():
    signal.alarm(60)
    import numpy as np, hgmatch
    from hgmatch._core.tensor.triangles import local_triangles
    others = np.int32([[1, 2], [0, 2], [0, 1]])
    os._exit(len(local_triangles(others, hgmatch._resources.thread_count(2))) != 1)
assert os.wait()[1] == 0
"""


def forks_are_flagged():
    if not (child := os.fork()):
        os._exit(int((_resources.PROCESS / "stat").read_text().rpartition(")")[2].split()[6]) & 0x40)
    return os.waitpid(child, 0)[1] != 0


@pytest.mark.skipif(sys.platform != "linux" or not find_library("gomp"), reason="needs GNU OpenMP")
@pytest.mark.parametrize("before", ["import hgmatch", ""], ids=["fork after import", "fork before import"])
def test_a_fork_does_not_wait_for_another_librarys_threads(before):
    if not before and not forks_are_flagged():
        pytest.skip("this kernel does not say which processes were forked")
    run_python(FORK_AFTER_ANOTHER_LIBRARYS_THREADS.format(before=before))


@pytest.fixture
def system(monkeypatch, tmp_path):
    """Writes files in place of the kernel's: under ``self`` for the process, and under ``groups``."""
    monkeypatch.setattr(_resources, "PROCESS", tmp_path / "self")
    monkeypatch.setattr(_resources, "CONTROL_GROUPS", tmp_path / "groups")

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(("flags", "library"), [(0x400040, "libgomp.so.1"), (0x400040, "libc"), (0x400000, "libgomp")])
def test_only_a_fork_that_holds_openmp_loses_its_threads(system, flags, library):
    system({"self/stat": f"7 (a) b) R 1 7 7 0 -1 {flags} 0", "self/maps": library})
    assert _resources._inherited_openmp() == (library == "libgomp.so.1")


@pytest.mark.parametrize(
    "files",
    [
        pytest.param({"groups/memory.max": 10**6}, id="container"),
        pytest.param({"self/cgroup": "0::/a/b", "groups/a/b/memory.max": 10**6}, id="own group"),
        pytest.param(
            {"self/cgroup": "0::/job/step", "groups/job/step/memory.max": "max", "groups/job/memory.max": 10**6},
            id="a group above",
        ),
        pytest.param(
            {
                "self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/",
                "groups/memory/other/memory.limit_in_bytes": 1,
                "groups/memory/job/memory.limit_in_bytes": 10**6,
                "groups/memory/job/step/memory.limit_in_bytes": 2**63,
            },
            id="version 1",
        ),
        pytest.param({"self/cgroup": "0::/the/hosts/name", "groups/memory.max": 10**6}, id="path not mounted"),
    ],
)
def test_the_tightest_control_group_is_the_limit(system, files):
    system(files)
    assert _resources._memory_limit() == 10**6


def test_there_is_a_limit_without_sysconf(system, monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delattr(ctypes, "windll", raising=False)
    assert _resources._memory_limit() == _resources.ASSUMED_MEMORY
    kernel = SimpleNamespace(GetPhysicallyInstalledSystemMemory=lambda out: setattr(out._obj, "value", 1000))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    assert _resources._memory_limit() == 1_024_000


@pytest.mark.parametrize(
    ("memory", "cause"), [(8e9, r"would need 26\.9 GB of memory, and 8\.0 GB"), (1e12, "past the limit of 536,870,912")]
)
def test_the_paper_on_1500_points_is_refused_for_the_true_cause(monkeypatch, rng, memory, cause):
    monkeypatch.setattr(_resources, "_memory_limit", lambda: memory)
    with pytest.raises(ValueError, match=f"{cause}.* Use fewer points. The defaults .* published method.$") as refusal:
        HypergraphMatcher.paper().fit(rng.random((1500, 2)))
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


@pytest.mark.parametrize(
    ("params", "advice"),
    [
        ({}, ""),
        ({"s": 50}, ""),
        ({"s": 200}, " Or lower s from 200."),
        ({"triangles": "random"}, " The defaults need far less than triangles='random'."),
    ],
)
def test_the_advice_names_only_what_the_user_set(monkeypatch, params, advice):
    monkeypatch.setattr(_resources, "_memory_limit", lambda: 1e9)
    monkeypatch.setattr("hgmatch._tensor.assembly.BYTES_PER_ENTRY", 10**9)
    with pytest.raises(ValueError, match=r"^A tensor of") as refusal:
        hgmatch.affinity_tensor(*similar_sets(30)[:2], **params)
    assert str(refusal.value).endswith(f"is available. Use fewer points.{advice}")
