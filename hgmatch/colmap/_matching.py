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
from ._cycles import Edge, consistent
from ._database import read_view
from ._two_views import as_edge, match_and_verify

PAIRS_PER_WORKER = 8  # Budget: in a batch, which bounds the memory and the work that an interruption loses
CACHED_VIEWS = 64  # Budget: images whose keypoints are kept while stored geometries are read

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
        Those that this run verified on their own, but that other pairs contradict, or that are doubtful and on no cycle.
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
    # No geometry is written before it has been checked. Until then it waits on disk, and only its rotation in memory.
    with tempfile.TemporaryFile() as waiting:
        run = _Run(database, params, waiting)
        with progress("pairs", n_pairs, verbose) as advance, Parallel(n_jobs=n_jobs) as parallel:
            remaining = iter(pairs)
            while batch := list(islice(remaining, PAIRS_PER_WORKER * effective_n_jobs(n_jobs))):
                run.match(batch, parallel)
                advance(len(batch))
        dropped = run.inconsistent_pairs()
        run.write_geometries(dropped)
    return Summary(n_pairs, n_pairs - run.n_waiting, run.n_verified - len(dropped), len(dropped))


class _Run:
    """The state of one call. Only this process and this thread touch the database."""

    def __init__(self, database: Any, params: dict[str, Any], waiting: IO[bytes]) -> None:
        self.database, self.params, self.waiting = database, params, waiting
        self.edges: list[Edge] = []
        self.n_waiting = 0
        self.n_verified = 0

    def match(self, batch: list[ImagePair], parallel: Parallel) -> None:
        """Write the matches of these pairs, and add their geometries to those that wait."""
        import pycolmap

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
        tasks = [delayed(match_and_verify)(*map(view, pair), matches, self.params) for pair, matches in stored.items()]
        results = parallel(tasks)
        with pycolmap.DatabaseTransaction(database):
            for pair, (matches, geometry) in zip(stored, results, strict=True):
                if stored[pair] is None:
                    database.write_matches(*pair, matches)
                pickle.dump((pair, geometry), self.waiting)
                self.n_waiting += 1
                self.n_verified += len(geometry.inlier_matches) > 0
                edge = as_edge(pair, view(pair[0]), view(pair[1]), geometry)
                if edge:
                    self.edges.append(edge)

    def inconsistent_pairs(self) -> set[ImagePair]:
        """The waiting pairs that fail the check of cycles. Stored geometries take part in it, but always stay."""
        if not self.edges:
            return set()
        kept = consistent([*self.edges, *self._stored_edges()])
        return {edge[:2] for edge, is_kept in zip(self.edges, kept, strict=False) if not is_kept}

    def write_geometries(self, dropped: set[ImagePair]) -> None:
        """A dropped pair gets an empty geometry, as COLMAP gives to one that fails its verification."""
        import pycolmap

        self.waiting.seek(0)
        with pycolmap.DatabaseTransaction(self.database):
            for _ in range(self.n_waiting):
                pair, geometry = pickle.load(self.waiting)
                self.database.write_two_view_geometry(*pair, pycolmap.TwoViewGeometry() if pair in dropped else geometry)

    def _stored_edges(self) -> Iterator[Edge]:
        import pycolmap

        view = lru_cache(CACHED_VIEWS)(partial(read_view, self.database, with_descriptors=False))
        for pair_id in self.database.read_two_view_geometry_num_inliers()[0]:
            pair = pycolmap.pair_id_to_image_pair(pair_id)
            if all(map(self.database.exists_image, pair)):
                edge = as_edge(pair, view(pair[0]), view(pair[1]), self.database.read_two_view_geometry(*pair))
                if edge:
                    yield edge
