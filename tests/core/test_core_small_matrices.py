import numpy as np
import pytest
from numpy.testing import assert_allclose

from hgmatch._core.linalg.small_matrices import eigen


@pytest.mark.parametrize("d", [1, 2, 3, 7, 64])
@pytest.mark.parametrize("rank", [0, 1, 64])
def test_eigenvalues_descend_and_rebuild_the_matrix(rng, d, rank):
    factor = rng.normal(size=(d, rank))
    matrix = factor * rng.normal(size=rank) @ factor.T
    values, vectors, determinant = eigen(matrix)
    assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1], atol=1e-10)
    assert_allclose(vectors * values @ vectors.T, matrix, atol=1e-10)
    assert_allclose(vectors.T @ vectors, np.eye(d), atol=1e-12)
    assert determinant == pytest.approx(np.linalg.det(vectors))


@pytest.mark.parametrize("shape", [(2, 3), (65, 65)])
def test_other_shapes_are_refused(shape):
    with pytest.raises(ValueError, match="square, with at most 64 rows"):
        eigen(np.ones(shape))
