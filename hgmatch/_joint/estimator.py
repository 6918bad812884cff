"""The estimator over a list of sets. It validates and delegates."""

from collections.abc import Iterable, Iterator, Sequence, Sized
from copy import deepcopy
from dataclasses import replace
from itertools import chain, islice
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimator import FORMAT_VERSION, HypergraphMatcher, settings_of
from .._inputs.checks import check_flag, check_integer, check_n_jobs
from .._inputs.points import Points
from .._inputs.settings import Settings
from .._inputs.sky import Plane
from .._support.progress import progress
from .._support.types import Ints
from .clouds import Reader, each_set, read_all
from .groupwise.joining import join
from .groupwise.reference import Reference
from .scoring import check_objects, label_f1, pair_f1
from .summary import summarise
from .tracking.tracker import track

FRAMES_PER_BAR = 1000  # Budget: of progress, where the sequence's length is not known
LIKELIER_THAN_NOT = 0.5  # Tolerance: the confidence from which `score` counts a label, whatever `min_confidence`


class JointMatcher(BaseEstimator):
    """Give each object one label across many point sets: days, specimens, tiles of a mosaic, or frames in order.

    ``fit`` takes a list of sets. A set is an array with a row per point, or a `Points`. No set needs to hold all
    objects, and their number is found. Outside a sequence, a set of fewer than three different points gets -1
    throughout.

    Parameters
    ----------
    matcher : HypergraphMatcher, optional
        It matches pairs of sets, and its parameters say what is allowed between two of them. ``one_to_one`` and
        ``refine`` always hold. ``initial`` is for sequences: a rough transformation from each frame to the next.
    sequence : bool, default=False
        Whether the sets are frames in order. The matcher's ``max_shift`` then bounds the step from a point's last
        position, per frame passed.
    max_gap : int, default=2
        In a sequence, a point may be missing from this many consecutive frames and keep its label.
    divisions : bool, default=False
        In a sequence, whether an object may divide. Its track then ends, and both daughters get new labels, even if
        they are seen only once.
    n_jobs : int, optional
        The joblib workers that share the pairs. The labels do not depend on it. Tracking uses one.
    verbose : int, default=0
        Whether to show progress bars on long work.

    Attributes
    ----------
    labels_ : list of ndarray
        Per set and row, an object's number from 0, or -1 for a point seen in no other set. No label occurs twice in
        one set.
    confidence_ : list of ndarray
        The probability that the point is the object that most points of its label are. 0 without a label.
    parents_ : ndarray of shape (n_labels,)
        Each label's mother, or -1. All -1 without ``divisions``.
    groups_ : ndarray of shape (n_sets,)
        Which connected group of sets each is in, from 0 for the largest, or -1.
    consensus_ : ndarray of shape (n_labels, d) or None
        Each label's mean position in the frame of its group's first set. None for a sequence.
    warps_ : list of Warp or None
        Each set's transformation into that frame, or None for a set in no group. None for a sequence.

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
        divisions: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.matcher = matcher
        self.sequence = sequence
        self.max_gap = max_gap
        self.divisions = divisions
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Label the sets in ``X``, a list or any iterable. A sequence is read a frame at a time. ``y`` is ignored."""
        settings = self._settings()
        if self.sequence:
            found, parents = track(self._frames(X), settings, int(self.max_gap), bool(self.divisions))
        else:
            reader = Reader()
            clouds = read_all(each_set(X), reader, settings)
            settings = _for_frames(settings, {cloud.plane for cloud in clouds if len(cloud)})
            found = summarise(clouds, join(clouds, settings, reader.unit, self.n_jobs, self.verbose), reader, settings)
            parents = _no_parents(found.labels)
        if not found.labels:
            raise ValueError("X has no sets. Pass a list of point sets, each of shape (n, d).")
        self.labels_, self.confidence_, self.groups_, self.consensus_, self.warps_, self._reference = found
        self.parents_ = parents
        return self

    def fit_predict(self, X: Any, y: Any = None) -> list[Ints]:
        """`fit`, and return ``labels_``."""
        return self.fit(X).labels_

    def predict(self, X: Any) -> Any:
        """The label, or -1, of each row of one new set, against the largest group. For a list of sets, a list."""
        settings = self._settings_for("predict")
        if _is_one_set(X):
            return self._label(X, "X", settings)
        return [self._label(points, f"set {number}", settings) for number, points in enumerate(each_set(X))]

    def score(self, X: Any, y: Any = None) -> float:
        """Rate the labels of new sets, from 0 to 1.

        Without ``y``, this is the share of their points that more likely than not match an object of the consensus.
        For a list of two or more sets, ``y`` has an array for each with the number of the object that each row shows,
        or -1, and the score is the F1 over all pairs of points that share a label. For one set that is not in a list,
        ``y`` has its true labels, numbered as in ``labels_``, and the score is their F1.
        """
        settings = self._settings_for("score")
        if y is None:
            settings = replace(settings, min_confidence=LIKELIER_THAN_NOT)
        is_one = _is_one_set(X)
        sets = [X] if is_one else each_set(X)
        labels = [self._label(points, "X" if is_one else f"set {n}", settings) for n, points in enumerate(sets)]
        if not sum(map(len, labels)):
            raise ValueError("X has no points to score.")
        if y is None:
            return float(np.mean(np.concatenate(labels) >= 0))
        if is_one:
            return label_f1(labels[0], check_objects(y, len(labels[0]), "y"))
        if not np.iterable(y) or len(y := list(y)) != len(labels):
            raise ValueError(f"y (the truth) must be a list of length {len(labels)}, one array per set.")
        if len(labels) < 2:
            raise ValueError("With y, X must have two or more sets, since the score is over pairs of their points.")
        objects = [
            check_objects(truth, len(own), f"y[{n}]") for n, (truth, own) in enumerate(zip(y, labels, strict=True))
        ]
        return pair_f1(np.concatenate(labels), np.concatenate(objects))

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
        if "labels_" in state and "parents_" not in state:  # before format 3, nothing divided
            state["parents_"] = _no_parents(state["labels_"])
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
        check_flag(self.divisions, "divisions")
        if self.divisions and not self.sequence:
            raise ValueError("divisions=True needs frames in order. Pass sequence=True.")
        check_n_jobs(self.n_jobs)
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", 0)
        settings = Settings() if self.matcher is None else settings_of(self.matcher)
        if settings.deformation == "epipolar":
            raise ValueError("deformation='epipolar' gives no transformation, so it cannot place sets in one frame.")
        if settings.initial is not None and not self.sequence:
            raise ValueError(
                "initial transforms one set to the next, so it needs sequence=True. Otherwise apply it to the sets."
            )
        # One seed for all pairs, so that no worker draws its own.
        is_seed = isinstance(settings.random_state, int)
        seed = settings.random_state if is_seed else int(settings.rng().integers(2**31))
        return replace(settings, one_to_one=True, refine=True, verbose=0, random_state=seed)

    def _settings_for(self, method: str) -> Settings:
        """For a method that labels new sets."""
        check_is_fitted(self)
        if self.sequence or self.warps_ is None:
            raise ValueError(f"{method} needs a consensus, and a sequence has none. Fit with sequence=False.")
        return self._settings()

    def _label(self, X: Any, name: str, settings: Settings) -> Ints:
        cloud = deepcopy(self._reference.reader if self._reference else Reader()).read(X, name, settings)
        if self._reference is None:
            return np.full(cloud.size, -1)
        return self._reference.label(cloud, _for_frames(settings, {cloud.plane, self._reference.reader.plane}))

    def _frames(self, X: Any) -> Iterator[Any]:
        """The sets of ``X``, with progress bars."""
        frames = each_set(X)
        total = len(X) if isinstance(X, Sized) else FRAMES_PER_BAR
        for first in frames:
            with progress("frames", total, self.verbose) as advance:
                for points in chain([first], islice(frames, max(total - 1, 0))):
                    yield points
                    advance(1)


def _is_one_set(X: Any) -> bool:
    """Whether ``X`` is one set, or something invalid, rather than an iterable of sets."""
    if isinstance(X, np.ndarray) and X.dtype != object:
        return X.ndim != 3
    if isinstance(X, Sequence | np.ndarray) and not isinstance(X, str | bytes):
        first = X[0] if len(X) else None
        is_nested = isinstance(first, list | tuple) and (not first or isinstance(first[0], Iterable))
        return not (is_nested or isinstance(first, Points) or len(getattr(first, "shape", ())) == 2)
    return not isinstance(X, Iterator)


def _no_parents(labels: list[Ints]) -> Ints:
    return np.full(max((own.max(initial=-1) for own in labels), default=-1) + 1, -1)


def _for_frames(settings: Settings, planes: set[Plane | None]) -> Settings:
    """Against the sky, pixels may have either handedness."""
    return replace(settings, allow_reflection=True) if len(planes) > 1 else settings
