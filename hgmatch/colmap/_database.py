"""Open a COLMAP database through pycolmap, and read what matching needs."""

import errno
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._keypoints.inputs import descriptor_table
from .._support.extras import require
from .._support.naming import naming


class View(NamedTuple):
    """One image, in a form that can be sent to a worker."""

    name: str
    camera: Any  # a pycolmap.Camera
    keypoints: NDArray[Any]  # (n, 2), (n, 4) or (n, 6), as `match_keypoints` takes them
    descriptors: NDArray[Any] | None  # None if the image has no features yet


@contextmanager
def open_database(path: Any) -> Iterator[Any]:
    """The ``pycolmap.Database`` in an existing file with features. SQLite's failures become one-line errors."""
    require("hgmatch.colmap", "colmap")
    import pycolmap

    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"database_path must be the path of a COLMAP database, not a {type(path).__name__}.")
    path = Path(os.fsdecode(path))
    if not path.is_file():  # pycolmap would create it
        code = errno.EISDIR if path.is_dir() else errno.ENOENT
        raise OSError(code, os.strerror(code), str(path))
    if not path.stat().st_size:
        raise ValueError(f"{path} is empty. Run COLMAP's feature extractor first.")
    _check_tables(path)
    with _opened(path, pycolmap) as database:
        if not (database.num_keypoints() and database.num_descriptors()):
            raise ValueError(f"{path} has no keypoints with descriptors. Run COLMAP's feature extractor first.")
        try:
            yield database
        except RuntimeError as error:
            if "SQLite error: " not in str(error):
                raise
            raise OSError(f"{path}: {str(error).rpartition('SQLite error: ')[2].strip()}.") from None


def _check_tables(path: Path) -> None:
    """Refuse another program's SQLite file, to which pycolmap would add its own tables."""
    path = path.resolve()
    if path.with_name(f"{path.name}-wal").exists():  # it is in use, and its tables may be in that log only
        return
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as connection:
            tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    except sqlite3.OperationalError:  # it cannot be read, for which `_opened` finds the cause
        return
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{path} is not a COLMAP database, or is damaged: {error}.") from None
    if not {"cameras", "images", "keypoints"} <= tables:
        raise ValueError(f"{path} is not a COLMAP database: it has no tables of cameras, images and keypoints.")


def _opened(path: Path, pycolmap: Any) -> Any:
    """pycolmap gives the cause of a failure only in its log, so that is silenced and the cause is found here."""
    level = pycolmap.logging.minloglevel
    pycolmap.logging.minloglevel = max(level, int(pycolmap.logging.ERROR))
    try:
        return pycolmap.Database.open(path)
    except RuntimeError:
        if not (os.access(path, os.R_OK | os.W_OK) and os.access(path.parent, os.W_OK)):
            raise PermissionError(errno.EACCES, "the database or its folder is read-only", str(path)) from None
        raise OSError(f"{path} is locked by another program, or damaged.") from None
    finally:
        pycolmap.logging.minloglevel = level


def read_view(database: Any, image_id: int, with_descriptors: bool = True) -> View:
    image = database.read_image(image_id)
    if not database.exists_camera(image.camera_id):
        raise ValueError(f"the database has no camera for the image {image.name}.")
    descriptors = None
    with naming(f"the features of {image.name} are damaged"):
        keypoints = np.array(database.read_keypoints(image_id))
        if with_descriptors and database.exists_descriptors(image_id) and database.exists_keypoints(image_id):
            descriptors = descriptor_table(database.read_descriptors(image_id), "the table of descriptors")
    if keypoints.shape[1] == 4:  # COLMAP's angles are radians
        keypoints[:, 3] = np.degrees(keypoints[:, 3])
    return View(image.name, database.read_camera(image.camera_id), keypoints, descriptors)


def image_pairs(database: Any, pairs: Any) -> list[tuple[int, int]]:
    """The distinct pairs of image identifiers, each ascending, for pairs of names or a file of them."""
    identifiers = {image.name: image.image_id for image in database.read_all_images()}
    if isinstance(pairs, str | bytes | os.PathLike):
        entries = _lines(Path(os.fsdecode(pairs)))
    elif np.iterable(pairs):
        entries = ((f"pairs[{number}]", pair) for number, pair in enumerate(pairs))
    else:
        raise TypeError(f"pairs must be pairs of image names, or a file of them, not {pairs!r}.")
    numbered = set()
    for place, pair in entries:
        names = list(pair) if np.iterable(pair) and not isinstance(pair, str) else []
        if len(names) != 2:
            raise ValueError(f"{place} must be two image names, not {pair!r}.")
        for name in names:
            if not isinstance(name, str) or name not in identifiers:
                raise ValueError(f"{place}: the database has no image named {name!r}.")
        first, second = sorted(identifiers[name] for name in names)
        if first != second:
            numbered.add((first, second))
    return sorted(numbered)


def _lines(path: Path) -> Iterator[tuple[str, Any]]:
    """The place and the words of each line that is neither blank nor a comment."""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, line in enumerate(file, 1):
            words = line.split()
            if words and not words[0].startswith("#"):
                yield f"{path}, line {number}", words
