"""Point sets with a known correspondence: seeded generators, and loaders for two public data sets.

Every function returns ``(source, target, truth)``, where ``truth[i]`` is the target row of source row ``i``, or -1.
"""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.io import loadmat
from scipy.spatial import cKDTree
from sklearn.utils import check_random_state

from ._inputs.checks import as_array, check_choice, check_integer, check_number, check_points
from ._support.types import Floats, Ints
from ._tensor.sparse import MAX_POINTS

__all__ = ["load_fish", "load_house", "make_shape", "make_synthetic"]

_HOUSE_URL = "http://vasc.ri.cmu.edu/idb/html/motion/house/"
_FISH_URL = "http://www.umiacs.umd.edu/~zhengyf/PointMatching.htm"
_N_WAVES = 8  # enough that a deformation has no preferred direction


def make_synthetic(
    n_points: int = 30,
    *,
    noise: float = 0.01,
    transform: ArrayLike | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> tuple[Floats, Floats, Ints]:
    """The paper's synthetic problem: standard normal points in the plane, a linear transformation, and noise.

    Parameters
    ----------
    n_points : int, default=30
        The size of both sets.
    noise : float, default=0.01
        The standard deviation added to each coordinate of the target.
    transform : array-like of shape (2, 2), optional
        The matrix, acting on column vectors. By default a random rotation and a random scale from 0.5 to 2.
    random_state : int, RandomState or None, default=0
        The seed.

    Returns
    -------
    source, target : ndarray of shape (n_points, 2)
        The target's rows are shuffled.
    truth : ndarray of shape (n_points,)
        The target row of each source row.

    Examples
    --------
    >>> source, target, truth = make_synthetic(20, noise=0, transform=2 * np.eye(2))
    >>> np.array_equal(target[truth], 2 * source)
    True
    """
    check_integer(n_points, "n_points", 3, MAX_POINTS)
    check_number(noise, "noise", 0)
    rng = _seeded(random_state)
    source = rng.normal(size=(n_points, 2))
    matrix = 2 ** rng.uniform(-1, 1) * _rotation(rng.uniform(0, 360))
    if transform is not None:
        matrix = as_array(transform, "transform")
        if matrix.shape != (2, 2) or matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
            raise ValueError(f"transform must be a 2 x 2 matrix of finite numbers, not {transform!r}.")
    moved = source @ matrix.T + noise * rng.normal(size=source.shape)
    return source, *_shuffled(moved, np.arange(n_points), n_points, rng)


def make_shape(
    n_points: int = 100,
    *,
    shape: str | ArrayLike = "outline",
    deformation: float = 0.03,
    noise: float = 0.0,
    clutter: float = 0.0,
    occlusion: float = 0.0,
    rotation: float | None = None,
    scale: float = 1.0,
    random_state: int | np.random.RandomState | None = 0,
) -> tuple[Floats, Floats, Ints]:
    """A shape in the plane, and a degraded copy.

    The copy gets a non-rigid deformation, noise, occlusion, outliers, a rotation and a scale, in that order.

    Parameters
    ----------
    n_points : int, default=100
        The size of the source. Ignored if `shape` is an array.
    shape : {"outline", "cloud"} or array-like of shape (n_points, 2), default="outline"
        A random closed curve without symmetry, points spread at random over a square, or your own points.
    deformation : float, default=0.03
        The root mean square non-rigid displacement, as a fraction of the source's root mean square radius.
    noise : float, default=0.0
        The standard deviation of each coordinate, as a fraction of the median distance between nearest neighbours.
    clutter : float, default=0.0
        Outliers in the target per source point, spread over the bounding box of the copy.
    occlusion : float, default=0.0
        The fraction of the copy that is occluded, in one piece. At least three points must be left.
    rotation : float, optional
        Degrees, counterclockwise about the source's centre. By default, random.
    scale : float, default=1.0
        The size of the copy over that of the source.
    random_state : int, RandomState or None, default=0
        The seed. It fixes the shape, the deformation and the rotation whatever the amounts are.

    Returns
    -------
    source : ndarray of shape (n_points, 2)
        The shape.
    target : ndarray of shape (n_target, 2)
        The copy, with shuffled rows.
    truth : ndarray of shape (n_points,)
        The target row of each source row, or -1 where it is occluded.

    Examples
    --------
    >>> source, target, truth = make_shape(50, clutter=0.4, occlusion=0.2)
    >>> len(target), int(np.sum(truth == -1))
    (60, 10)
    """
    for name, amount in ("deformation", deformation), ("noise", noise), ("clutter", clutter):
        check_number(amount, name, 0, MAX_POINTS)
    check_number(occlusion, "occlusion", 0, 1)
    check_number(scale, "scale", 0, open_low=True)
    if rotation is not None:
        check_number(rotation, "rotation", -360, 360)
    rng = _seeded(random_state)
    source = _shape(shape, n_points, rng)
    n, centre = len(source), source.mean(axis=0)
    n_hidden = round(occlusion * n)
    if n - n_hidden < 3:
        raise ValueError(f"occlusion={occlusion} leaves {n - n_hidden} of {n} points; at least 3 must be left.")

    any_rotation = rng.uniform(0, 360)
    spacing = np.median(cKDTree(source).query(source, 2)[0][:, 1])
    moved = source - centre
    moved = moved + deformation * _displacements(moved, rng) + noise * spacing * rng.normal(size=source.shape)
    visible = np.argsort(np.linalg.norm(moved - moved[rng.randint(n)], axis=1))[n_hidden:]
    extra = rng.uniform(moved.min(axis=0), moved.max(axis=0), (round(clutter * n), 2))
    turn = scale * _rotation(any_rotation if rotation is None else rotation)
    return source, *_shuffled(np.r_[moved[visible], extra] @ turn.T + centre, visible, n, rng)


def load_house(
    folder: str | PathLike[str], source_frame: int = 1, target_frame: int = 61
) -> tuple[Floats, Floats, Ints]:
    """Two frames of the CMU House sequence, with 30 landmarks each.

    The images are published at http://vasc.ri.cmu.edu/idb/html/motion/house/, and the landmark files come with
    the code of Nguyen, Tudisco, Gautier and Hein (2017). Nothing is downloaded.

    Parameters
    ----------
    folder : path
        Holds the text files ``house1`` to ``house111``.
    source_frame, target_frame : int, default=1, 61
        The numbers in the file names. The paper counts from 0, so the defaults are its frames 0 and 60.

    Returns
    -------
    source, target : ndarray of shape (30, 2)
        In pixels, and in the files' order.
    truth : ndarray of shape (30,)
        0 to 29.
    """
    check_integer(source_frame, "source_frame", 1)
    check_integer(target_frame, "target_frame", 1)
    source, target = (
        _read(Path(folder, f"house{frame}"), _HOUSE_URL, lambda path: check_points(np.loadtxt(path), "It"))
        for frame in (source_frame, target_frame)
    )
    if source.shape != target.shape:
        raise ValueError(f"house{source_frame} has shape {source.shape}, but house{target_frame} has {target.shape}.")
    return source, target, np.arange(len(source))


def load_fish(
    folder: str | PathLike[str], kind: str = "def", level: int = 1, number: int = 1
) -> tuple[Floats, Floats, Ints | None]:
    """One fish pair of Chui and Rangarajan (2003) and Zheng and Doermann (2006).

    The files are published at http://www.umiacs.umd.edu/~zhengyf/PointMatching.htm. Nothing is downloaded.

    Parameters
    ----------
    folder : path
        Holds the MATLAB file ``save_fish_<kind>_<level>_<number>.mat``.
    kind : str, default="def"
        The degradation, as the file name has it: ``"def"``, ``"noise"``, ``"outlier"``, ``"occlusion"`` and so on.
    level : int, default=1
        Its strength. The paper uses level 1 of ``"def"``.
    number : int, default=1
        The example.

    Returns
    -------
    source, target : ndarray of shape (n_points, 2)
        The model and its degraded copy, in the file's order.
    truth : ndarray of shape (n_source,) or None
        None for occlusion, whose rows do not correspond to the model's.
    """
    check_integer(level, "level", 0)
    check_integer(number, "number", 1)
    source, target = _read(Path(folder, f"save_fish_{kind}_{level}_{number}.mat"), _FISH_URL, _fish_arrays)
    lined_up = kind != "occlusion" and len(target) >= len(source)
    return source, target, np.arange(len(source)) if lined_up else None


def _fish_arrays(path: Path) -> list[Floats]:
    arrays = loadmat(path)
    if missing := {"x1", "y2a"} - arrays.keys():
        raise ValueError(f"It has no array {min(missing)}.")
    return [check_points(arrays[name], name) for name in ("x1", "y2a")]


def _read(path: Path, url: str, parse: Callable[[Path], Any]) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"folder has no file {path.name}: looked for {path}. The data is published at {url}")
    try:
        return parse(path)
    except PermissionError:
        raise
    except Exception as error:  # SciPy raises many kinds on a damaged MATLAB file
        raise ValueError(f"{path} is not in the published format. {error}") from error


