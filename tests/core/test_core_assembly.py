from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hgmatch._core.tensor import assembly

N1, N2 = 9, 11


def triples(rng, count, n):
    return np.ascontiguousarray(np.argsort(rng.random((count, n)))[:, :3], np.int32)


@pytest.fixture
def groups(rng):
    """``rows``, ``first``, ``targets`` and ``values``, with empty groups and absent entries."""
    first = np.r_[0, np.cumsum(rng.integers(0, 12, 40))].astype(np.int64)
    values = rng.random(first[-1], np.float32) * (rng.random(first[-1]) < 0.9)
    return triples(rng, 40, N1), first, triples(rng, first[-1], N2), values


def sources_of(groups):
    return np.repeat(groups[0], np.diff(groups[1]), axis=0)


def test_gather_targets_undoes_each_vertex_order(rng):
    stored, orders = triples(rng, 20, N2), np.array(list(permutations(range(3))), np.int32)
    numbers, variants = rng.integers(20, size=100, dtype=np.int32), rng.integers(6, size=100, dtype=np.uint8)
    targets = assembly.gather_targets(stored, numbers, variants, orders, 2)
    assert_array_equal(np.take_along_axis(targets, orders[variants], axis=1), stored[numbers])


@pytest.mark.parametrize(("min_cosine", "max_stretch"), [(0.5, np.inf), (-1.1, 1.5), (0, 2)])
def test_drop_forbidden(rng, groups, min_cosine, max_stretch):
    source, target = rng.normal(size=(N1, 3)), rng.normal(size=(N2, 3))
    sources, (_, _, targets, values) = sources_of(groups), groups
    u, v = source[sources[:, 1]] - source[sources[:, 0]], target[targets[:, 1]] - target[targets[:, 0]]
    a, b = np.linalg.norm(u, axis=1), np.linalg.norm(v, axis=1)
    allowed = ((u * v).sum(axis=1) / (a * b) >= min_cosine) & (np.maximum(a / b, b / a) <= max_stretch)
    expected = values * allowed
    assembly.drop_forbidden(source, target, *groups, min_cosine, max_stretch)
    assert 0 < allowed.mean() < 1
    assert_array_equal(values, expected)


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("length", [1, 3, N2, 1000])
def test_shortlist_numbers_the_pairs_with_the_most_votes(groups, length, n_threads):
    votes = np.zeros((N1, N2))
    np.add.at(votes, (sources_of(groups), groups[2]), groups[3][:, None])
    chosen = (np.argsort(np.argsort(-votes)) < length) & (votes > 0)
    expected = np.where(chosen, chosen.cumsum(axis=1) - 1, -1)
    assert_array_equal(slot_of := assembly.shortlist(*groups, (N1, N2), length, n_threads), expected)
    block_start, candidates = assembly.list_candidates(slot_of)
    assert_array_equal(block_start, np.r_[0, chosen.sum(axis=1).cumsum()])
    assert_array_equal(candidates, np.nonzero(chosen)[1])


@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize("share", [0, 0.7, 1])
def test_pack_keeps_the_entries_whose_pairs_all_have_slots(rng, groups, share, n_threads):
    _, first, targets, values = groups
    is_candidate = rng.random((N1, N2)) < share
    slot_of = np.where(is_candidate, is_candidate.cumsum(axis=1) - 1, -1).astype(np.int32)
    slots = slot_of[sources_of(groups), targets]
    kept = (slots >= 0).all(axis=1) & (values > 0)
    expected = np.r_[0, np.cumsum(kept)][first], slots[kept], values[kept]
    for found, wanted in zip(assembly.pack(*groups, slot_of, n_threads), expected, strict=True):
        assert_array_equal(found, wanted)
