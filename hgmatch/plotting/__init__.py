"""Plots of matches, drawn with Matplotlib. Each function takes ``ax=`` and returns the axes."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import check_integer, check_truth
from .._matching import Matching
from .._support.types import Floats
from . import _ink, _inputs, _layout, _parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._solve import Step

__all__ = ["plot_matches", "plot_overlay", "plot_trace"]


def plot_matches(
    source: ArrayLike,
    target: ArrayLike,
    matches: Matching | ArrayLike,
    *,
    images: tuple[ArrayLike, ArrayLike] | None = None,
    confidence: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    max_lines: int = 100,
    cmap: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the source and the target side by side, with lines between partners.

    Parameters
    ----------
    source, target : array-like of shape (n_points, 2) or (n_points, 3), or Points
        The points as x, y and perhaps z. The target is scaled to the size of the source. Points on the sky are drawn
        on their tangent plane, with east to the left.
    matches : Matching or array-like
        A `Matching`, the target row or -1 of each source row, or (k, 2) pairs of rows. One with several ``warps`` is
        coloured by part, unless `confidence`, `truth` or `cmap` is given.
    images : pair of array-like, optional
        Images to draw the points on, with x along the columns and y down the rows.
    confidence : array-like, optional
        A value from 0 to 1 for each row of `matches`, to colour by. A `Matching` brings its own.
    truth : array-like of shape (n_source,), optional
        The true target row, or -1. Colours the matches as correct or wrong instead, and marks the missed ones.
    max_lines : int, default=100
        Every match is drawn as two dots, but only this many, spread over the source, are also joined.
    cmap : str or Colormap, optional
        The colour map of confidence. By default viridis, with confident matches dark on white and bright on images.
    ax : Axes, optional
        Where to draw; for 3-D points it needs ``projection="3d"``. By default, a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> source = np.random.default_rng(0).random((20, 2))
    >>> ax = plot_matches(source, 2 * source[::-1], np.arange(20)[::-1])
    """
    planes, by_part = _inputs.planes(source, target), confidence is None and truth is None and cmap is None
    source, target = map(_layout.as_seen, _inputs.check_sets(source, target), planes)
    pairs, confidence = _inputs.check_matches(matches, confidence, len(source), len(target))
    truth = None if truth is None else check_truth(truth, len(source), len(target))
    pictures = None if images is None else _inputs.check_images(images, source.shape[1], planes[0] or planes[1])
    check_integer(max_lines, "max_lines", 0)
    ax = _layout.axes_for(ax, source.shape[1], (10, 5))
    left, right = (
        _layout.side_by_side(ax, source, target)
        if pictures is None
        else _layout.over_images(ax, source, target, *pictures)
    )
    area = _ink.dot_area(max(len(source), len(target)))
    alone = np.vstack([np.delete(left, pairs[:, 0], axis=0), np.delete(right, pairs[:, 1], axis=0)])
    _ink.draw_marks(ax, alone, area / 2, _ink.UNMATCHED, hollow=bool(pictures))

    ends = np.stack([left[pairs[:, 0]], right[pairs[:, 1]]], axis=1)
    if (parts := _parts.of_pairs(matches, pairs)) is not None and by_part:
        colours = _ink.part_colours(parts)
        _ink.draw_legend(ax, _ink.part_keys(parts), offset=0)
    else:
        colours = _ink.match_colours(ax, pairs, confidence, truth, cmap or ("viridis" if pictures else "viridis_r"))
    joined = _layout.spread(ends[:, 0], max_lines)
    _ink.draw_lines(ax, ends[joined], colors=colours[joined], linewidths=0.7, alpha=0.6)
    _ink.draw_marks(ax, ends.reshape(-1, ends.shape[2]), area, colours.repeat(2, axis=0), hollow=bool(pictures))
    if truth is not None:
        _ink.mark_faults(ax, left, pairs, truth, area)
    title = f"{len(pairs):,} {'match' if len(pairs) == 1 else 'matches'}"
    title += "" if parts is None else f" in {parts.max(initial=0) + 1:,} parts"
    ax.set_title(title + (f", {len(joined):,} joined by lines" if len(joined) < len(pairs) else ""))
    ax.set_axis_off()
    _layout.equalise_scales(ax, np.vstack([left, right]))
    return ax


