"""The tensor of putative matches that form small triangles of the same shape in both sets."""

import numpy as np

from .._candidates.putative import Candidates
from .._core.tensor.candidate_triangles import TriangleSearch
from .._inputs.layout import APART
from .._inputs.settings import Settings
from .._support.batches import map_batches
from .._support.types import Floats, Ints
from .packed import Tensor

NEIGHBOURS = 32  # Budget: holds a few right matches where one keypoint in ten has a partner
NEIGHBOURS_OF_LONE_CANDIDATES = 64  # Budget: with one candidate for each keypoint, twice as many are affordable
# Budget: in a small set many wrong candidates are neighbours by chance. Unless angles weed them out, neighbourhoods
# shrink until each candidate has about this many such links.
CHANCE_LINKS, FEWEST_NEIGHBOURS = 15, 8
# Budget: candidates this much less likely than the best are most of the work and few of the seeds. They form no
# triangles, but match propagation still rates them.
SEED_PRIOR_RATIO = 0.04
KNOWN_WEIGHT = 1000.0  # Prior: a few triangles at a known pair outweigh a whole patch elsewhere
ROTATION_SLACK = 15.0  # Prior: degrees by which a part may rotate beyond the whole
# Budget: each candidate leads up to s triangles in sets with this many candidates, and down to s / 10 in larger ones.
SMALL_SET, LEAST_SHARE_OF_S = 500, 0.1
POINTS_PER_BATCH, WORK_PER_BATCH = 256, 2**20  # Budget: the work is entries, or pairs of candidates
MAX_ENTRIES = 4_000_000  # Budget: keeps the memory of large sets down, where the smallest triangles are plenty


def find_triangles(candidates: Candidates, settings: Settings, is_thorough: bool = False) -> tuple[Ints, Floats]:
    """Triples of candidates, (k, 3), and their affinities (D4), (k,). ``is_thorough`` includes unlikely candidates."""
    least = 0 if is_thorough or not settings.refine else SEED_PRIOR_RATIO * candidates.prior.max()
    likely = np.flatnonzero(candidates.prior >= least)
    triples, values = _search(candidates.take(likely), settings)
    return likely.astype(np.int32)[triples], values


def _search(candidates: Candidates, settings: Settings) -> tuple[Ints, Floats]:
    """`find_triangles` among all of these candidates."""
    source, target = candidates.source, candidates.target
    count = _neighbour_count(candidates)
    rotations, log_scales = candidates.rotations, candidates.log_scales
    search = TriangleSearch(
        source.xy,
        target.xy,
        source.neighbours(count + 1)[1],
        target.radius(count),
        candidates.block_start,
        candidates.targets,
        np.empty((0, 2)) if rotations is None else np.column_stack([np.cos(rotations), np.sin(rotations)]),
        np.empty(0) if log_scales is None else log_scales,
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
    """The number of nearest keypoints with which each may form a triangle."""
    k = len(candidates) / len(candidates.source)
    count = max(NEIGHBOURS, NEIGHBOURS_OF_LONE_CANDIDATES / np.sqrt(k))
    if candidates.rotations is None:
        count = np.clip(np.sqrt(CHANCE_LINKS * len(candidates.target) / k), FEWEST_NEIGHBOURS, count)
    return round(count)


def least_cosine(max_rotation: float | None) -> float:
    """The cosine of the largest local rotation that ``max_rotation``, in degrees, allows. -inf if any is."""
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
