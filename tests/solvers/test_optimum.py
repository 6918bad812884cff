"""The default solver against enumeration."""

import numpy as np
import pytest
from small_problems import KINDS, draw

N_DRAWS = 100


@pytest.mark.parametrize("kind", KINDS)
def test_finds_the_enumerated_optimum_in_99_of_100_draws(kind):
    rng, n_missed = np.random.default_rng(KINDS.index(kind)), 0
    for _ in range(N_DRAWS):
        problem = draw(kind, rng)
        solution, feasible = problem.solve(), problem.feasible()
        scores, is_ours = problem.scores(feasible), (feasible == solution.indices).all(axis=1)
        assert is_ours.sum() == 1
        assert solution.objective == pytest.approx(scores[is_ours][0], abs=1e-9)
        n_missed += solution.objective < scores.max() - 1e-6
    assert n_missed <= N_DRAWS // 100