def _seeded(random_state: Any) -> np.random.RandomState:
    """A RandomState, because NumPy promises that its streams never change."""
    if random_state is not None and not isinstance(random_state, np.random.RandomState):
        check_integer(random_state, "random_state", 0, 2**32 - 1)
    return check_random_state(random_state)


def _shape(shape: Any, n_points: int, rng: np.random.RandomState) -> Floats:
    if not isinstance(shape, str):
        points = check_points(shape, "shape").copy()
        if points.shape[1] != 2:
            raise ValueError(f"shape must have 2 columns, not {points.shape[1]}.")
        return points
    check_choice(shape, "shape", ("outline", "cloud"))
    check_integer(n_points, "n_points", 3, MAX_POINTS)
    if shape == "cloud":
        return rng.uniform(-1, 1, (n_points, 2))
    # Two lobes and three together rule out a symmetry; the exponential keeps the curve from crossing itself.
    lobes = np.arange(2, 7)
    heights, phases = rng.uniform(0.3, 0.7, len(lobes)) / lobes, rng.uniform(0, 2 * np.pi, len(lobes))
    angles = 2 * np.pi * (np.arange(n_points) + rng.uniform(-0.25, 0.25, n_points)) / n_points
    radii = np.exp(np.cos(angles[:, None] * lobes + phases) @ heights)
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _displacements(centred: Floats, rng: np.random.RandomState) -> Floats:
    """A sum of waves about as long as the shape, with the same root mean square length as ``centred``."""
    radius = np.sqrt(np.mean(centred**2) * 2) or 1.0
    frequencies, phases = rng.normal(0, 1.5, (2, _N_WAVES)), rng.uniform(0, 2 * np.pi, _N_WAVES)
    field = np.sin(centred / radius @ frequencies + phases) @ rng.normal(size=(_N_WAVES, 2))
    return field * radius / np.sqrt(np.mean(field**2) * 2)


def _rotation(degrees: float) -> Floats:
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def _shuffled(target: Floats, partners: Ints, n_source: int, rng: np.random.RandomState) -> tuple[Floats, Ints]:
    """Shuffle a target whose first rows belong to the source rows ``partners``; also return the truth."""
    order = rng.permutation(len(target))
    truth = np.full(n_source, -1, np.intp)
    truth[partners] = np.argsort(order)[: len(partners)]
    return target[order], truth
