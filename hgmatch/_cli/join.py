"""``hgmatch join``."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.points import Points
from .._joint.estimator import JointMatcher
from .._support.types import Ints
from ..io._numbers import to_floats
from . import output, reading
from .arguments import STREAM, in_options, reading_options
from .axes import line_up
from .join_pictures import figure_of
from .preflight import check_files, checked_matcher, given_parameters
from .reading import Input
from .terminal import status

WHAT_IS_JOINED = "join needs two or more files, one file of several specimens, or one file with --frame-column."


@dataclass
class Part:
    """The rows of a file that are one set."""

    name: str | int
    file: Input | None  # None for a frame that the file passes over
    rows: Ints
    points: Any


def run(arguments: Namespace) -> tuple[int, str]:
    paths, is_table = arguments.files, arguments.frame_column is not None
    if is_table and len(paths) > 1:
        raise ValueError(WHAT_IS_JOINED)
    is_sequence = is_table if arguments.sequence is None else arguments.sequence
    if arguments.divisions and not is_sequence:
        raise ValueError("--divisions applies to frames in order. Pass --sequence.")
    if arguments.max_gap is not None and not is_sequence:
        raise ValueError("--max-gap applies to frames in order. Pass --sequence.")
    if (arguments.max_gap or 0) < 0:
        raise ValueError(f"--max-gap must be at least 0, not {arguments.max_gap}.")
    check_files(arguments, paths, "labels")
    matcher = checked_matcher(given_parameters(arguments))
    joint = JointMatcher(
        matcher, sequence=is_sequence, divisions=arguments.divisions, n_jobs=matcher.n_jobs, verbose=matcher.verbose
    )
    if arguments.max_gap is not None:
        joint.set_params(max_gap=arguments.max_gap)
    files = _read_files(arguments, matcher.n_coords)
    if is_table:
        parts = _frames(files[0], joint.max_gap if is_sequence else None)
    elif len(files) < 2:
        raise ValueError(WHAT_IS_JOINED)
    else:
        parts = _whole_files(files, infers=not arguments.columns and matcher.n_coords is None)
    d = matcher.n_coords or min(np.shape(part.points)[1] for part in parts)
    if arguments.plot and d > 3:
        raise ValueError(f"--plot draws 2 or 3 coordinates, but {files[0].name} has {d}.")

    try:
        with status("matching"):
            joint.fit([part.points for part in parts])
    except ValueError as error:
        raise ValueError(in_options(str(error)).replace("sequence=True", "--sequence")) from None
    if arguments.plot:
        with status("drawing"):
            figure = figure_of(joint, [np.asarray(part.points)[:, :d] for part in parts])
            output.save_picture(figure, arguments.plot, dpi=150, bbox_inches="tight")
    output.write(arguments.output or STREAM, output.as_csv(_table(joint, parts, is_table)).encode())
    return _summary(joint, parts)


def _read_files(arguments: Namespace, n_coords: int | None) -> list[Input]:
    """The one file of frames, or else each set of each file."""
    files, options = [], []
    how = {"is_on_sky": arguments.sky, "is_plain": n_coords is not None}
    for path, own in zip(arguments.files, reading_options(arguments, len(arguments.files)), strict=True):
        if arguments.frame_column is None:
            sets = reading.read_sets(path, own, **how)
        else:
            sets = [reading.read_input(path, own, **how, extra=[arguments.frame_column])]
        files += sets
        options += [own] * len(sets)
    reading.check_brightness(options, files, arguments)
    return files


def _whole_files(files: list[Input], infers: bool) -> list[Part]:
    """All on the axes of one: a file with the fewest, that says the most about them, wherever it stands in the list."""

    def rank(file: Input) -> tuple[int, bool, bool, str]:
        content = file.content
        return file.coordinates.shape[1], not content.places, content.system not in ("RAS", "LPS"), file.name

    model, parts = min(files, key=rank), []
    for number, file in enumerate(files):
        xy = line_up(file, model, infers).of_source(file.coordinates)
        parts.append(Part(number, file, np.arange(len(xy)), file.points(xy)))
    return parts


def _frames(file: Input, max_gap: int | None) -> list[Part]:
    """By number, or as they first occur if they are not numbers. ``max_gap`` is None unless they are a sequence."""
    cells = file.extra[0]
    if "" in cells:
        raise ValueError(f"{file.name}: row {cells.index('')} has nothing in the column of --frame-column.")
    values = to_floats(cells, ".")
    if not (is_numeric := bool(np.isfinite(values).all())):
        numbers: dict[str, int] = {}
        values = np.array([numbers.setdefault(cell, len(numbers)) for cell in cells], float)
    order = np.argsort(values, kind="stable")
    frames, starts = np.unique(values[order], return_index=True)
    skipped = np.zeros(len(frames), int)
    if max_gap is not None and is_numeric and len(frames) > 1 and not (frames % 1).any():
        # Whole numbers count frames, in their usual stride, and a frame without points has no rows.
        strides = np.diff(frames)
        stride = Counter(strides.tolist()).most_common(1)[0][0]
        skipped[1:] = np.clip(np.round(strides / stride) - 1, 0, max_gap + 1)
    parts = []
    for rows, count in zip(np.split(order, starts[1:]), skipped, strict=True):
        parts += [Part("", None, rows[:0], Points(file.coordinates[:0]))] * count
        parts.append(Part(cells[rows[0]], file, rows, file.points(rows=rows)))
    return parts


def _table(joint: JointMatcher, parts: list[Part], is_table: bool) -> output.Table:
    """A row for each of the files' rows, in their order."""
    lines = [
        (0 if is_table else part.name, row, part.name, ids[row] if (ids := part.file.content.ids) else row, label, p)
        for part, labels, confidence in zip(parts, joint.labels_, joint.confidence_, strict=True)
        if part.file
        for row, label, p in zip(part.rows.tolist(), labels.tolist(), confidence.round(4).tolist(), strict=True)
    ]
    lines.sort(key=lambda line: line[:2])
    table = {name: [line[n] for line in lines] for n, name in enumerate(["set", "row", "label", "confidence"], 2)}
    if joint.divisions:
        table["parent"] = np.r_[joint.parents_, -1][table["label"]].tolist()
    return table


def _summary(joint: JointMatcher, parts: list[Part]) -> tuple[int, str]:
    labels, groups = np.concatenate(joint.labels_), joint.groups_[[part.file is not None for part in parts]]
    n_labelled, sets = int(np.sum(labels >= 0)), "frames" if joint.sequence else "sets"
    text = f"{n_labelled:,} of {len(labels):,} points in {len(groups):,} {sets} are {labels.max() + 1:,} objects."
    if joint.divisions:
        text += f" {np.count_nonzero(joint.parents_ >= 0) // 2:,} of them divide."
    if groups.max() > 0:
        text += f" The {sets} fall into {groups.max() + 1} groups that share none."
    if n_labelled and (alone := np.sum(groups < 0)):
        text += f" {alone:,} of the {sets} matched no other."
    return n_labelled, text if n_labelled else f"no point of the {len(groups):,} {sets} was found in another."
