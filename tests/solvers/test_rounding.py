import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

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
