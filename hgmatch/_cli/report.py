"""A match's result as a table, as JSON's facts, as a picture and as a summary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.types import Floats, Ints
from ..plotting import plot_matches
from . import images, output

CONFIDENCE_DECIMALS = 4
MAX_NAMED = 4  # columns of one file in the summary


@dataclass
class Side:
    """One file's points as they are drawn, with its identifiers and columns or with its picture."""

    points: Floats
    ids: list[str] | None = None
    columns: list[str] = field(default_factory=list)  # in the order of the matrix
    remarks: list[str] = field(default_factory=list)  # on its other columns
    keypoints: images.Keypoints | None = None


@dataclass
class Result:
    source: Side
    target: Side
    pairs: Ints
    confidence: Floats  # of each pair, like the next two
    parts: Ints | None = None
    residuals: Floats | None = None
    score: float | None = None
    matrices: list[Floats | None] = field(default_factory=list)  # of each part
    reason: str | None = None
    remarks: list[str] = field(default_factory=list)


def table(result: Result) -> output.Table:
    columns: output.Table = {}
    coordinates: output.Table = {}
    for name, side, rows in zip(("source", "target"), (result.source, result.target), result.pairs.T, strict=True):
        columns[name] = rows.tolist() if side.ids is None else [side.ids[row] for row in rows]
        if side.keypoints:
            coordinates[f"{name}_x"], coordinates[f"{name}_y"] = side.points[rows].T.round(2).tolist()
    return columns | {"confidence": result.confidence.astype(float).round(CONFIDENCE_DECIMALS).tolist()} | coordinates


def as_json(result: Result) -> str:
    matrices = [None if matrix is None else matrix.tolist() for matrix in result.matrices]
    facts = {
        "n_source": len(result.source.points),
        "n_target": len(result.target.points),
        "source_columns": result.source.columns,
        "target_columns": result.target.columns,
        "score": result.score,
        "matrix": matrices[0] if matrices else None,
        "matrices": matrices,
        "reason": result.reason,
    }
    unknown = [None] * len(result.pairs)
    parts = unknown if result.parts is None else result.parts.tolist()
    residuals = (
        unknown if result.residuals is None else [r if np.isfinite(r) else None for r in result.residuals.tolist()]
    )
    return output.as_json(table(result) | {"part": parts, "residual": residuals}, facts)


def figure(result: Result) -> Any:
    from matplotlib.figure import Figure  # not pyplot, which may look for a screen

    source, target = result.source, result.target
    drawing = Figure(figsize=(10, 5), layout="constrained")
    ax = drawing.add_subplot(projection="3d" if source.points.shape[1] == 3 else None)
    if source.keypoints and target.keypoints:
        first, second = source.keypoints, target.keypoints
        points, pictures = (first.shown_xy, second.shown_xy), (first.shown, second.shown)
    else:
        points, pictures = (source.points, target.points), None
    plot_matches(*points, result.pairs, images=pictures, confidence=result.confidence, ax=ax)
    return drawing


def summary(result: Result) -> str:
    n_matches, (n_source, n_dimensions) = len(result.pairs), result.source.points.shape
    kind = "keypoints" if result.source.keypoints else f"points in {n_dimensions}-D"
    sizes = f"between {n_source:,} and {len(result.target.points):,} {kind}"
    if n_matches:
        n_parts = 0 if result.parts is None else result.parts.max() + 1
        noun = "match" if n_matches == 1 else "matches"
        parts = f", in {n_parts:,} parts" * int(n_parts > 1)
        sentences = [f"{n_matches:,} {noun} {sizes}{parts}, median confidence {np.median(result.confidence):.2f}."]
    else:
        sentences = [f"no matches {sizes}."]
    if not result.source.keypoints:
        sentences.append(f"Columns: {_columns(result.source)} against {_columns(result.target)}.")
    reason = [result.reason[0].upper() + result.reason[1:]] if result.reason else []
    return " ".join(sentences + result.remarks + reason)


def _columns(side: Side) -> str:
    names = side.columns if len(side.columns) <= MAX_NAMED else [*side.columns[:2], "...", side.columns[-1]]
    return ", ".join(names) + f" ({'; '.join(side.remarks)})" * bool(side.remarks)
