"""The scikit-learn estimator. It validates and delegates."""

from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from ._driver import index_target, match_pair, predict_pair
from ._functions import advising
from ._inputs.checks import check_same_name_order, check_truth, column_names
from ._inputs.pair import Side, read_side, read_sides
from ._inputs.points import Points, described_as
from ._inputs.settings import DEFAULTS, PARAMETERS, Settings, settings_from
from ._pairs import NO_TARGET, is_data_frame, is_pair_list, map_pairs, naming_pair, split_pair

# Of a pickled estimator's state. Format 1 lacks `_described` and the parameters added since. Up to format 2, a `Points`
# has no column names, and the sky in a `Warp` is always on the gnomonic plane. What is absent takes its default.
FORMAT_VERSION = 3


class HypergraphMatcher(BaseEstimator):
    """Find the correspondences between two point sets and register them, with no initial alignment.

    ``fit`` takes the target and the other methods take the source. Each also takes a list of ``(source, target)``
    pairs, where a pair means ``fit(target)`` and then the call on ``source``. A set is an array with a row
    per point, or a `Points`.

    Parameters
    ----------
    sigma0 : float, default=10.0
        The solver's first penalty weight.
    M : float, default=1e4
        The solver's upper bound on x, at least 1.
    s : int, default=100
        How many similar target triangles each source triangle is paired with. The search begins with a fifth of
        them, and on large targets the count is proportional to it.
    tol : float, default=1e-5
        The solver's tolerance on the residual of a step and, outside `paper`, on the change in x.
    max_steps : int, default=1000
        The cap on the solver's outer steps. Reaching it gives a ``ConvergenceWarning``.
    solver : {"qppg", "tm", "rrwhm", "hgm", "bcagm"}, default="qppg"
        The method that solves the tensor. See `solve`.
    one_to_one : bool, default=True
        Whether each target point is used at most once.
    triangles : {"local", "random"}, default="local"
        Triangles among neighbours, or the paper's random sample against all triangles of the target.
    features : {"shape", "sines"}, default="shape"
        How triangles are compared: on Kendall's shape sphere, or by the sines of their angles.
    refine : bool, default=True
        Whether to verify the solver's matches with a fitted transformation, and propagate them.
    deformation : {"smooth", "projective", "affine", "similarity", "rigid", "translation", "epipolar"}, default="smooth"
        The model of the transformation. "smooth" is non-rigid, and "projective" is for 2-D. "epipolar" is for two views
        of a rigid scene, needs descriptors and gives no ``warp``.
    allow_reflection : bool, default=False
        Whether the target may be a mirror image.
    max_rotation : float, optional
        The largest rotation of the target as a whole, in degrees. By default, any. A mirror image counts as reflected
        along a coordinate axis and then rotated.
    initial : array-like, callable, Matching or RigidTransform, optional
        A rough transformation from source to target. It is tried first and settles ties, but the data may overrule it.
        A matrix has shape (d + 1, d + 1), or (d, d + 1) without its last row. A callable, such as a `Warp`, takes and
        returns (n, d) points. A `Matching` stands for its ``warp``. SciPy's ``Rotation`` is accepted too.
    max_shift : float, optional
        No partner is further than this, in the target's units, from where ``initial``, or else the identity, puts its
        point.
    noise : float, optional
        Roughly the standard deviation of a coordinate's error, in the target's units. The data may overrule it.
    max_parts : int, None, "all" or "auto", default="auto"
        How many parts to return, largest first; "all" or None for any number. A part is a group of matches that one
        transformation of the chosen model explains. "auto" is one part, but with descriptors any local motions.
    min_confidence : float, default=0.5
        Matches below it become -1. At 0, every row that can have a partner gets its best one.
    n_coords : int, optional
        The first ``n_coords`` columns, two or three, are coordinates and the rest a descriptor. By default all are
        coordinates. With descriptors, ``triangles`` and ``features`` play no part, and "rigid", "similarity" and
        "affine" hold only if ``max_parts`` is not "auto".
    metric : {"auto", "euclidean", "cosine", "hamming", "hamming2"}, default="auto"
        The distance between descriptors. "auto" is Euclidean here, which ranks columns of 0 and 1 as Hamming does.
        "hamming" also takes bits packed into bytes, and "hamming2" counts the pairs of bits that differ.
    n_candidates : int, default=10
        With descriptors, a point's partner is one of this many nearest.
    n_jobs : int, optional
        Threads within one pair, or joblib workers across a list of pairs. The matches do not depend on it.
        By default one, or as ``joblib.parallel_config`` says.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sampling of triangles.
    verbose : int, default=0
        Whether to show a progress bar on long work.

    Attributes
    ----------
    target_ : ndarray of shape (n_target, n_features) or None
        A copy of the target. None after fitting on pairs.
    n_features_in_ : int
        The number of columns of the target.
    feature_names_in_ : ndarray of str
        Their names, if the target was a data frame.

    Examples
    --------
    >>> source = np.random.default_rng(0).normal(size=(20, 2))
    >>> target = 3 * source[::-1] @ [[0, 1], [-1, 0]]
    >>> HypergraphMatcher().fit(target).predict(source)[:5]
    array([19, 18, 17, 16, 15])
    """

    def __init__(
        self,
        *,
        sigma0: float = 10.0,
        M: float = 1e4,
        s: int = 100,
        tol: float = 1e-5,
        max_steps: int = 1000,
        solver: str = "qppg",
        one_to_one: bool = True,
        triangles: str = "local",
        features: str = "shape",
        refine: bool = True,
        deformation: str = "smooth",
        allow_reflection: bool = False,
        max_rotation: float | None = None,
        initial: Any = None,
        max_shift: float | None = None,
        noise: float | None = None,
        max_parts: int | str | None = "auto",
        min_confidence: float = 0.5,
        n_coords: int | None = None,
        metric: str = "auto",
        n_candidates: int = 10,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        verbose: int = 0,
    ) -> None:
        self.sigma0 = sigma0
        self.M = M
        self.s = s
        self.tol = tol
        self.max_steps = max_steps
        self.solver = solver
        self.one_to_one = one_to_one
        self.triangles = triangles
        self.features = features
        self.refine = refine
        self.deformation = deformation
        self.allow_reflection = allow_reflection
        self.max_rotation = max_rotation
        self.initial = initial
        self.max_shift = max_shift
        self.noise = noise
        self.max_parts = max_parts
        self.min_confidence = min_confidence
        self.n_coords = n_coords
        self.metric = metric
        self.n_candidates = n_candidates
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The published method, with any parameters changed by ``overrides``."""
        published: dict[str, Any] = {
            "triangles": "random",
            "features": "sines",
            "refine": False,
            "one_to_one": False,
            "min_confidence": 0,
        }
        return cls(**published | overrides)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Validate and index the target ``X``, or validate a list of pairs. ``y`` is ignored."""
        settings = settings_of(self)
        if is_pair_list(X):
            for number, pair in enumerate(X):
                with naming_pair(number):
                    read_sides(*split_pair(pair), settings)
            self.target_ = self._described = self._side = None
            for name in "n_features_in_", "feature_names_in_":
                self.__dict__.pop(name, None)
        else:
            target = read_side(X, "target", settings).points.coordinates.copy()
            with advising(settings):
                side = index_target(Side.of(described_as(X, target)), settings)
            if self._is_nameless(X):
                self.n_features_in_ = target.shape[1]
            else:
                validate_data(self, X, skip_check_array=True)
            self.target_, self._described, self._side = target, X if isinstance(X, Points) else None, side
        return self

    def predict(self, X: Any, *, known: Any = None) -> Any:
        """The target row, or -1, of each row of the source ``X``. For a list of pairs, a list of such arrays.

        ``known`` is as for `match`.
        """
        if is_pair_list(X):
            return self._each_pair("predict", X, "known", known)
        with advising(settings := settings_of(self)):
            return predict_pair(*self._sides(X, settings), settings, known)

    def match(self, X: Any, *, known: Any = None) -> Any:
        """The `Matching` of the source ``X``. For a list of pairs, a list of them.

        ``known`` has (k, 2) pairs of a source row and a target row that are known to match. For a list of pairs, it is
        a list with such an array, or None, for each.
        """
        if is_pair_list(X):
            return self._each_pair("match", X, "known", known)
        with advising(settings := settings_of(self)):
            return match_pair(*self._sides(X, settings), settings, known)

    def score(self, X: Any, y: Any = None) -> float:
        """Rate the matches of the source ``X`` from 0 to 1. For a list of pairs, the mean.

        With a truth ``y`` this is the fraction of rows that are predicted correctly, -1 included. Without, it is the
        geometric consistency of the matches, by a rule that no parameter changes.
        """
        if is_pair_list(X):
            return float(np.mean(self._each_pair("score", X, "y", y)))
        if y is None:
            return self.match(X).score
        truth = check_truth(y, *(len(side.points) for side in self._sides(X, settings_of(self))))
        return float(np.mean(self.predict(X) == truth))

    def __getstate__(self) -> dict[str, Any]:
        """Parameters and plain arrays only. The index is built again on loading."""
        state = {name: value for name, value in vars(self).items() if name != "_side"}
        return state | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format_version", None)) not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"This hgmatch reads formats 1 to {FORMAT_VERSION}, not format {version}. Try a newer hgmatch."
            )
        # A parameter that is newer than the stored matcher takes its default.
        self.__dict__.update(vars(HypergraphMatcher()) | state)
        if "target_" in state:
            self._described, self._side = state.get("_described"), None
            if self.target_ is not None:
                self._side = Side.of(described_as(self._described, self.target_))
                # Parameters that were spoilt after fitting must not lose the matcher: its next call will name them.
                with suppress(ValueError):
                    index_target(self._side, settings_of(self))

    def _sides(self, X: Any, settings: Settings) -> tuple[Side, Side]:
        if "_side" not in vars(self):
            check_is_fitted(self)
        if self._side is None:
            raise ValueError(NO_TARGET.format(type(self).__name__))
        if (shape := getattr(X, "shape", ())) and shape[1:] == (1,):  # scikit-learn has its own words for this
            validate_data(self, X, reset=False, skip_check_array=True)
        source = read_side(X, "source", settings)
        if settings.n_coords is not None:  # the parameters may have changed since ``fit``
            read_side(self._side.points, "target", settings)
        names = tuple(getattr(self, "feature_names_in_", self._side.points.columns))
        is_checked = self._is_nameless(X)
        if isinstance(X, Points) or self._described is not None:  # scikit-learn does not see the names in a `Points`
            check_same_name_order(column_names(X), names, "columns")
            is_checked = is_checked or (bool(names) and column_names(X) == names)
        try:
            if not (is_checked and source.points.shape[1] == self.n_features_in_):
                validate_data(self, X, reset=False, skip_check_array=True)
        except ValueError as error:
            if source.points.shape[1] != self.n_features_in_:
                error.args = (f"source and target have different dimensions. {error}",)
            raise
        return source, self._side

    def _is_nameless(self, X: Any) -> bool:
        """Whether there are no column names, which scikit-learn takes a tenth of a small call to look for."""
        return type(X) is np.ndarray and not hasattr(self, "feature_names_in_")

    def _each_pair(self, method: str, pairs: Any, name: str, extras: Any) -> list[Any]:
        """``extras`` has the method's argument ``name`` for each pair."""
        check_is_fitted(self)
        settings_of(self)
        if extras is not None and (not np.iterable(extras) or len(extras := list(extras)) != len(pairs)):
            what = "y (the truth)" if name == "y" else name
            raise ValueError(f"{what} must be a list of length {len(pairs)}, one array per pair.")
        named = [{} if extra is None else {name: extra} for extra in extras or [None] * len(pairs)]
        if len(pairs) == 1:  # then its threads and its own progress are of more use
            return map_pairs(partial(_on_pair, self, method), pairs, named, n_jobs=1)
        alone = _unfitted(self)
        alone.n_jobs, alone.verbose = 1, 0
        return map_pairs(partial(_on_pair, alone, method), pairs, named, n_jobs=self.n_jobs, verbose=self.verbose)


def settings_of(matcher: HypergraphMatcher) -> Settings:
    """Its parameters, validated. A subclass may have others of its own."""
    return settings_from({name: getattr(matcher, name, default) for name, default in DEFAULTS.items()})


def _unfitted(matcher: HypergraphMatcher) -> HypergraphMatcher:
    """A clone, which also keeps the values of the parameters that a subclass's ``__init__`` does not take."""
    fresh = clone(matcher)
    for name in PARAMETERS - matcher.get_params(deep=False).keys():
        setattr(fresh, name, getattr(matcher, name, getattr(Settings, name)))
    return fresh


def _on_pair(matcher: HypergraphMatcher, method: str, source: Any, target: Any, named: dict[str, Any]) -> Any:
    read_sides(source, target, settings_of(matcher))
    # Within a pair, the names of the columns may differ.
    source, target = (np.asarray(X) if is_data_frame(X) else X for X in (source, target))
    return getattr(_unfitted(matcher).fit(target), method)(source, **named)
