import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hgmatch._core.inference.ranking import SAME_ANSWER, Ranking, tabulate
from kernel_scenes import hypothesis_of

N1, N2 = 14, 17


def draw(rng, like=None, **fields):
    """A hypothesis on some of the points, and its links as a table. It keeps some rows of the table ``like``."""
    table = rng.random((N1, N2)) ** 30 * (rng.random((N1, N2)) < 0.3)
    table[np.arange(N1), rng.permutation(N2)[:N1]] += 3 * rng.random(N1)
    table /= table.sum(axis=1, keepdims=True) + 0.3
    table = table if like is None else np.where(rng.random((N1, 1)) < rng.random(), like, table)
    points = np.flatnonzero(rng.random(N1) < 0.8)
    table[np.setdiff1d(np.arange(N1), points)] = 0
    return hypothesis_of(*np.nonzero(table), table[table > 0], points=points, **fields), table


def naive_is_rival(best, other, is_decided):
    if 2 * np.sum((best > 0.5) & (other > 0.5)) > np.sum(other > 0.5):
        return False
    contested = max(np.sqrt((best**2).sum(axis) * (other**2).sum(axis)).sum() for axis in (0, 1))
    return np.sum(best * other) <= SAME_ANSWER * contested and not (
        is_decided and contested < SAME_ANSWER / 2 * other.sum()
    )


def test_links_and_sure_pairs_are_read_back(rng):
    found, table = draw(rng)
    for links, kept in (found.links, table > 0), (found.matches, table > 0.5):
        assert_array_equal(links, [*np.nonzero(kept), table[kept]])
    assert (found.n_matches, found.n_expected) == (np.sum(table > 0.5), pytest.approx(table.sum()))
    sources, targets = rng.integers(N1, size=(5, 40)), rng.integers(-1, N2, size=(5, 40))
    held = (table[sources, targets] > 0.5) & (targets >= 0)
    assert_allclose(found.shares_held(sources, targets), held.sum(axis=1) / (targets >= 0).sum(axis=1))


def test_rivals_and_lost_points_are_those_of_the_tables(rng):
    ranking, outcomes = Ranking(N2), set()
    for evidence in [1, 100] * 100:
        best, first = draw(rng, log_bayes_factor=evidence)
        other, second = draw(rng, first)
        outcomes.add(expected := naive_is_rival(first, second, evidence > 30))
        assert ranking.is_alternative(best, other) == expected
        lost = [np.sum((second > 0.5) & ~(first > 0.5).any(axis, keepdims=True)) for axis in (0, 1)]
        assert ranking.count_exclusive(best, other) == min(lost)
    assert outcomes == {False, True}


def test_the_ranking_goes_by_evidence_and_prior(rng):
    hypotheses = [draw(rng, log_bayes_factor=rng.normal(), log_prior=rng.normal())[0] for _ in range(150)]
    assert Ranking(N2, hypotheses).hypotheses == sorted(
        hypotheses, key=lambda found: -found.log_bayes_factor - found.log_prior
    )


def test_the_table_has_every_link_once(rng):
    hypotheses, tables = zip(*(draw(rng) for _ in range(4)), strict=True)
    sources, targets, table = tabulate(list(hypotheses))
    assert_array_equal([sources, targets], np.nonzero(np.sum(tables, axis=0)))
    assert_array_equal(table, np.array(tables)[:, sources, targets])
