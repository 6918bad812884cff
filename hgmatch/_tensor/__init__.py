"""Stage 3: the affinities of triangles of candidates."""

from .sparse import SparseSymmetricTensor

__all__ = ["SparseSymmetricTensor"]
