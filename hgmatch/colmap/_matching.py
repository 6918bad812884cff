"""Match pairs of a database in batches, check them against each other, and write the results."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache, partial
from itertools import islice
from typing import IO, Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs

from .._keypoints.functions import check_pairwise
from .._support.progress import progress
from ._cycles import Edge, backbone, consistent
from ._database import read_view
from ._two_views import as_edge, match_and_verify

PAIRS_PER_WORKER = 8  # Budget: in a batch, which bounds the memory and the work that an interruption loses
CACHED_VIEWS = 64  # Budget: images whose keypoints are kept while stored geometries are read

# Fitted: the mapper trusts every inlier, and a few wrong ones in a weak pair can misplace an image. So all pairs are
# matched cautiously, and the few that hold the model together are matched again along their epipolar lines.
FIRST_PASS = {"min_confidence": 0.8}
SECOND_PASS = {"deformation": "epipolar", "n_candidates": 30}
AMPLE = 400  # Budget: confident inliers from which a pair shares enough tracks with its neighbours as it is

ImagePair = tuple[int, int]  # identifiers, ascending


class Summary(NamedTuple):
    """What became of the pairs of images. Those that are not counted otherwise have too few matches.

    Attributes
    ----------
    n_pairs : int
        The pairs that were asked for.
    n_skipped : int
        Those that had a geometry already, or an image without features.
    n_verified : int
        Those of all that now have a verified geometry.
    n_dropped : int
        Those that passed on their own, but that other pairs contradict, or that are weak and on no cycle.
    """

    n_pairs: int
    n_skipped: int
    n_verified: int
    n_dropped: int


def match_database(
    database: Any, pairs: Iterable[ImagePair], n_pairs: int, n_jobs: int | None, verbose: int, params: dict[str, Any]
) -> Summary:
    """Give each pair its matches and its geometry, unless it has them."""
    check_pairwise(n_jobs, verbose, params)
    # No rotation is written before it has been checked. Until then it waits in memory, and its geometry on disk.
    with tempfile.TemporaryFile() as waiting:
        run = _Run(database, params, waiting)
        # joblib would pass large descriptors through shared memory, and keep every copy until the last pair is done.
        with Parallel(n_jobs=n_jobs, max_nbytes=None) as parallel:
            for batch in _batches(pairs, n_pairs, n_jobs, "pairs", verbose):
                run.match(batch, parallel)
            run.read_stored_edges()
            weak = run.weak_links()
            for batch in _batches(weak, len(weak), n_jobs, "weak pairs, again", verbose):
                run.match_again(batch, parallel)
        dropped = run.edges.keys() - {edge.pair for edge in run.consistent_edges()}
        run.write_geometries(dropped)
    return Summary(n_pairs, n_pairs - run.n_matched, run.n_verified - len(dropped), len(dropped))


def _batches(
    pairs: Iterable[ImagePair], n_pairs: int, n_jobs: int | None, label: str, verbose: int
) -> Iterator[list[ImagePair]]:
    """The pairs, a few for each worker at a time, under a progress bar."""
    remaining = iter(pairs)
    with progress(label, n_pairs, verbose) as advance:
        while batch := list(islice(remaining, PAIRS_PER_WORKER * effective_n_jobs(n_jobs))):
            yield batch
            advance(len(batch))


class _Run:
    """The state of one call. Only this process and this thread touch the database.

    Each write is a transaction of its own, and any of them may be the last. pycolmap's ``DatabaseTransaction`` would
    abort the interpreter on a full disk.
    """

    def __init__(self, database: Any, params: dict[str, Any], waiting: IO[bytes]) -> None:
        self.database, self.params, self.waiting = database, params, waiting
        self.edges: dict[ImagePair, Edge] = {}  # of the waiting geometries
        self.stored_edges: list[Edge] = []  # of those in the database, which take part in the check but always stay
        self.improved: dict[ImagePair, Any] = {}  # geometries from the second pass, about two for each image
        self.n_matched = 0
        self.n_verified = 0

    def match(self, batch: list[ImagePair], parallel: Parallel) -> None:
        """Write the matches of these pairs. Their geometries wait for the check, if they have a rotation."""
        database = self.database
        view = cache(partial(read_view, database))
        stored = {}  # for each pair to work on, the matches that it has, or None
        for pair in batch:
            if database.exists_two_view_geometry(*pair):
                self.n_verified += len(database.read_two_view_geometry(*pair).inlier_matches) > 0
            elif database.exists_matches(*pair):
                stored[pair] = database.read_matches(*pair)
            elif all(view(image).descriptors is not None for image in pair):
                stored[pair] = None
        params = FIRST_PASS | self.params
        results = parallel([delayed(match_and_verify)(*map(view, pair), stored[pair], params) for pair in stored])
        for pair, (matches, geometry) in zip(stored, results, strict=True):
            if stored[pair] is None:
                database.write_matches(*pair, matches)
            self.n_matched += 1
            self.n_verified += len(geometry.inlier_matches) > 0
            edge = as_edge(pair, view(pair[0]), view(pair[1]), geometry)
            if edge:
                self.edges[pair] = edge
                pickle.dump((pair, geometry), self.waiting)
            else:  # there is no rotation to check
                database.write_two_view_geometry(*pair, geometry)

    def read_stored_edges(self) -> None:
        import pycolmap

        if not self.edges:  # there is nothing to check
            return
        view = lru_cache(CACHED_VIEWS)(partial(read_view, self.database, with_descriptors=False))
        for pair_id in self.database.read_two_view_geometry_num_inliers()[0]:
            pair = pycolmap.pair_id_to_image_pair(pair_id)
            if all(map(self.database.exists_image, pair)):
                edge = as_edge(pair, view(pair[0]), view(pair[1]), self.database.read_two_view_geometry(*pair))
                if edge:
                    self.stored_edges.append(edge)

    def consistent_edges(self) -> list[Edge]:
        return consistent([*self.edges.values(), *self.stored_edges])

    def weak_links(self) -> list[ImagePair]:
        """The waiting pairs that an image depends on, and that could use more matches.

        Another matcher's matches all count as confident, and a pair with only such matches is left as it is.
        """
        links = backbone(self.consistent_edges())
        return [edge.pair for edge in links if edge.pair in self.edges and edge.n_sure < min(AMPLE, edge.n_inliers)]

    def match_again(self, batch: list[ImagePair], parallel: Parallel) -> None:
        """Improve the geometries of these pairs. As with COLMAP's guided matching, their stored matches stay."""
        view = cache(partial(read_view, self.database))
        params = SECOND_PASS | self.params
        results = parallel([delayed(match_and_verify)(*map(view, pair), None, params) for pair in batch])
        for pair, (_, geometry) in zip(batch, results, strict=True):
            edge = as_edge(pair, view(pair[0]), view(pair[1]), geometry)
            if edge and edge.n_sure > self.edges[pair].n_sure:
                self.edges[pair] = edge
                self.improved[pair] = geometry

    def write_geometries(self, dropped: set[ImagePair]) -> None:
        """A dropped pair gets an empty geometry, as COLMAP gives to one that fails its verification."""
        import pycolmap

        self.waiting.seek(0)
        for _ in self.edges:
            pair, geometry = pickle.load(self.waiting)
            geometry = pycolmap.TwoViewGeometry() if pair in dropped else self.improved.get(pair, geometry)
            self.database.write_two_view_geometry(*pair, geometry)
