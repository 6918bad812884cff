"""A match's result as a table, as JSON's facts, as a picture and as a summary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._inputs.points import Points
from .._matching import Matching
from .._support.types import Floats, Ints
from ..plotting import plot_matches
from . import images, output
from .arguments import in_options
from .axes import Axes

CONFIDENCE_DECIMALS = 4
MAX_NAMED = 4  # columns of one file in the summary


@dataclass
class Side:
    """One file's lined-up points, with its identifiers and columns or with its picture."""

    points: Floats
    ids: list[str] | None = None
    columns: list[str] = field(default_factory=list)  # in the order of the matrix
    remarks: list[str] = field(default_factory=list)  # on its other columns
    is_on_sky: bool = False
    keypoints: images.Keypoints | None = None


@dataclass
class Result:
    source: Side
    target: Side
    pairs: Ints
    confidence: Floats  # of each pair
    matching: Matching | None = None  # of two files of points, like the axes
    axes: Axes | None = None

    @property
    def reason(self) -> str | None:
        return in_options(self.matching.reason) if self.matching and self.matching.reason else None


def table(result: Result) -> output.Table:
    columns: output.Table = {}
    coordinates: output.Table = {}
    for name, side, rows in zip(("source", "target"), (result.source, result.target), result.pairs.T, strict=True):
        columns[name] = rows.tolist() if side.ids is None else [side.ids[row] for row in rows]
        if side.keypoints:
            coordinates[f"{name}_x"], coordinates[f"{name}_y"] = side.points[rows].T.round(2).tolist()
    return columns | {"confidence": result.confidence.astype(float).round(CONFIDENCE_DECIMALS).tolist()} | coordinates


def as_json(result: Result) -> str:
    matching, rows = result.matching, result.pairs[:, 0]
    more: output.Table = {"part": [None] * len(rows), "residual": [None] * len(rows)}
    matrices = []
    if matching and result.axes:
        more["part"] = matching.parts[rows].tolist()
        more["residual"] = [value if np.isfinite(value) else None for value in matching.residuals[rows].tolist()]
        matrices = [None if w.matrix is None else result.axes.to_files(w.matrix).tolist() for w in matching.warps]
    facts = {
        "n_source": len(result.source.points),
        "n_target": len(result.target.points),
        "source_columns": result.source.columns,
        "target_columns": result.target.columns,
        "score": matching and matching.score,
        "matrix": matrices[0] if matrices else None,
        "matrices": matrices,
        "reason": result.reason,
    }
    return output.as_json(table(result) | more, facts)


def figure(result: Result) -> Any:
    from matplotlib.figure import Figure  # not pyplot, which may look for a screen

    source, target = result.source, result.target
    drawing = Figure(figsize=(10, 5), layout="constrained")
    ax = drawing.add_subplot(projection="3d" if source.points.shape[1] == 3 else None)
    if source.keypoints and target.keypoints:
        first, second = source.keypoints, target.keypoints
        pictures = first.shown, second.shown
        plot_matches(
            first.shown_xy, second.shown_xy, result.pairs, images=pictures, confidence=result.confidence, ax=ax
        )
    else:
        left, right = (Points.on_sky(*side.points.T) if side.is_on_sky else side.points for side in (source, target))
        plot_matches(left, right, result.matching or result.pairs, ax=ax)
    return drawing


def summary(result: Result) -> str:
    n_matches, (n_source, n_dimensions) = len(result.pairs), result.source.points.shape
    kind = "keypoints" if result.source.keypoints else f"points in {n_dimensions}-D"
    sizes = f"between {n_source:,} and {len(result.target.points):,} {kind}"
    if n_matches:
        n_parts = result.matching.parts.max() + 1 if result.matching else 0
        noun = "match" if n_matches == 1 else "matches"
        parts = f", in {n_parts:,} parts" * int(n_parts > 1)
        sentences = [f"{n_matches:,} {noun} {sizes}{parts}, median confidence {np.median(result.confidence):.2f}."]
    else:
        sentences = [f"no matches {sizes}."]
    if not result.source.keypoints:
        sentences.append(f"Columns: {_columns(result.source)} against {_columns(result.target)}.")
    if result.axes and result.axes.is_turned:
        sentences.append("The axes were paired by their names.")
    if result.reason:
        sentences.append(result.reason)
    return " ".join(sentences)


def _columns(side: Side) -> str:
    names = side.columns if len(side.columns) <= MAX_NAMED else [*side.columns[:2], "...", side.columns[-1]]
    return ", ".join(names) + f" ({'; '.join(side.remarks)})" * bool(side.remarks)
