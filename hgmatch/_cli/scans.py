"""``hgmatch match A B --scans``, and the hint that names that option."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._inputs.checks import check_number
from .._matching import Matching
from .._scans.functions import PARAMETERS, match_scans
from .._scans.surfaces import is_surface
from .._scans.voxels import sample
from .._support.types import Floats
from .arguments import option
from .terminal import say

HINT = "The files look like scans of surfaces, which share no points; try --scans."
SLOW = 50_000  # Budget: points from which two scans take so long as bare points that the hint should come first
_NOT_FOR_SCANS = "paper", "known", "sky", "label_column", "brightness_column", "magnitude_column", "feature_columns"


def check_options(arguments: Namespace, parameters: dict[str, Any]) -> None:
    """Refuse options that ``--scans`` would ignore, before any file is read."""
    if arguments.voxel is not None:
        if not arguments.scans:
            raise ValueError("--voxel needs --scans.")
        check_number(arguments.voxel, "--voxel", 0, open_low=True)
    if arguments.scans:
        unused = [name for name in _NOT_FOR_SCANS if getattr(arguments, name)]
        unused += sorted(name for name in parameters.keys() - PARAMETERS if parameters[name] != "rigid")
        if unused:
            raise ValueError(f"{option(unused[0])} cannot be combined with --scans, which finds one rigid pose.")


def match(source: Any, target: Any, voxel: float | None, parameters: dict[str, Any]) -> Matching:
    """``parameters`` are all of an estimator's."""
    return match_scans(source, target, voxel, **{name: parameters[name] for name in PARAMETERS})


def advise_if_slow(arguments: Namespace, source: Floats, target: Floats) -> None:
    if not arguments.scans and min(len(source), len(target)) >= SLOW and look_like_scans(source, target):
        say("note: if these are scans of surfaces, --scans finds their pose far sooner.")


def look_like_scans(source: Floats, target: Floats) -> bool:
    """Whether both sets are many points in space that lie on surfaces."""
    return all(points.shape[1] == 3 and is_surface(sample(np.asarray(points, float))) for points in (source, target))
