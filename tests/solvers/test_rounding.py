import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from hgmatch._core.solvers.assignment import heaviest_matching
from hgmatch._solvers.rounding import best_one_to_one, best_per_row


def test_each_row_takes_its_heaviest_candidate(rng):
    table = rng.integers(1, 4, (30, 8)) * (rng.random((30, 8)) < 0.2)
    indices = best_per_row(*np.nonzero(table), table[table > 0], table.shape)
    assert indices.tolist() == np.where(table.any(axis=1), table.argmax(axis=1), -1).tolist()


@pytest.mark.parametrize("shape", [(20, 30), (30, 20), (500, 600), (600, 500)], ids=str)
def test_one_to_one_reaches_the_weight_of_the_dense_assignment(rng, shape):
    table = rng.random(shape) * (rng.random(shape) < 2 / shape[1])
    indices = best_one_to_one(*np.nonzero(table), table[table > 0], shape)
    rows = np.flatnonzero(indices >= 0)
    assert len(set(indices[rows])) == len(rows)
    assert table[rows, indices[rows]].all()
    assert table[rows, indices[rows]].sum() == pytest.approx(table[linear_sum_assignment(table, maximize=True)].sum())


@pytest.mark.parametrize("seed", range(10))
def test_the_sparse_assignment_stands_ties_among_fractions(seed):
    rng = np.random.default_rng(seed)
    table = (rng.random((60, 1)) + rng.random(50)) * (rng.random((60, 50)) < 0.3)
    first = np.r_[0, np.count_nonzero(table, axis=1).cumsum()].astype(np.int64)
    columns = heaviest_matching(first, np.nonzero(table)[1].astype(np.int32), table[table > 0], 50)
    best = table[linear_sum_assignment(table, maximize=True)].sum()
    assert table[columns >= 0, columns[columns >= 0]].sum() == pytest.approx(best)
