"""Random problems of up to seven items with every kind of term, each with its score written out naively."""

from collections.abc import Callable
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

import hgmatch
from hgmatch._inputs.matrices import as_adjacency
from hgmatch._solvers.objective import Objective, Triples
from hgmatch._solvers.posing import graph_objective, stored_objective
from hgmatch._tensor.sparse import unwrap

KINDS = "unary", "pairwise", "tensor", "all orders", "graphs", "directed graphs", "hypergraphs"
NONE_KNOWN = np.empty((0, 2), int)


class Small(NamedTuple):
    allowed: np.ndarray  # (n1, n2): the candidates
    one_to_one: bool
    partial: bool
    scores: Callable[[np.ndarray], np.ndarray]  # of matchings, (m, n1)
    solve: Callable[..., object]
    objective: Callable[[], Objective]

    def feasible(self):
        """Every matching that the solver may return."""
        n1, n2 = self.allowed.shape
        matchings = every_matching(n1, n2, self.one_to_one)
        matchings = matchings[padded(self.allowed, True)[np.arange(n1), matchings].all(axis=1)]
        sizes = (matchings >= 0).sum(axis=1)
        return matchings if self.partial else matchings[sizes == sizes.max()]


@cache
def every_matching(n1, n2, one_to_one):
    if not one_to_one:
        return np.array(list(product(range(-1, n2), repeat=n1)), np.int8)
    matchings = np.empty((1, 0), np.int8)
    for _ in range(n1):
        grown = []
        for j in range(-1, n2):
            free = matchings if j < 0 else matchings[(matchings != j).all(axis=1)]
            grown.append(np.column_stack([free, np.full(len(free), j, np.int8)]))
        matchings = np.vstack(grown)
    return matchings


def padded(table, value=0):
    """With one more place on each axis, which the index -1 finds."""
    return np.pad(table, [(0, 1)] * table.ndim, constant_values=value)


def draw(kind, rng, largest=7):
    if "graphs" in kind:
        return _graphs(kind, rng, *rng.integers(3, largest + 1, 2).tolist())
    one_to_one = bool(rng.random() < 0.85)
    n1, n2 = rng.integers(3, (largest if one_to_one else 5) + 1, 2).tolist()
    size, partial, density = n1 * n2, bool(rng.random() < 0.5), rng.choice([0.1, 0.4, 1])
    unary, matrix, cube = np.zeros((n1, n2)), np.zeros((size, size)), np.zeros((size,) * 3)
    terms = {"tensor": None, "pairwise": None, "unary": None, "mask": _mask(rng, n1, n2)}
    if kind != "pairwise" or rng.random() < 0.5:
        terms["unary"] = unary = rng.normal(-0.5, 1.5, (n1, n2)) * (rng.random((n1, n2)) < 0.9)
    if kind in ("pairwise", "all orders"):
        terms["pairwise"] = matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    if kind in ("tensor", "all orders"):
        i, k, m = np.indices(cube.shape) // n2
        triples = np.argwhere((i < k) & (k < m) & (rng.random(cube.shape) < density / 2))
        terms["tensor"] = tensor = hgmatch.SparseSymmetricTensor(triples, rng.random(len(triples)), (n1, n2))
        cube[tuple(tensor.indices.T)] = tensor.values
    occurs = matrix.any(axis=0) | matrix.any(axis=1) | np.isin(np.arange(size), np.argwhere(cube))
    allowed = (occurs.reshape(n1, n2) | (unary != 0)) & (True if terms["mask"] is None else terms["mask"])

    def scores(matchings):
        pairs = np.where(matchings >= 0, np.arange(n1) * n2 + matchings, -1).T
        first, second, third = padded(unary.ravel()), padded(matrix), padded(cube)
        total = first[pairs].sum(axis=0) + sum(second[u, v] for u, v in product(pairs, repeat=2))
        return total + sum(third[u, v, w] for u, v, w in combinations(pairs, 3))

    def solve(**options):
        return hgmatch.solve(**terms, shape=(n1, n2), one_to_one=one_to_one, partial=partial, **options)

    def objective():
        packed = terms["tensor"] and unwrap(terms["tensor"])
        return stored_objective(packed, terms["pairwise"], terms["unary"], terms["mask"], (n1, n2), partial)

    return Small(allowed, one_to_one, partial, scores, solve, objective)


def _mask(rng, n1, n2):
    return rng.random((n1, n2)) < rng.choice([0.4, 0.8]) if rng.random() < 0.5 else None


def _graphs(kind, rng, n1, n2):
    mask, unary = _mask(rng, n1, n2), rng.normal(size=(n1, n2)) if rng.random() < 0.5 else None
    density = rng.choice([0.15, 0.5, 0.9])
    a, b = (rng.normal(size=(n, n)) * (rng.random((n, n)) < density) for n in (n1, n2))
    triples = [np.empty((0, 3), int)] * 2
    if kind == "graphs":
        a, b = a + a.T, b + b.T
    if kind == "hypergraphs":
        a, b = (np.triu(side > 0, 1).astype(float) for side in (a, b))
        edges, b = (np.argwhere(a), np.argwhere(b)), b + b.T
        triples = [np.array(list(combinations(range(n), 3))) for n in (n1, n2)]
        triples = [side[rng.random(len(side)) < 0.4] for side in triples]
    cube = np.zeros((n2 + 1,) * 3)
    for order in permutations(triples[1].T):
        cube[order] = 1

    def scores(matchings):
        p, table = matchings.T, padded(b)
        total = sum(a[i, k] * table[p[i], p[k]] for i, k in product(range(n1), repeat=2))
        total = total + sum(cube[p[i], p[k], p[m]] for i, k, m in triples[0])
        return total + (0 if unary is None else padded(unary)[np.arange(n1), matchings].sum(axis=1))

    def solve(**options):
        if kind != "hypergraphs":
            return hgmatch.match_graphs(a, b, unary=unary, mask=mask, **options)
        sides = ([*two, *three] for two, three in zip(edges, triples, strict=True))
        return hgmatch.match_hypergraphs(*sides, shape=(n1, n2), unary=unary, mask=mask, **options)

    def objective():
        sides = as_adjacency(a, "a"), as_adjacency(b, "b")
        return graph_objective(*sides, unary, mask, NONE_KNOWN, "", Triples(*triples, (n1, n2)))

    return Small(np.ones((n1, n2), bool) if mask is None else mask, True, False, scores, solve, objective)
