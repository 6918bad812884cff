"""The tensor of local triangles over the candidates."""

import numpy as np

from .._candidates.putative import Candidates
from .._core.spatial.point_tree import PointTree
from .._core.tensor.candidate_triangles import TriangleSearch
from .._inputs.layout import APART
from .._inputs.settings import Settings
from .._support.batches import map_batches
from .._support.types import Floats, Ints
from .packed import Tensor

# A neighbourhood must hold a few right matches where one keypoint in ten has a partner. Putative matches, with one
# candidate each, can afford twice as many neighbours.
NEIGHBOURS, NEIGHBOURS_OF_LONE_CANDIDATES = 32, 64
# In a small set many wrong candidates are linked by chance. Unless angles weed them out, neighbourhoods shrink until
# each candidate has about this many such links.
CHANCE_LINKS, FEWEST_NEIGHBOURS = 15, 8
# Candidates this much less likely than the best are most of the work and few of the seeds. Growth still rates them.
LEAST_PRIOR = 0.04
KNOWN_WEIGHT = 1000.0  # a few triangles at a known pair outweigh a whole patch elsewhere
ROTATION_SLACK = 15.0  # degrees by which a part may turn beyond the whole
# Each candidate leads up to s triangles in sets with this many candidates, fewer in larger ones, and at least s / 10.
SMALL_SET, LEAST_SHARE_OF_S = 500, 0.1
POINTS_PER_BATCH, WORK_PER_BATCH = 256, 2**20  # the work is entries, or pairs of candidates
MAX_ENTRIES = 4_000_000  # keeps the memory of large sets down, where the smallest triangles are plenty


def find_triangles(candidates: Candidates, settings: Settings, is_thorough: bool = False) -> tuple[Ints, Floats]:
    """Triples of candidates, and their affinities: the likeness of the shapes, weighted by the descriptors."""
    least = 0 if is_thorough or not settings.refine else LEAST_PRIOR * candidates.prior.max()
    likely = np.flatnonzero(candidates.prior >= least)
    triples, values = _search(candidates.take(likely), settings)
    return likely.astype(np.int32)[triples], values


def _search(candidates: Candidates, settings: Settings) -> tuple[Ints, Floats]:
    source, target = candidates.source, candidates.target
    count = _neighbour_count(candidates)
    neighbours = PointTree(source.xy).neighbours(min(count + 1, len(source)), settings.n_threads)[1]
    turns, zooms = candidates.turns, candidates.zooms
    search = TriangleSearch(
        source.xy,
        target.xy,
        neighbours,
        target.radius(count),
        candidates.block_start,
        candidates.targets,
        np.empty((0, 2)) if turns is None else np.column_stack([np.cos(turns), np.sin(turns)]),
        np.empty(0) if zooms is None else zooms,
        APART,
        -np.inf if settings.allow_reflection else least_cosine(settings.max_rotation),
        settings.allow_reflection,
    )
    share = min(1, max(SMALL_SET / len(candidates), LEAST_SHARE_OF_S))
    limit = max(1, min(round(share * min(settings.s, MAX_ENTRIES)), MAX_ENTRIES // len(candidates)))
    k = int(np.diff(candidates.block_start).max())
    batch = max(1, min(POINTS_PER_BATCH, WORK_PER_BATCH // (k * max(k, limit))))
    parts = map_batches(lambda rows: search.find(rows.start, rows.stop, limit), len(source), batch, settings.n_threads)
    triples, values = map(np.concatenate, zip(*parts, strict=True))
    weights = np.cbrt(candidates.prior).astype(np.float32)
    weights[candidates.known] = KNOWN_WEIGHT
    for corner in triples.T:
        values *= weights[corner]
    return triples, values


def _neighbour_count(candidates: Candidates) -> int:
    k = len(candidates) / len(candidates.source)
    count = max(NEIGHBOURS, NEIGHBOURS_OF_LONE_CANDIDATES / np.sqrt(k))
    if candidates.turns is None:
        count = np.clip(np.sqrt(CHANCE_LINKS * len(candidates.target) / k), FEWEST_NEIGHBOURS, count)
    return round(count)


def least_cosine(max_rotation: float | None) -> float:
    """The cosine of the largest local rotation."""
    if max_rotation is None or max_rotation + ROTATION_SLACK >= 180:
        return -np.inf
    return float(np.cos(np.radians(max_rotation + ROTATION_SLACK)))


def pack(candidates: Candidates, triples: Ints, values: Floats) -> tuple[Tensor, Ints]:
    """The tensor, and the candidate that each of its variables is. Those in no triangle are left out."""
    used = np.zeros(len(candidates), bool)
    used[triples] = True
    variables = np.flatnonzero(used)
    before = np.r_[0, np.cumsum(used)].astype(np.int32)
    block_start = before[candidates.block_start]
    slots = (before[:-1] - block_start[candidates.sources]).astype(np.uint16)
    # A source triangle seldom has a second entry, so each entry is a group of its own.
    tensor = Tensor(
        (len(candidates.source), len(candidates.target)),
        block_start,
        candidates.targets[variables],
        candidates.sources[triples],
        np.arange(len(triples) + 1, dtype=np.int64),
        slots[triples],
        values,
    )
    return tensor, variables
