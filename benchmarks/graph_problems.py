"""Public graph matching problems, generated ones, their scores, and the peers that solve them."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from itertools import combinations
from types import ModuleType
from typing import Any

import numpy as np
from scipy import optimize
from scipy.sparse import csr_array

import hgmatch
from common import Unavailable, data_folder


@dataclass
class Problem:
    """One file of the folder ``graphs``. Its scores are computed here, and not taken from a solver."""

    name: str
    arrays: dict[str, np.ndarray]

    @property
    def shape(self) -> tuple[int, int]:
        return tuple(self.arrays["shape"].tolist())

    @property
    def sign(self) -> int:
        """What makes the score one to maximise."""
        return 1 if self.arrays["maximize"] else -1

    @cached_property
    def adjacency(self) -> tuple[csr_array, csr_array]:
        """B's nodes are shuffled in QAPLIB, where the identity is sometimes optimal."""
        a, b = (
            csr_array((self.arrays[f"{side}_values"].astype(float), tuple(self.arrays[f"{side}_index"].T)), (n, n))
            for side, n in zip("ab", self.shape, strict=True)
        )
        if self.name.startswith("qaplib"):
            order = np.random.default_rng(0).permutation(self.shape[1])
            b = b[order][:, order]
        return a, b

    @cached_property
    def dense(self) -> tuple[np.ndarray, np.ndarray]:
        return tuple(matrix.toarray() for matrix in self.adjacency)

    @cached_property
    def affinities(self) -> tuple[csr_array, np.ndarray]:
        """The pairwise and unary costs of a car, negated."""
        size = self.arrays["unary"].size
        values = -self.arrays["edge_values"].astype(float)
        return csr_array((values, tuple(self.arrays["edges"].T)), shape=(size, size)), -self.arrays["unary"]

    def score(self, indices: np.ndarray) -> float:
        arrays, rows = self.arrays, np.flatnonzero(indices >= 0)
        if "a_triples" in arrays:
            images = np.sort(indices[arrays["a_triples"]])
            return len(set(map(tuple, images)) & set(map(tuple, np.sort(arrays["b_triples"]))))
        if "a_index" in arrays:
            a, b = self.adjacency
            return float((a[rows][:, rows] * b[indices[rows]][:, indices[rows]]).sum())
        held = np.isin(np.arange(arrays["unary"].size), rows * self.shape[1] + indices[rows])
        return float(
            arrays["unary"].ravel()[held].sum() + arrays["edge_values"][held[arrays["edges"]].all(axis=1)].sum()
        )

    def gap(self, indices: np.ndarray) -> float:
        """The shortfall in percent from the best score known or, where none is published, the true matching's."""
        best = float(self.arrays.get("best", np.nan))
        best = best if np.isfinite(best) else self.score(self.arrays["truth"])
        return max(100 * self.sign * (best - self.score(indices)) / abs(best), 0)


def load(*prefixes: str) -> list[Problem]:
    paths = sorted(path for path in data_folder().glob("graphs/*.npz") if path.name.startswith(prefixes))
    return [Problem(path.stem, dict(np.load(path))) for path in paths]


def planted_triples(seed: int, n: int = 40, count: int = 160, kept: float = 0.8) -> Problem:
    """Random triples, of which each side keeps a share."""
    rng = np.random.default_rng(seed)
    triples, truth = rng.choice(list(combinations(range(n), 3)), count, replace=False), rng.permutation(n)
    a, b = (triples[rng.random(count) < kept] for _ in "ab")
    arrays = {
        "a_triples": a,
        "b_triples": np.sort(truth[b]),
        "truth": truth,
        "shape": np.array([n, n]),
        "maximize": True,
    }
    return Problem(f"planted-{seed}", arrays)


def random_networks(n: int, n_edges: int, dropped: float, seed: int = 0) -> tuple[csr_array, csr_array, np.ndarray]:
    """A graph with uniformly random edges less a share of them, the whole graph renumbered, and the true matching."""
    rng = np.random.default_rng(seed)
    ends = np.sort(rng.integers(n, size=(2 * n_edges, 2)), axis=1)
    edges = rng.permutation(np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0))[:n_edges]
    truth = rng.permutation(n)
    source, target = (
        csr_array((np.ones(side.size), (side.ravel(), side[:, ::-1].ravel())), shape=(n, n))
        for side in (edges[round(dropped * n_edges) :], truth[edges])
    )
    return source, target, truth


def ours(problem: Problem, **options: Any) -> np.ndarray:
    arrays = problem.arrays
    if "a_triples" in arrays:
        return hgmatch.match_hypergraphs(
            arrays["a_triples"], arrays["b_triples"], shape=problem.shape, **options
        ).indices
    if "edges" in arrays:
        pairwise, unary = problem.affinities
        return hgmatch.solve(pairwise=pairwise, unary=unary, partial=True, **options).indices
    if problem.sign < 0:
        return hgmatch.quadratic_assignment(*problem.dense, options=options).col_ind
    return hgmatch.match_graphs(*problem.adjacency, **options).indices


def faq(problem: Problem, n_init: int = 1) -> np.ndarray:
    """SciPy's default, and then the best of random starts."""
    options = {"maximize": problem.sign > 0, "rng": np.random.default_rng(0)}
    starts = ["barycenter"] + ["randomized"] * (n_init - 1)
    results = [optimize.quadratic_assignment(*problem.dense, options=options | {"P0": start}) for start in starts]
    return max(results, key=lambda result: problem.sign * result.fun).col_ind


def peer(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise Unavailable(f"Install {name}.") from None


def fusion_moves(problem: Problem) -> Callable[[], np.ndarray]:
    """pylibmgm's solver for a car, with its defaults. Its model is built here, which is not timed."""
    lib = peer("pylibmgm")
    logging.getLogger("libmgm").setLevel(logging.ERROR)
    (n1, n2), arrays = problem.shape, problem.arrays
    model = lib.GmModel(lib.Graph(0, n1), lib.Graph(1, n2), n1 * n2, len(arrays["edges"]))
    for (i, j), cost in np.ndenumerate(arrays["unary"]):
        model.add_assignment(i, j, float(cost))
    for (u, v), cost in zip(arrays["edges"].tolist(), arrays["edge_values"].tolist(), strict=True):
        model.add_edge(u, v, cost)
    return lambda: np.array(lib.solver.solve_gm(model).labeling())


def random_walks(problem: Problem) -> Callable[[], np.ndarray]:
    """pygmtools' RRWM with its defaults, and Hungarian rounding. Its dense matrix is built here, which is not timed."""
    tools = peer("pygmtools")
    n1, n2 = problem.shape
    if "edges" in problem.arrays:
        pairwise, unary = problem.affinities
        matrix = ((pairwise + pairwise.T) / 2).toarray() + np.diag(unary.ravel())
    else:  # RRWM needs affinities that are not negative
        a, b = problem.dense
        matrix = np.kron(a, b.max() - b if problem.sign < 0 else b)
        matrix = (matrix + matrix.T) / 2
    by_column = np.arange(n1 * n2).reshape(n1, n2).T.ravel()
    matrix = matrix[np.ix_(by_column, by_column)]
    return lambda: tools.hungarian(tools.rrwm(matrix, n1, n2, backend="numpy"), backend="numpy").argmax(axis=1)
