"""Refusals and failed allocations under a cap on memory and CPU time, and no leaks."""

import gc
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
import pytest

import hgmatch
from common import bent_field, similar_sets
from hgmatch._core.tensor import triangles
from hgmatch._core.tensor.feature_tree import FeatureTree
from hgmatch._core.tensor.products import Entries
from hgmatch._support.resources import _mapped_bytes

pytestmark = pytest.mark.measures_resources
needs_caps = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the address space")

CPU_SECONDS = 10


def under_caps(prepare, megabytes):
    """Run what ``prepare`` returns with that much memory to spare. Past the cap on time, the process is killed."""
    import resource

    work, seconds_used = prepare(), sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
    caps = {resource.RLIMIT_CPU: seconds_used + CPU_SECONDS, resource.RLIMIT_AS: _mapped_bytes() + 1e6 * megabytes}
    before = {kind: resource.getrlimit(kind) for kind in caps}
    try:
        for kind, cap in caps.items():
            resource.setrlimit(kind, (int(cap), before[kind][1]))
        return work()
    finally:
        for kind, limits in before.items():
            resource.setrlimit(kind, limits)


@pytest.fixture(scope="module")
def capped():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(small_match).result()  # BLAS takes its buffers at first use, and aborts if it cannot
        yield lambda prepare, megabytes: pool.submit(under_caps, prepare, megabytes).result()


def small_match():
    source, target, truth, _ = bent_field(50)
    return np.mean(hgmatch.match(source, target).indices == truth)


def all_triangles_of_1000_points():
    return partial(hgmatch.HypergraphMatcher.paper().fit, bent_field(1000).target)


def a_huge_s():
    return partial(hgmatch.match, *bent_field(4000)[:2], s=10**9)


def two_million_points():
    return partial(hgmatch.match, *bent_field(2_000_000)[:2])


def a_huge_shape():
    return partial(hgmatch.SparseSymmetricTensor, [[0, 10**9, 2 * 10**9]], [1], (10**9, 10**9))


def a_huge_product():
    n = 10**5
    tensor = hgmatch.SparseSymmetricTensor([[0, n, 2 * n]], [1], (n, n))
    return partial(tensor.contract, hgmatch.solve(tensor).x)


def all_keypoints_as_candidates():
    points = bent_field(20_000).source
    return partial(hgmatch.match_keypoints, points, points, points, points, n_candidates=20_000)


@needs_caps
@pytest.mark.parametrize(
    "prepare",
    [
        all_triangles_of_1000_points,
        a_huge_s,
        two_million_points,
        a_huge_shape,
        a_huge_product,
        all_keypoints_as_candidates,
    ],
)
def test_too_much_is_refused_with_its_size(capped, prepare):
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB of memory, and [\d.]+ GB is available\. \w"):
        capped(prepare, megabytes=200)


def listing_triangles():
    return partial(triangles.all_triangles, 2000)


def searching_the_tree():
    features = np.random.default_rng(0).random((30_000, 3), np.float32)
    return partial(FeatureTree(features, 1).query, features[:, None], 30_000, 1)


def pruning_the_tensor():
    n, slots, values = 10**8, np.zeros((10**8, 3), np.uint16), np.zeros(10**8, np.float32)  # never touched
    entries = Entries(np.int32([0, 1, 2, 3]), np.int32([[0, 1, 2]]), np.int64([0, n]), slots, values)
    return partial(entries.within, np.ones(3, np.uint8))


@needs_caps
@pytest.mark.parametrize("prepare", [listing_triangles, searching_the_tree, pruning_the_tensor])
def test_a_failed_allocation_in_a_kernel_is_a_memory_error(capped, prepare):
    with pytest.raises(MemoryError):
        capped(prepare, megabytes=50)
    assert capped(partial(partial, small_match), megabytes=200) > 0.9


def test_a_thousand_calls_leak_nothing():
    """Kernels get all their memory as NumPy arrays, so whatever leaks is a Python object. One per round shows."""
    source, target, *_ = similar_sets(6)
    tensor, descriptors = hgmatch.affinity_tensor(source, target), np.eye(6)
    calls = [
        partial(hgmatch.match, source, target),
        partial(hgmatch.match, source, target, s=0),
        partial(hgmatch.match_keypoints, source, source, descriptors, descriptors),
        partial(hgmatch.solve, tensor),
        partial(hgmatch.solve, tensor, callback=lambda step: 1 / 0),
        *(partial(hgmatch.solve, tensor, solver) for solver in ("tm", "rrwhm", "hgm", "bcagm")),
        partial(tensor.contract, np.ones(36), np.ones(36)),
    ]

    def blocks_held_after(n_rounds):
        for call in calls * n_rounds:
            with suppress(ValueError, ZeroDivisionError):
                call()
        gc.collect()
        sys._clear_type_cache()
        return sys.getallocatedblocks()

    before = blocks_held_after(20)
    assert blocks_held_after(100) - before < 100
