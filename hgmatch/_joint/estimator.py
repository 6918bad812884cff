"""The estimator over a list of sets. It validates and delegates."""

from collections.abc import Iterator, Sized
from copy import deepcopy
from dataclasses import replace
from itertools import chain, islice
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimator import FORMAT_VERSION, HypergraphMatcher, settings_of
from .._inputs.checks import check_flag, check_integer, check_n_jobs
from .._inputs.settings import Settings
from .._inputs.sky import Plane
from .._support.progress import progress
from .._support.types import Ints
from .clouds import Cloud, Reader, each_set, read_all
from .groupwise.joining import join
from .groupwise.reference import Reference
from .summary import summarise
from .tracking.film import follow

FRAMES_PER_BAR = 1000  # of progress, where the film's length is not known


class JointMatcher(BaseEstimator):
    """Give each object one label across many point sets: days, specimens, tiles of a mosaic, or frames of a film.

    ``fit`` takes a list of sets. A set is an array with a row per point, or a `Points`. No set needs to hold all
    objects, and their number is found. A set of fewer than three different points gets -1 throughout.

    Parameters
    ----------
    matcher : HypergraphMatcher, optional
        It matches pairs of sets, and its parameters say what is allowed between two of them. ``one_to_one`` and
        ``refine`` always hold. ``initial`` is for films, where it is a rough map from each frame to the next.
    sequence : bool, default=False
        Whether the sets are frames in order. The matcher's ``max_shift`` then bounds the step from a point's last
        position, per frame passed.
    max_gap : int, default=2
        In a sequence, a point may be missing from so many frames running and keep its label.
    n_jobs : int, optional
        The joblib workers that share the pairs. The labels do not depend on it. A sequence is followed by one.
    verbose : int, default=0
        Whether to show progress bars on long work.

    Attributes
    ----------
    labels_ : list of ndarray
        Per set and row, an object's number from 0, or -1 for a point seen in no other set. No label occurs twice in
        one set.
    confidence_ : list of ndarray
        The probability that the point is the object that most points of its label are. 0 without a label.
    groups_ : ndarray of shape (n_sets,)
        Which connected group of sets each is in, from 0 for the largest, or -1.
    consensus_ : ndarray of shape (n_labels, d) or None
        Each label's mean position in the frame of its group's first set. None for a sequence.
    warps_ : list of Warp or None
        Each set's map into that frame, or None for a set in no group. None for a sequence.

    Examples
    --------
    >>> points = np.random.default_rng(0).normal(size=(20, 2))
    >>> joint = JointMatcher().fit([points, 3 * points[::-1], points[5:] @ [[0, 1], [-1, 0]]])
    >>> joint.labels_[1][:4], joint.labels_[2][:4]
    (array([19, 18, 17, 16]), array([5, 6, 7, 8]))
    """

    __module__ = "hgmatch"  # what is stored must not depend on the package's layout

    def __init__(
        self,
        matcher: HypergraphMatcher | None = None,
        *,
        sequence: bool = False,
        max_gap: int = 2,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.matcher = matcher
        self.sequence = sequence
        self.max_gap = max_gap
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Label the sets in ``X``, a list or any iterable. A sequence is read a frame at a time. ``y`` is ignored."""
        settings, reader = self._settings(), Reader()
        if self.sequence:
            found = follow(self._frames(X, reader, settings), reader, settings, int(self.max_gap))
        else:
            clouds = read_all(each_set(X), reader, settings)
            settings = _for_frames(settings, {cloud.plane for cloud in clouds if len(cloud)})
            found = summarise(clouds, join(clouds, settings, reader.unit, self.n_jobs, self.verbose), reader, settings)
        if not found.labels:
            raise ValueError("X has no sets. Pass a list of point sets, each of shape (n, d).")
        self.labels_, self.confidence_, self.groups_, self.consensus_, self.warps_, self._reference = found
        return self

    def fit_predict(self, X: Any, y: Any = None) -> list[Ints]:
        """`fit`, and return ``labels_``."""
        return self.fit(X).labels_

    def predict(self, X: Any) -> Ints:
        """The label, or -1, of each row of one new set, against the largest group."""
        check_is_fitted(self)
        if self.sequence or self.warps_ is None:
            raise ValueError("predict needs a consensus, and a sequence has none. Fit with sequence=False.")
        settings = self._settings()
        cloud = deepcopy(self._reference.reader if self._reference else Reader()).read(X, "X", settings)
        if self._reference is None:
            return np.full(cloud.size, -1)
        return self._reference.label(cloud, _for_frames(settings, {cloud.plane, self._reference.reader.plane}))

    def __getstate__(self) -> dict[str, Any]:
        """Parameters, warps and plain arrays only."""
        state: dict[str, Any] = vars(self) | {"_format_version": FORMAT_VERSION}
        return state | {"_reference": state["_reference"].to_plain()} if state.get("_reference") else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format_version", None)) not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"This hgmatch reads formats 1 to {FORMAT_VERSION}, not format {version}. Try a newer hgmatch."
            )
        if state.get("_reference"):
            state["_reference"] = Reference.from_plain(state["_reference"])
        self.__dict__.update(vars(JointMatcher()) | state)

    def set_params(self, **params: Any) -> Self:
        """As for any estimator. A nested parameter, such as ``matcher__deformation``, also works without a matcher."""
        if params.get("matcher", self.matcher) is None and any(name.startswith("matcher__") for name in params):
            params["matcher"] = HypergraphMatcher()
        return super().set_params(**params)

    def _settings(self) -> Settings:
        if not isinstance(self.matcher, HypergraphMatcher | None):
            raise ValueError(f"matcher must be a HypergraphMatcher or None, not {self.matcher!r}.")
        check_flag(self.sequence, "sequence")
        check_integer(self.max_gap, "max_gap", 0)
        check_n_jobs(self.n_jobs)
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", 0)
        settings = Settings() if self.matcher is None else settings_of(self.matcher)
        if settings.deformation == "epipolar":
            raise ValueError("deformation='epipolar' gives no map, so it cannot place many sets in one frame.")
        if settings.initial is not None and not self.sequence:
            raise ValueError("initial maps one set to the next, so it needs sequence=True. Else apply it to the sets.")
        # One seed for all pairs, so that no worker draws its own.
        is_seed = isinstance(settings.random_state, int)
        seed = settings.random_state if is_seed else int(settings.rng().integers(2**31))
        return replace(settings, one_to_one=True, refine=True, verbose=0, random_state=seed)

    def _frames(self, X: Any, reader: Reader, settings: Settings) -> Iterator[Cloud]:
        frames = enumerate(each_set(X))
        total = len(X) if isinstance(X, Sized) else FRAMES_PER_BAR
        for first in frames:
            with progress("frames", total, self.verbose) as advance:
                for number, points in chain([first], islice(frames, max(total - 1, 0))):
                    yield reader.read(points, f"frame {number}", settings)
                    advance(1)


def _for_frames(settings: Settings, planes: set[Plane | None]) -> Settings:
    """Against the sky, pixels may have either handedness."""
    return replace(settings, allow_reflection=True) if len(planes) > 1 else settings
