"""Ctrl-C stops long work within a second. The clock is CPU time, which a busy machine does not stretch."""

import signal
import time
from functools import partial

import numpy as np
import pytest

import hgmatch
from common import bent_field, similar_sets
from hgmatch._core.tensor.feature_tree import FeatureTree

pytestmark = [
    pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer"),
    pytest.mark.measures_resources,
]

DELAY = 0.2


def solver():
    tensor = hgmatch.affinity_tensor(
        *similar_sets(40, noise=0.1)[:2], triangles="random", features="sines", refine=False
    )
    return partial(hgmatch.solve, tensor, inner_steps=10**7, tol=0)


def neighbour_search():
    features = np.random.default_rng(0).random((120_000, 3), np.float32)
    return partial(FeatureTree(features, 1).query, features.reshape(-1, 6, 3), 2000, 1)


def index_of_all_triangles():
    return partial(hgmatch.HypergraphMatcher.paper().fit, similar_sets(800).target)


def large_sets():
    return partial(hgmatch.match, *bent_field(300_000)[:2])


def many_pairs():
    pairs = [similar_sets(30)[:2]] * 10_000
    return partial(hgmatch.HypergraphMatcher().fit(pairs[:2]).predict, pairs)


@pytest.mark.parametrize("prepare", [solver, neighbour_search, index_of_all_triangles, large_sets, many_pairs])
def test_ctrl_c(prepare):
    work = prepare()
    previous = signal.signal(signal.SIGPROF, signal.default_int_handler)
    start = time.process_time()
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_PROF, DELAY)
            work()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)
    assert time.process_time() - start < DELAY + 1
