"""The one-call forms for point sets. They go straight to the driver, and so do not import scikit-learn."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from ._driver import full_tensor, match_pair
from ._inputs.pair import read_sides
from ._inputs.settings import Settings, settings_from
from ._matching import Matching
from ._support.resources import TooLargeError
from ._tensor.sparse import SparseSymmetricTensor


def match(source: ArrayLike, target: ArrayLike, *, known: ArrayLike | None = None, **params: Any) -> Matching:
    """Find the correspondences between two point sets, and the transformation from one to the other.

    Parameters
    ----------
    source, target : array-like of shape (n_points, n_features), or Points
        Either may be the larger.
    known : array-like of shape (k, 2), optional
        Pairs of a source row and a target row that are known to match.
    **params
        Those of `HypergraphMatcher`.

    Returns
    -------
    Matching
        With an empty ``pairs``, and a ``reason``, if the sets are unrelated.
    """
    settings = settings_from(params)
    with advising(settings):
        return match_pair(*read_sides(source, target, settings), settings, known)


def affinity_tensor(source: ArrayLike, target: ArrayLike, **params: Any) -> SparseSymmetricTensor:
    """The tensor of similar triangles of two point sets.

    With ``refine=False`` it is the one that `HypergraphMatcher` solves. By default the matcher begins with a small part
    of it, since match propagation needs only a few correct matches.

    Parameters
    ----------
    source, target : array-like of shape (n_points, n_features)
        The point sets.
    **params
        Those of `HypergraphMatcher`. ``triangles="random", features="sines", refine=False`` gives the paper's tensor.

    Returns
    -------
    SparseSymmetricTensor
        Of shape ``(n_source, n_target)``, for `solve`.
    """
    settings = settings_from(params)
    with advising(settings):
        return full_tensor(*read_sides(source, target, settings), settings)


@contextmanager
def advising(settings: Settings) -> Iterator[None]:
    """Add to a refusal for size those choices of the user's that made the work larger."""
    try:
        yield
    except TooLargeError as error:
        advice = ""
        if "s" in error.grows_with and settings.s > Settings.s:
            advice += f" Or lower s from {settings.s:,}."
        if "triangles" in error.grows_with and settings.triangles != Settings.triangles:
            choice = "the published method" if settings.published else f"triangles={settings.triangles!r}"
            advice += f" The defaults need far less than {choice}."
        error.args = (f"{error}{advice}",)
        raise
