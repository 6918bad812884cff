"""Choose a set's triangles, and index them by shape."""

from itertools import permutations
from math import comb

import numpy as np

from .._core.tensor import assembly, triangles
from .._core.tensor.feature_tree import FeatureTree
from .._inputs.point_set import PointSet
from .._support.resources import TooLargeError, require_memory
from .._support.types import Floats, Ints

BYTES_PER_TRIANGLE = 48  # vertices, features, and the tree's copy and boxes
NEEDLE = 0.1  # Tolerance: most triangles of a curve are flatter than this, and an eighth of a cloud's
SHAPE_SAMPLE = 1000  # Budget: triangles; they tell those two shares apart
MAX_TRIANGLES = 2**29  # Budget: the tree numbers a triangle and its vertex order in 32 bits
# The swaps come before the cycles, because a triangle is nearer to its mirror images in shape space.
VERTEX_ORDERS = np.array(sorted(permutations(range(3)), key=lambda p: -sum(i == v for i, v in enumerate(p))), np.int32)


def all_triangles(n: int) -> Ints:
    count = comb(n, 3)
    what = f"An index of all {count:,} triangles of {n:,} target points"
    require_memory(BYTES_PER_TRIANGLE * count, what, "Use fewer points.", grows_with=("triangles",))
    if count >= MAX_TRIANGLES:
        raise TooLargeError(f"{what} is past the limit of {MAX_TRIANGLES:,}. Use fewer points.", ("triangles",))
    return triangles.all_triangles(n)


def random_triangles(n: int, count: int, rng: np.random.Generator) -> Ints:
    """``count`` draws of three different points; a triangle that is drawn again counts once."""
    i, j, k = (rng.integers(n - taken, size=count) for taken in range(3))
    j += j >= i
    k += k >= np.minimum(i, j)
    k += k >= np.maximum(i, j)
    drawn = np.sort(np.column_stack([i, j, k]), axis=1)
    numbers = np.unique(np.ravel_multi_index(drawn.T, (n, n, n)))
    return np.column_stack(np.unravel_index(numbers, (n, n, n))).astype(np.int32)


def local_triangles(points: PointSet, k: int, n_threads: int = 1) -> Ints:
    """Each point with every two of its k nearest neighbours."""
    if k >= len(points) - 1:
        return all_triangles(len(points))
    require_memory(
        BYTES_PER_TRIANGLE * len(points) * comb(k, 2), f"The triangles of {len(points):,} points", "Use fewer points."
    )
    return triangles.local_triangles(points.nearest(k, n_threads).copy(), n_threads)


class TriangleIndex:
    """Triangles of the target, searchable by shape. Each is stored in one vertex order, and queried in all six."""

    def __init__(self, xy: Floats, vertices: Ints, *, features: str, mirror: bool, n_threads: int = 1) -> None:
        self.xy, self.vertices = xy, vertices
        self.sines = features == "sines"
        # Above two dimensions a rotation can turn a triangle over, so it has no handedness.
        self.handed = xy.shape[1] == 2 and not mirror
        triangles.sort_vertices(xy, vertices, n_threads)
        shapes = triangles.describe(xy, vertices, self.sines, self.handed, n_threads)
        self.tree = FeatureTree(shapes, n_threads)
        sample = np.abs(shapes[:: len(shapes) // SHAPE_SAMPLE + 1, 1])  # either feature's measure of height
        self.along_curve = bool(np.count_nonzero(sample < NEEDLE) > len(sample) / 2)

    def __len__(self) -> int:
        """The number of ordered triangles."""
        return len(VERTEX_ORDERS) * len(self.vertices)

    def query(self, xy: Floats, rows: Ints, k: int, n_threads: int = 1) -> tuple[Floats, Ints]:
        """The distances (n, k) and vertices (n * k, 3) of the k nearest ordered triangles to each of ``rows``.

        ``rows`` is put in the stored vertex order, in place: the longest side then joins the first two.
        """
        triangles.sort_vertices(xy, rows, n_threads)
        variants = rows.take(VERTEX_ORDERS, axis=1).reshape(-1, 3)
        queries = triangles.describe(xy, variants, self.sines, self.handed, 1).reshape(-1, len(VERTEX_ORDERS), 3)
        distances, numbers, orders = self.tree.query(queries, min(k, len(self)), n_threads)
        targets = assembly.gather_targets(self.vertices, numbers.ravel(), orders.ravel(), VERTEX_ORDERS, n_threads)
        return distances, targets
