"""``hgmatch match``."""

import sys
import warnings
from argparse import Namespace
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._estimator import HypergraphMatcher, settings_of
from .._inputs.checks import check_matrix, check_points
from .._support.extras import require
from .._support.types import Floats, Ints
from ..io import read_points
from ..plotting import plot_matches
from . import images, output
from .arguments import PARAMETERS, option, reading_options
from .terminal import status

CONFIDENCE_DECIMALS = 4
POINTS_ONLY = {"n_coords", "one_to_one", "deformation", "triangles", "features"}


@dataclass
class Side:
    """One file's points, with its identifiers or its picture."""

    path: str
    points: Floats
    ids: list[str] | None = None
    keypoints: images.Keypoints | None = None


@dataclass
class Result:
    source: Side
    target: Side
    pairs: Ints
    confidence: Floats  # of each pair
    facts: dict[str, Any] = field(default_factory=lambda: {"score": None, "matrix": None})


def run(arguments: Namespace) -> tuple[int, str]:
    paths = [arguments.source, arguments.target]
    _check_destinations(arguments, paths)
    matcher = _matcher(arguments)
    first_is_image, second_is_image = map(images.is_image, paths)
    if first_is_image != second_is_image:
        image, other = paths if first_is_image else paths[::-1]
        raise ValueError(f"{image} is an image, but {other} is not. Give two images, or two files of points.")
    result = (_match_images if first_is_image else _match_points)(arguments, matcher)

    if arguments.plot:
        with status("drawing"):
            output.save_picture(_figure(result), arguments.plot, dpi=150, bbox_inches="tight")
    counts = {"n_source": len(result.source.points), "n_target": len(result.target.points)}
    table = _table(result)
    text = output.as_json(table, counts | result.facts) if arguments.json else output.as_csv(table)
    if arguments.output:
        output.write_atomically(arguments.output, text.encode())
    else:
        output.print_utf8(text)
    return len(result.pairs), _summary(result, matcher)


def _check_destinations(arguments: Namespace, inputs: list[str]) -> None:
    if arguments.output is not None:
        output.check_destination(arguments.output, inputs)
    if arguments.plot is not None:
        require("--plot", "plot")
        output.picture_format(arguments.plot)
        output.check_destination(arguments.plot, inputs + [arguments.output] * bool(arguments.output))


def _given_parameters(arguments: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in PARAMETERS}


def _matcher(arguments: Namespace) -> HypergraphMatcher:
    """The estimator, checked before any file is read."""
    make = HypergraphMatcher.paper if arguments.paper else HypergraphMatcher
    matcher = make(verbose=sys.stderr.isatty()).set_params(**_given_parameters(arguments))
    try:
        settings_of(matcher)
    except ValueError as error:
        name, _, rest = str(error).partition(" ")
        raise ValueError(f"{option(name) if name in PARAMETERS else name} {rest}") from None
    return matcher


def _match_points(arguments: Namespace, matcher: HypergraphMatcher) -> Result:
    n_coords = getattr(arguments, "n_coords", None)
    first, second = reading_options(arguments)
    source, target = _read(arguments.source, first, n_coords), _read(arguments.target, second, n_coords)
    widths = source.points.shape[1], target.points.shape[1]
    if widths[0] != widths[1]:
        raise ValueError(
            f"{source.path} has {widths[0]} coordinates, but {target.path} has {widths[1]}. Choose them with --columns."
        )
    if arguments.plot and (n_coords or widths[0]) > 3:
        raise ValueError(f"--plot draws 2 or 3 coordinates, but {source.path} has {n_coords or widths[0]}.")
    try:
        with status("matching"):
            matching = matcher.fit(target.points).match(source.points)
    except ValueError as error:
        raise ValueError(f"{source.path} (source) against {target.path} (target): {error}") from None
    source.points, target.points = source.points[:, :n_coords], target.points[:, :n_coords]
    matrix = getattr(matching.warp, "matrix", None)
    facts = {"score": matching.score, "matrix": None if matrix is None else matrix.tolist()}
    return Result(source, target, matching.pairs, matching.confidence[matching.pairs[:, 0]], facts)


def _read(path: str, options: dict[str, Any], n_coords: int | None) -> Side:
    with status(f"reading {path}"):
        content = read_points(path, **options)
    points, ids = content if "id_column" in options else (content, None)
    if len(points) < 3 and points.shape[1] <= 3:
        raise ValueError(f"{path}: it has {len(points)} point(s), but matching needs at least 3.")
    (check_points if n_coords is None else check_matrix)(points, path)
    if ids is not None and len(set(ids)) < len(ids):
        warnings.warn(f"{path}: some points share an identifier.", stacklevel=1)
    return Side(path, points, ids)


def _match_images(arguments: Namespace, matcher: HypergraphMatcher) -> Result:
    require("Matching images", "images")
    given = _given_parameters(arguments)
    if unused := [*reading_options(arguments)[0], *["paper"] * arguments.paper, *sorted(given.keys() & POINTS_ONLY)]:
        raise ValueError(f"{option(unused[0])} applies to files of points, not to images.")
    paths = arguments.source, arguments.target
    pictures = [images.read_image(path) for path in paths]
    with status("finding keypoints"):
        first, second = map(images.find_keypoints, pictures)
    with status("matching"):
        pairs, confidence = images.match(first, second, **given | {"verbose": matcher.verbose})
    return Result(Side(paths[0], first.xy, None, first), Side(paths[1], second.xy, None, second), pairs, confidence)


def _table(result: Result) -> output.Table:
    table: output.Table = {}
    coordinates: output.Table = {}
    for name, side, rows in zip(("source", "target"), (result.source, result.target), result.pairs.T, strict=True):
        table[name] = rows.tolist() if side.ids is None else [side.ids[row] for row in rows]
        if side.keypoints:
            coordinates[f"{name}_x"], coordinates[f"{name}_y"] = side.points[rows].T.round(2).tolist()
    return table | {"confidence": result.confidence.astype(float).round(CONFIDENCE_DECIMALS).tolist()} | coordinates


def _figure(result: Result) -> Any:
    from matplotlib.figure import Figure  # not pyplot, which may look for a screen

    source, target = result.source, result.target
    figure = Figure(figsize=(10, 5), layout="constrained")
    ax = figure.add_subplot(projection="3d" if source.points.shape[1] == 3 else None)
    if source.keypoints and target.keypoints:
        first, second = source.keypoints, target.keypoints
        points, pictures = (first.shown_xy, second.shown_xy), (first.shown, second.shown)
    else:
        points, pictures = (source.points, target.points), None
    plot_matches(*points, result.pairs, images=pictures, confidence=result.confidence, ax=ax)
    return figure


def _summary(result: Result, matcher: HypergraphMatcher) -> str:
    n_matches, (n_source, n_dimensions) = len(result.pairs), result.source.points.shape
    kind = "keypoints" if result.source.keypoints else f"points in {n_dimensions}-D"
    sizes = f"between {n_source:,} and {len(result.target.points):,} {kind}"
    if n_matches:
        noun = "match" if n_matches == 1 else "matches"
        return f"{n_matches:,} {noun} {sizes}, median confidence {np.median(result.confidence):.2f}."
    if result.source.keypoints or matcher.allow_reflection:
        return f"no matches {sizes}."
    return f"no matches {sizes}. If one set is mirrored, or has x and y swapped, pass --allow-reflection."
