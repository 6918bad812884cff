"""The published method beside plain NumPy, the gradient beside memory bandwidth, and linear algebra beside LAPACK."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial import cKDTree

import hgmatch
from common import accuracy, similar_sets
from hgmatch._core.linalg.regression import Regression, warp_basis
from hgmatch._core.linalg.small_matrices import eigen
from hgmatch._tensor.packed import Tensor
from hgmatch._tensor.sparse import unwrap
from timing import Rows, best_times, duration, print_chosen_rows, verdict, with_peak_memory


def paper_tensor(n: int) -> Tensor:
    pair = similar_sets(n, noise=0.001)[:2]
    return unwrap(hgmatch.affinity_tensor(*pair, triangles="random", features="sines", refine=False))


def paper_accuracy(n: int) -> float:
    source, target, truth, _ = similar_sets(n, noise=0.001)
    return accuracy(hgmatch.HypergraphMatcher.paper().fit(target).predict(source), truth)


def numpy_gradient(columns: np.ndarray, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    i, j, k = columns
    xi, xj, xk = values * x[i], x[j], x[k]
    return np.bincount(i, values * xj * xk, len(x)) + np.bincount(j, xi * xk, len(x)) + np.bincount(k, xi * xj, len(x))


def numpy_sines(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    corners = (points @ [1, 1j])[triangles]
    sides = np.roll(corners, -1, axis=1) - corners
    sides /= abs(sides)
    return (sides * np.roll(sides, 1, axis=1).conj()).imag


def numpy_tensor(source: np.ndarray, target: np.ndarray, s: int = 100) -> tuple[np.ndarray, np.ndarray]:
    """Section 5.1 with a cKDTree of all ordered target triples. Returns (3, nnz) indices and the values."""
    n1, n2 = len(source), len(target)
    drawn = np.sort(np.random.default_rng(0).integers(n1, size=(n1 * n2, 3)))
    drawn = np.unique(drawn[np.diff(drawn).all(axis=1)], axis=0)
    i, j, k = np.ogrid[:n2, :n2, :n2]
    triples = np.argwhere((i != j) & (j != k) & (i != k))
    distances, nearest = cKDTree(numpy_sines(target, triples)).query(numpy_sines(source, drawn), s)
    indices = (drawn[:, None] * n2 + triples[nearest]).reshape(-1, 3)
    return np.ascontiguousarray(indices.T), np.exp(-distances / distances.mean()).ravel()


def gradient() -> Rows:
    tensor = paper_tensor(100)
    entries, x = tensor.entries, np.random.default_rng(0).random(tensor.entries.n_variables)
    peer = partial(numpy_gradient, np.ascontiguousarray(entries.variables().T, np.intp), tensor.values, x)
    np.testing.assert_allclose(tensor.unit * entries.gradient(x), peer())
    theirs, *ours = best_times(peer, *(partial(entries.gradient, x, n) for n in (1, 2)), repeats=30)
    for threads, seconds, target in zip(["one thread", "two threads"], ours, [6, 10], strict=True):
        yield (
            f"Gradient, {tensor.nnz:,} entries, {threads}",
            f"{1e9 * seconds / tensor.nnz:.2f} ns per entry",
            f"`np.bincount`: {1e9 * theirs / tensor.nnz:.1f} ns",
            f"{theirs / seconds:.1f} times as fast",
            f"{target} times",
            verdict(theirs / seconds >= target),
        )


def paper() -> Rows:
    def peer() -> None:
        columns, values = numpy_tensor(*similar_sets(100, noise=0.001)[:2])
        for _ in range(40):
            numpy_gradient(columns, values, np.ones(100 * 100))

    theirs, ours = best_times(peer, partial(paper_accuracy, 100), repeats=5)
    yield (
        "`paper()`, 100 points, one thread",
        f"{duration(ours)}, accuracy {paper_accuracy(100):.2f}",
        f"NumPy tensor and 40 gradients: {duration(theirs)}",
        f"{theirs / ours:.1f} times as fast",
        "10 times",
        verdict(theirs / ours >= 10),
    )


def memory() -> Rows:
    right, peak = with_peak_memory(paper_accuracy, 300)
    result = f"peak {peak / 1e9:.2f} GB"
    yield "`paper()`, 300 points", f"accuracy {right:.2f}", "", result, "below 1 GB", verdict(peak < 1e9)


def bandwidth() -> Rows:
    """Both stream far more than a cache holds. An integer maximum is NumPy's cheapest way to read every byte."""
    tensor, stream = paper_tensor(300), np.ones(2**27, np.int32)
    n_bytes = tensor.slots.nbytes + tensor.values.nbytes
    x = np.ones(tensor.entries.n_variables)
    for n, threads in enumerate(["one thread", "two threads"], 1):
        with ThreadPoolExecutor(n) as pool:
            reading, ours = best_times(
                lambda n=n, pool=pool: list(pool.map(np.max, np.split(stream, n))),
                partial(tensor.entries.gradient, x, n),
                repeats=10,
            )
        our_rate, full_rate = n_bytes / ours / 1e9, stream.nbytes / reading / 1e9
        yield (
            f"Gradient, {n_bytes / 1e6:.0f} MB of entries, {threads}",
            f"{our_rate:.1f} GB/s",
            f"reading memory: {full_rate:.1f} GB/s",
            f"{our_rate / full_rate:.0%} of the bandwidth",
            "",
            "",
        )


