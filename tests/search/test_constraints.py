"""Constraints hold whatever the verdict, and at ``min_confidence=0`` every row that may have a partner has one."""

import numpy as np
import pytest
from judging import true_matrix, true_pairs
from scipy.spatial.distance import cdist

import hgmatch
import situations as make

KINDS = np.array(["a", "b", "c", None])
WAYS = {
    "defaults": {},
    "shared targets": {"one_to_one": False},
    "unrefined": {"refine": False},
    "parts": {"max_parts": None},
    "rigid": {"deformation": "rigid"},
    "translation": {"deformation": "translation"},
}


def draw(rng, n, d):
    """Related or unrelated sets with any mixture of constraints, and which pairs those allow."""
    labels = rng.choice(KINDS, n) if rng.random() < 0.5 else np.full(n, None)
    chances = [np.where(np.arange(n) < 3, 1, share) for share in rng.permutation([0.6, 0.9])]
    case = make.turned(rng, n, d, 0.1, chances, labels=(labels, labels))
    case = case.told(known=true_pairs(case, rng.integers(3)))
    if rng.random() < 0.7:
        case = case.told(initial=true_matrix(case), max_shift=rng.choice([0.5, 1, 4]) * make.spacing(case.ideal))
    if rng.random() < 0.4:
        others = case.target.coordinates + rng.normal(0, 0.2, case.target.shape)
        others[case.params["known"][:, 1]] = case.ideal[case.params["known"][:, 0]]
        case = case._replace(target=hgmatch.Points(others, labels=case.target.labels))
    first, second = case.source.labels[:, None], case.target.labels
    allowed = (first == second) | np.equal(first, None) | np.equal(second, None)
    allowed &= cdist(case.ideal, case.target.coordinates) <= case.params.get("max_shift", np.inf)
    known = case.params["known"]
    return case.told(known=known[allowed[tuple(known.T)]]), allowed


def check(case, allowed, **params):
    found, known = case.match(**params), case.params["known"]
    rows, columns = found.pairs.T
    assert allowed[rows, columns].all()
    assert ((found.confidence >= 0) & (found.confidence <= 1)).all()
    assert (found.parts[found.indices < 0] == -1).all()
    if len(rows):
        assert np.array_equal(found.indices[known[:, 0]], known[:, 1])
    free = np.ones(allowed.shape[1], bool)
    if params.get("one_to_one", True):
        assert len(set(columns)) == len(columns)
        free[columns] = False
    if params.get("min_confidence") == 0:
        assert not allowed[found.indices < 0][:, free].any()
    else:
        assert (found.reason is None) == bool(len(rows))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("n", [3, 5, 12, 60])
def test_constraints_hold(way, n):
    for seed in range(4):
        case, allowed = draw(np.random.default_rng([seed, n, len(way)]), n, 2 + seed % 2)
        check(case, allowed, min_confidence=0 if seed < 3 else 0.5, **WAYS[way])


@pytest.mark.parametrize("seed", range(4))
def test_constraints_hold_on_large_sets(seed):
    case, allowed = draw(np.random.default_rng(seed), 2000, 2 + seed % 2)
    check(case, allowed, min_confidence=0, one_to_one=seed != 2)


@pytest.mark.parametrize("n", [3, 4])
def test_max_shift_matches_the_smallest_sets(n):
    points = np.array([[0.0, 0], [5, 1], [2, 7], [9, 9]])[:n]
    found = hgmatch.match(points, points[::-1] + 0.1, max_shift=1, min_confidence=0)
    assert found.indices.tolist() == list(range(n))[::-1]


def test_a_known_pair_beyond_max_shift_gives_nothing(rng):
    points = make.uniform(rng, 30)
    found = hgmatch.match(points, points, max_shift=1e-3, known=[[0, 1]])
    assert len(found.pairs) == 0 and "known" in found.reason