def plot_overlay(
    source: ArrayLike,
    target: ArrayLike,
    matches: Matching | ArrayLike,
    *,
    warp: Callable[[Floats], ArrayLike] | None = None,
    image: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the transformed source over the target, with a line for each residual.

    Parameters
    ----------
    source, target : array-like of shape (n_points, 2) or (n_points, 3), or Points
        The points as x, y and perhaps z. A target on the sky is drawn on its tangent plane, with east to the left.
    matches : Matching or array-like
        A `Matching`, the target row or -1 of each source row, or (k, 2) pairs of rows.
    warp : callable, optional
        Transforms source points into the target's frame. By default, each point moves by the transformation of its
        own part of the `Matching`, or by that of the nearest match if it has no partner.
    image : array-like, optional
        The target's image, to draw on.
    ax : Axes, optional
        Where to draw; for 3-D points it needs ``projection="3d"``. By default, a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> source = np.random.default_rng(0).random((20, 2))
    >>> ax = plot_overlay(source, source + 5, np.arange(20), warp=lambda points: points + 5)
    """
    source_plane, plane = _inputs.planes(source, target)
    source, target = _inputs.check_sets(source, target)
    pairs, _ = _inputs.check_matches(matches, None, len(source), len(target))
    warps, parts = (getattr(matches, "warps", ()), _parts.of_pairs(matches, pairs)) if warp is None else ([warp], None)
    if not warps:
        raise ValueError(
            "matches has no transformation (too few matches, refine=False or descriptors). Pass one as warp=."
        )
    if not callable(warps[0]):
        raise TypeError(f"warp must be callable, not {warps[0]!r}.")
    carriers = _parts.of_points(_layout.as_seen(source, source_plane), pairs, parts)
    warped, target = _layout.as_seen(_parts.move(source, carriers, warps), plane), _layout.as_seen(target, plane)
    picture = None if image is None else _inputs.check_image(image, "image", source.shape[1], plane)
    ax = _layout.axes_for(ax, source.shape[1], (6.5, 6))
    if picture is not None:
        ax.imshow(picture, cmap="gray")
    area = _ink.dot_area(max(len(source), len(target)))
    _ink.draw_dots(
        ax, target, 3 * area, facecolors="none", edgecolors=_ink.TARGET, linewidths=area**0.5 / 5, label="target"
    )
    colours, label = (_ink.SOURCE, "source, transformed") if parts is None else (_ink.part_colours(parts), None)
    _ink.draw_lines(ax, np.stack([warped[pairs[:, 0]], target[pairs[:, 1]]], axis=1), colors=colours, linewidths=0.7)
    _ink.draw_dots(ax, warped[pairs[:, 0]], area / 1.5, color=colours, label=label)
    if len(alone := np.delete(warped, pairs[:, 0], axis=0)):
        _ink.draw_dots(ax, alone, area / 1.5, color=_ink.UNMATCHED, label="source without a partner")
    keys = ax.get_legend_handles_labels()[0] + ([] if parts is None else _ink.part_keys(parts))
    _ink.draw_legend(ax, keys, offset=0.12 if plane else 0.06)
    if plane:
        _layout.label_sky(ax, plane)
    _layout.equalise_scales(ax, np.vstack([warped, target]))
    return ax


def plot_trace(steps: "Iterable[Step]", *, ax: "Axes | None" = None) -> "Axes":
    """Draw the solver's run: the objective at each step, and how the penalty prunes x.

    Parameters
    ----------
    steps : iterable of Step
        What the callback of `hgmatch.solve` was given.
    ax : Axes, optional
        Where to draw the objective. The count of positive entries gets a twin axis. By default, a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import hgmatch
    >>> points, steps = np.random.default_rng(0).random((10, 2)), []
    >>> _ = hgmatch.solve(hgmatch.affinity_tensor(points, points), callback=steps.append)
    >>> ax = plot_trace(steps)
    """
    try:
        numbers, objectives, supports = zip(*((s.step, s.objective, s.x.count_nonzero()) for s in steps), strict=True)
    except (AttributeError, TypeError, ValueError):
        raise ValueError("steps must be one or more steps, as solve(callback=steps.append) collects them.") from None
    ax = _layout.axes_for(ax, 2, (6.5, 4))
    ax.plot(numbers, objectives, color=_ink.TARGET)
    ax.update_datalim([(numbers[0], 0)])  # or a tiny dip would fill the axes
    ax.autoscale_view()
    ax.set_xlabel("step")
    ax.set_ylabel("objective of the nearest correspondence", color=_ink.TARGET)
    ax.locator_params(axis="x", integer=True)
    twin: Any = ax.twinx()
    twin.plot(numbers, supports, color=_ink.SOURCE, linestyle="--")
    twin.set_ylabel("positive entries of x", color=_ink.SOURCE)
    twin.set_ylim(bottom=0)
    return ax
