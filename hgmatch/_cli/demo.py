"""``hgmatch demo``: two views of the Hubble deep field, matched by the positions of their sources alone."""

import os
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._functions import match
from .._matching import Matching
from .._support.extras import require
from .._support.types import Floats, Ints
from ..plotting import plot_matches
from . import output
from .arguments import STREAM
from .terminal import status

SIDE = 600  # of each view, in its own pixels
ROTATION, ZOOM = 35, 1.25  # of the second view against the first
N_SOURCES = 200  # the brightest in each view
TOLERANCE = 3  # pixels between two detections of the same source
PAPER, INK = "#141a29", "#e8ecf4"


class View(NamedTuple):
    picture: Floats
    sources: Floats
    to_sky: Any  # the transform from its pixels to those of the whole field


def run(arguments: Namespace) -> tuple[int, str]:
    require("The demo", "plot", "images")
    output.picture_format(arguments.output)
    output.check_destination(arguments.output)
    from skimage.data import hubble_deep_field  # installed with scikit-image

    with status("finding sources"):
        sky = hubble_deep_field()
        first, second = _view(sky, (420, 420), 0, 1), _view(sky, (570, 470), ROTATION, ZOOM)
    with status("matching"):
        matching = match(first.sources, second.sources, deformation="similarity")  # the sky does not deform
    truth = _truth(first, second)
    n_matches, n_right = len(matching.pairs), np.count_nonzero((matching.indices == truth) & (truth >= 0))
    with status("drawing"):
        output.save_picture(_figure(first, second, matching, truth), arguments.output, dpi=120)
    account = (
        f"Found {len(first.sources)} and {len(second.sources)} sources in two views of the Hubble deep field; "
        f"{np.count_nonzero(truth >= 0)} are in both.\n"
        f"The second view is rotated by {ROTATION} degrees and enlarged {ZOOM} times; the matcher is told neither.\n"
        f"{n_right} of {n_matches} matches are correct.\n"
        f"Saved {arguments.output}"
    )
    if output.descriptor(arguments.output) == output.STANDARD_OUTPUT:  # the picture has gone there
        return n_matches, account
    output.write(STREAM, os.fsencode(f"{account}\n"))
    return n_matches, ""


def _view(sky: np.ndarray, centre: tuple[int, int], degrees: float, zoom: float) -> View:
    from skimage.transform import SimilarityTransform, warp

    to_middle = SimilarityTransform(translation=(-SIDE / 2, -SIDE / 2))
    to_sky = to_middle + SimilarityTransform(scale=1 / zoom, rotation=np.radians(degrees), translation=centre)
    picture = warp(sky, to_sky, output_shape=(SIDE, SIDE), order=3)
    return View(picture, _detect(picture), to_sky)


def _detect(picture: Floats) -> Floats:
    """The x and y of the brightest peaks. Each view is searched by itself, so the two lists differ."""
    from skimage.feature import peak_local_max
    from skimage.filters import gaussian

    brightness = gaussian(picture.mean(axis=2), sigma=2)
    return peak_local_max(brightness, min_distance=5, num_peaks=N_SOURCES)[:, ::-1].astype(float)


def _truth(first: View, second: View) -> Ints:
    expected = second.to_sky.inverse(first.to_sky(first.sources))
    distances, nearest = cKDTree(second.sources).query(expected)
    return np.where(distances <= TOLERANCE, nearest, -1)


def _figure(first: View, second: View, matching: Matching, truth: Ints) -> Any:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.color": INK, "font.size": 11}):
        figure = Figure(figsize=(11, 6), facecolor=PAPER)
        ax = figure.add_axes((0.015, 0.06, 0.97, 0.875))
        pictures = _developed(first.picture), _developed(second.picture)
        plot_matches(first.sources, second.sources, matching, images=pictures, truth=truth, max_lines=24, ax=ax)
        _outline_overlap(ax, first, second)
        ax.set_title("")
        ax.set_title("The Hubble deep field, matched by geometry alone", loc="left")
        ax.set_title(f"rotated {ROTATION}° and enlarged {ZOOM} times", loc="right", alpha=0.7)
    return figure


def _developed(picture: Floats) -> Floats:
    """With the sky's noise turned black, and the faint galaxies lifted."""
    sky = 2 * np.median(picture)
    return ((picture - sky) / (1 - sky)).clip(0, 1) ** 0.7


def _outline_overlap(ax: Any, first: View, second: View) -> None:
    """Dash the edge of each view on the other."""
    from matplotlib.patches import Rectangle

    corners = SIDE * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    for image, view, other in zip(ax.images, (first, second), (second, first), strict=True):
        left = image.get_extent()[0]
        x, y = view.to_sky.inverse(other.to_sky(corners)).T
        (edge,) = ax.plot(x + left, y, color=INK, alpha=0.45, linewidth=0.8, dashes=(5, 5))
        edge.set_clip_path(Rectangle((left, 0), SIDE, SIDE, transform=ax.transData))
