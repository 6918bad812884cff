"""Check pairs of images against each other: around any cycle, their relative rotations must multiply to the identity.

A facade that is matched to a similar one has a valid two-view geometry, so no test of that pair alone rejects it. Its
rotation is wrong by the angle between the facades, which the other pairs show (Zach, Klopschitz and Pollefeys, 2010).
"""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from .._support.types import Floats

# Tolerance: degrees for each pair of a cycle. The first is for the calibration. The second holds at `LEAST_SURE`
# confident inliers, and falls as their square root.
CAMERA_ERROR, PAIR_ERROR = 2.0, 8.0
TRIANGLES = 5  # Budget: the strongest triangles that vote on a pair
LINKS = 2  # Prior: an image is placed by tracks through three views, which need two pairs
LEAST_SURE = 15  # Prior: confident matches to accept a pair without a cycle; COLMAP asks for as many inliers


class Edge(NamedTuple):
    """A verified pair of images."""

    first: int
    second: int
    rotation: Floats  # (3, 3), from the first camera's axes to the second's
    slack: float  # degrees by which the rotation may be off beyond the usual, even if the matches are correct
    n_sure: int  # inliers that are confident matches
    n_inliers: int

    @property
    def pair(self) -> tuple[int, int]:
        return self.first, self.second

    @property
    def squared_tolerance(self) -> float:
        """In degrees. Those of a cycle add up."""
        return CAMERA_ERROR**2 + PAIR_ERROR**2 * LEAST_SURE / max(self.n_sure, LEAST_SURE) + self.slack**2


def consistent(edges: Sequence[Edge]) -> list[Edge]:
    """The edges to keep, strongest first.

    They are taken in that order. One whose images are already connected must agree with the cycles that it closes.
    One that connects them for the first time cannot be checked, and so needs enough confident matches. Only
    such edges are used to check others.
    """
    graph = _Graph()
    components = DisjointSet({image for edge in edges for image in edge.pair})
    kept = []
    for edge in sorted(edges, key=lambda edge: (-edge.n_sure, -edge.n_inliers, edge.pair)):
        if components.connected(*edge.pair):
            votes = [graph.agrees(edge, path) for path in graph.paths(*edge.pair)]
            if 2 * sum(votes) < len(votes):
                continue
        elif edge.n_sure < LEAST_SURE:
            continue
        kept.append(edge)
        if edge.n_sure >= LEAST_SURE:
            components.merge(*edge.pair)
            graph.add(edge)
    return kept


def backbone(edges: Sequence[Edge]) -> list[Edge]:
    """Of edges that come strongest first, those that are among the two strongest of either of their images."""
    degrees: Counter[int] = Counter()
    links = []
    for edge in edges:
        if min(degrees[edge.first], degrees[edge.second]) < LINKS:
            links.append(edge)
        degrees.update(edge.pair)
    return links


def rotation_angle(rotation: Floats) -> float:
    """The angle of a (3, 3) rotation, in degrees."""
    return float(np.degrees(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1))))


class _Graph:
    """The edges that have been kept, and are used to check others."""

    def __init__(self) -> None:
        self.edges: dict[int, dict[int, Edge]] = defaultdict(dict)

    def add(self, edge: Edge) -> None:
        self.edges[edge.first][edge.second] = self.edges[edge.second][edge.first] = edge

    def paths(self, start: int, end: int) -> list[list[int]]:
        """Between connected images: the strongest paths through one other image or, without any, a shortest path."""
        near_start, near_end = self.edges[start], self.edges[end]
        between = sorted(near_start.keys() & near_end.keys())
        between.sort(key=lambda image: -min(near_start[image].n_sure, near_end[image].n_sure))
        return [[start, image, end] for image in between[:TRIANGLES]] or [self._shortest_path(start, end)]

    def agrees(self, edge: Edge, path: list[int]) -> bool:
        """Whether the rotations along a path from the edge's first image to its second give the edge's own."""
        product = np.eye(3)
        squared_tolerance = edge.squared_tolerance
        for here, there in pairwise(path):
            step = self.edges[here][there]
            product = (step.rotation if step.first == here else step.rotation.T) @ product
            squared_tolerance += step.squared_tolerance
        return rotation_angle(edge.rotation.T @ product) ** 2 <= squared_tolerance

    def _shortest_path(self, start: int, end: int) -> list[int]:
        """By a breadth-first search from the end, which meets the stronger edges first."""
        towards_end = {end: end}
        queue = deque([end])
        while start not in towards_end:
            here = queue.popleft()
            for there in self.edges[here]:
                if there not in towards_end:
                    towards_end[there] = here
                    queue.append(there)
        path = [start]
        while path[-1] != end:
            path.append(towards_end[path[-1]])
        return path