def regressions(n: int, n_modes: int) -> tuple[Callable[[], object], Callable[[], object]]:
    """One Bayesian fit of n points in the plane, with its variance at each: by our kernel, and by BLAS and LAPACK."""
    rng = np.random.default_rng(0)
    basis, goals = warp_basis(rng.normal(size=(n, 2)), n_modes, 1.0), np.asfortranarray(rng.normal(size=(n, 2)))
    ours, design = Regression(basis, n, 2), np.asfortranarray(basis[:, :n].T)
    np.asarray(ours.prior)[:], np.asarray(ours.precision)[:n], np.asarray(ours.goal)[:, :n] = 1, 1, goals.T
    prior = np.eye(len(basis), order="F")

    def theirs() -> np.ndarray:
        factor = lapack.dpotrf(blas.dsyrk(1, design, 1, prior, trans=1), overwrite_a=1)[0]
        whitened = blas.dtrmm(1, lapack.dtrtri(factor, overwrite_c=1)[0], design, side=1)
        return blas.dgemm(1, whitened, blas.dgemm(1, whitened, goals, trans_a=1))

    ours.run()
    np.testing.assert_allclose(np.asarray(ours.fitted)[:, :n], theirs().T, atol=1e-8)
    return ours.run, theirs


def eigensolvers(d: int) -> tuple[Callable[[], object], Callable[[], object]]:
    matrix = np.atleast_2d(np.cov(np.random.default_rng(0).normal(size=(d, 9))))
    return partial(eigen, matrix), partial(lapack.dsyev, matrix)


def linear_algebra() -> Rows:
    """From each time, that of the same calls on the smallest problem is taken off, which is mostly Python's."""
    problems = {
        "Regression, 30 points, 33 functions": (regressions(30, 30), regressions(1, 0)),
        "Regression, 150 points, 39 functions": (regressions(150, 36), regressions(1, 0)),
        "Regression, 50 points, 9 functions": (regressions(50, 6), regressions(1, 0)),
        "Eigenvectors, 2 x 2": (eigensolvers(2), eigensolvers(1)),
        "Eigenvectors, 3 x 3": (eigensolvers(3), eigensolvers(1)),
    }
    for name, (works, overheads) in problems.items():
        repeated = [partial(lambda work: [work() for _ in range(100)], work) for work in (*works, *overheads)]
        ours, theirs = np.subtract(*np.reshape(best_times(*repeated, repeats=100), (2, 2))) * 1e4
        result = f"{theirs / ours:.1f} times as fast"
        yield name, f"{ours:.2g} µs", f"SciPy's LAPACK: {theirs:.2g} µs", result, "faster", verdict(ours < theirs)


ROWS = {rows.__name__: rows for rows in (gradient, paper, memory, bandwidth, linear_algebra)}

if __name__ == "__main__":
    print_chosen_rows(__doc__, ROWS)
