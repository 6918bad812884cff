"""Match the images of a COLMAP database, in place of pycolmap's matchers."""

import os
from collections.abc import Iterable
from itertools import combinations
from math import comb
from typing import Any

from ._database import image_pairs, open_database
from ._matching import Summary, match_database

__all__ = ["Summary", "match_exhaustive", "match_image_pairs"]


def match_exhaustive(
    database_path: str | os.PathLike[str], *, n_jobs: int | None = None, verbose: int = 0, **params: Any
) -> Summary:
    """Match every two images of a database, and write their matches and verified geometries.

    Pairs whose relative rotations disagree with stronger pairs around a cycle, as those of repeated facades do, get an
    empty geometry, so that the mapper does not use them. Matches and geometries that are already there stay. Matches
    are saved as they are found and geometries at the end, so an interrupted run resumes where it stopped.

    Parameters
    ----------
    database_path : path-like
        As COLMAP's feature extractor leaves it.
    n_jobs : int, optional
        Pairs that are matched at once, through joblib. -1 uses all cores.
    verbose : int, default=0
        Whether to show a progress bar.
    **params
        Others of `hgmatch.match_keypoints`. By default all pairs are matched with ``min_confidence=0.8``, and the two
        strongest of each image, if they are weak, again with ``deformation="epipolar"`` and ``n_candidates=30``.

    Returns
    -------
    Summary
        What became of the pairs.

    Raises
    ------
    OSError
        If the database is missing, locked or read-only.
    ValueError
        If the file is not a database, or has no features.
    """
    with open_database(database_path) as database:
        images = sorted(image.image_id for image in database.read_all_images())
        return match_database(database, combinations(images, 2), comb(len(images), 2), n_jobs, verbose, params)


def match_image_pairs(
    database_path: str | os.PathLike[str],
    pairs: Iterable[tuple[str, str]] | str | os.PathLike[str],
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    **params: Any,
) -> Summary:
    """Match some pairs of images of a database, as `match_exhaustive` matches all.

    Parameters
    ----------
    database_path : path-like
        As COLMAP's feature extractor leaves it.
    pairs : iterable of (str, str), or path-like
        The images' names, or a file with two names on each line, as COLMAP and hloc write it. A pair that is repeated,
        in either order, is matched once, and an image is not matched with itself.
    n_jobs, verbose, **params
        As for `match_exhaustive`.

    Returns
    -------
    Summary
        What became of the pairs.
    """
    with open_database(database_path) as database:
        numbered = image_pairs(database, pairs)
        return match_database(database, numbered, len(numbered), n_jobs, verbose, params)
