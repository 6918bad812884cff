"""``hgmatch match``."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .._estimator import HypergraphMatcher
from .._matching import Matching
from .._support.extras import require
from .._support.types import Floats, Ints
from . import images, output, reading, report, scans
from .arguments import STREAM, in_options, option, reading_options
from .axes import Axes, line_up
from .knowledge import read_known
from .preflight import check_files, checked_matcher, given_parameters
from .reading import Input
from .report import Result, Side
from .terminal import status

POINTS_ONLY = {"n_coords", "triangles", "features"}
_DESCRIBING = "label_column", "brightness_column", "magnitude_column", "feature_columns", "sky"


def run(arguments: Namespace) -> tuple[int, str]:
    paths = [arguments.source, arguments.target]
    check_files(arguments, paths, "matches")
    parameters = given_parameters(arguments)
    matcher = checked_matcher(parameters, arguments.paper)
    scans.check_options(arguments, parameters)
    first_is_image, second_is_image = (path != STREAM and images.is_image(path) for path in paths)
    if first_is_image != second_is_image:
        image, other = paths if first_is_image else paths[::-1]
        raise ValueError(f"{image} is an image, but {other} is not. Give two images, or two files of points.")
    result = _match_images(arguments, parameters, matcher) if first_is_image else _match_points(arguments, matcher)

    if arguments.plot:
        with status("drawing"):
            output.save_picture(report.figure(result), arguments.plot, dpi=150, bbox_inches="tight")
    text = report.as_json(result) if arguments.json else output.as_csv(report.table(result))
    output.write(arguments.output or STREAM, text.encode())
    return len(result.pairs), report.summary(result)


def _match_points(arguments: Namespace, matcher: HypergraphMatcher) -> Result:
    source, target = _read_files(arguments, matcher.n_coords)
    axes = line_up(source, target, infers=not arguments.columns and matcher.n_coords is None)
    d = min(matcher.n_coords or len(axes.source), len(axes.source))
    if arguments.plot and d > 3:
        raise ValueError(f"--plot draws 2 or 3 coordinates, but {source.name} has {d}.")
    if matcher.initial is not None and (size := len(matcher.initial)) != d + 1:
        raise ValueError(f"{arguments.initial}: {d}-D points need a {d + 1} x {d + 1} matrix, not {size} x {size}.")
    encoding = arguments.encoding[0] if arguments.encoding else None
    known = None if arguments.known is None else read_known(arguments.known, source, target, encoding)
    if axes.is_turned and matcher.initial is not None:
        matcher.set_params(initial=axes.from_files(matcher.initial))

    scans.advise_if_slow(arguments, source.coordinates, target.coordinates)
    matching = _matching(arguments, matcher, source, target, axes, known)
    if axes.is_turned and not _is_believed(matching) and matcher.initial is None:  # names can mislead
        as_written = _matching(arguments, matcher, source, target, axes.unturned(), known)
        if _is_believed(as_written):
            matching, axes = as_written, axes.unturned()
            warnings.warn("the files match with their columns as they stand, but not as their names say.", stacklevel=1)
    if matching.reason and not arguments.scans and scans.look_like_scans(source.coordinates, target.coordinates):
        matching = replace(matching, reason=f"{matching.reason} {scans.HINT}")
    return Result(
        _side(source, axes.of_source(source.coordinates)[:, :d], axes.source),
        _side(target, axes.of_target(target.coordinates)[:, :d], axes.target),
        matching.pairs,
        matching.confidence[matching.pairs[:, 0]],
        matching,
        axes,
    )


def _is_believed(matching: Matching) -> bool:
    """Whether some match is likelier than not, whatever ``--min-confidence`` lets through."""
    return bool(matching.confidence.max() > 0.5)


def _read_files(arguments: Namespace, n_coords: int | None) -> list[Input]:
    if arguments.max_keypoints is not None:
        raise ValueError("--max-keypoints applies to images, not to files of points.")
    options = reading_options(arguments)
    if n_coords is not None and (given := [name for name in _DESCRIBING if getattr(arguments, name)]):
        raise ValueError(f"{option(given[0])} cannot be combined with the descriptors of --n-coords.")
    is_plain = arguments.paper or arguments.scans or n_coords is not None
    files = []
    for side, own in zip(("source", "target"), options, strict=True):
        is_on_sky = arguments.sky in (side, "both")
        files.append(reading.read_input(getattr(arguments, side), own, is_on_sky=is_on_sky, is_plain=is_plain))
        reading.check_size(files[-1], n_coords)
    reading.check_brightness(options, files, arguments)
    return files


def _matching(
    arguments: Namespace, matcher: HypergraphMatcher, source: Input, target: Input, axes: Axes, known: Ints | None
) -> Matching:
    first, second = source.points(axes.of_source(source.coordinates)), target.points(axes.of_target(target.coordinates))
    with _in_the_library(f"{source.name} (source) against {target.name} (target): "):
        if arguments.scans:
            return scans.match(first, second, arguments.voxel, matcher.get_params())
        return matcher.fit(second).match(first, known=known)


@contextmanager
def _in_the_library(preface: str = "") -> Iterator[None]:
    """Around the matching, whose errors and warnings name parameters where a user of the command has options."""
    try:
        with status("matching"), warnings.catch_warnings(record=True) as caught:
            yield
    except ValueError as error:
        raise ValueError(preface + in_options(str(error))) from None
    for warning in caught:
        warnings.warn(in_options(str(warning.message)), stacklevel=1)


def _side(file: Input, points: Floats, columns: list[int]) -> Side:
    content = file.content
    remarks = [f"of {content.title}"] * bool(content.title) + ["on the sky"] * file.is_on_sky
    remarks += [f"{name} is constant" for column, name in enumerate(content.names) if column not in columns]
    remarks += [f"brightness from {content.brightness_name}"] * (content.brightness is not None)
    names = [content.names[column] for column in columns[: points.shape[1]]]
    return Side(points, content.ids, names, remarks, file.is_on_sky)


def _match_images(arguments: Namespace, parameters: dict[str, Any], matcher: HypergraphMatcher) -> Result:
    require("Matching images", "images")
    others = [name for name in ("paper", "known", "sky", "scans") if getattr(arguments, name)]
    if unused := [*reading_options(arguments)[0], *others, *sorted(parameters.keys() & POINTS_ONLY)]:
        raise ValueError(f"{option(unused[0])} applies to files of points, not to images.")
    pictures = [images.read_image(path) for path in (arguments.source, arguments.target)]
    with status("finding keypoints"):
        first, second = (images.find_keypoints(picture, max_keypoints=arguments.max_keypoints) for picture in pictures)
    with _in_the_library():
        pairs, confidence = images.match(first, second, **parameters | {"verbose": matcher.verbose})
    source, target = (Side(found.xy, columns=["x", "y"], keypoints=found) for found in (first, second))
    return Result(source, target, pairs, confidence)
