"""The scikit-learn estimator, and its one-call forms. They validate and delegate."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted, validate_data

from ._driver import Catalogue, first_tensor, index_target, match_pair, predict_pair
from ._inputs.checks import check_same_width, check_truth
from ._inputs.settings import Settings
from ._keypoints import columns
from ._matching import Matching
from ._pairs import NO_TARGET, is_pair_list, map_pairs, naming_pair, split_pair
from ._support.types import Floats
from ._tensor.sparse import SparseSymmetricTensor

FORMAT_VERSION = 1  # of a pickled estimator's state


class HypergraphMatcher(BaseEstimator):
    """Find which source point is which target point, with no initial alignment.

    ``fit`` takes the target and the other methods take the source. Each also takes a list of ``(source, target)``
    pairs, where a pair means ``fit(target)`` and then the call on ``source``.

    Parameters
    ----------
    sigma0 : float, default=10.0
        The solver's first penalty weight.
    M : float, default=1e4
        The solver's upper bound on x, at least 1.
    s : int, default=100
        How many similar target triangles each source triangle is paired with. On large targets the count is
        proportional to it.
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
        Whether to verify and grow the solver's answer with a fitted warp.
    deformation : {"smooth", "affine", "similarity", "rigid"}, default="smooth"
        What the warp may be.
    allow_reflection : bool, default=False
        Whether the target may be a mirror image.
    max_rotation : float, optional
        The degrees by which the target may be turned as a whole. By default, any. A mirror image counts as
        flipped along a coordinate axis and then turned.
    min_confidence : float, default=0.5
        Matches below it become -1. At 0, every row that can have a partner gets its best one.
    n_coords : int, optional
        The first ``n_coords`` columns, two or three, are coordinates and the rest a descriptor. By default all are
        coordinates. With descriptors, matches are verified locally and no warp is fitted, so ``triangles``,
        ``features`` and ``deformation`` play no part.
    metric : {"auto", "euclidean", "cosine", "hamming"}, default="auto"
        The distance between descriptors. "auto" is Euclidean here, which ranks columns of 0 and 1 as Hamming does.
        "hamming" also takes bits packed into bytes.
    n_candidates : int, default=10
        With descriptors, a point's partner is one of this many nearest.
    n_jobs : int, optional
        Threads within one pair, or joblib workers across a list of pairs. The matches do not depend on it.
    random_state : int, RandomState or None, default=0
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
        min_confidence: float = 0.5,
        n_coords: int | None = None,
        metric: str = "auto",
        n_candidates: int = 10,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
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
        settings = self._settings()
        if is_pair_list(X):
            for number, pair in enumerate(X):
                with naming_pair(number):
                    source, target = split_pair(pair)
                    check_same_width(self._check_points(source, "source"), self._check_points(target, "target"))
            self.target_ = self._catalogue = None
            for name in "n_features_in_", "feature_names_in_":
                self.__dict__.pop(name, None)
        else:
            target = self._check_points(X, "target").copy()
            catalogue = _index(target, settings)
            validate_data(self, X, skip_check_array=True)
            self.target_, self._catalogue = target, catalogue
        return self

    def predict(self, X: Any) -> Any:
        """The target row, or -1, of each row of the source ``X``. For a list of pairs, a list of such arrays."""
        if is_pair_list(X):
            return self._each_pair("predict", X)
        return self._run(predict_pair, lambda *pair: columns.match_pair(*pair).indices.copy(), X)

    def match(self, X: Any) -> Any:
        """The `Matching` of the source ``X``. For a list of pairs, a list of them."""
        return self._each_pair("match", X) if is_pair_list(X) else self._match(X)

    def score(self, X: Any, y: Any = None) -> float:
        """Rate the matches of the source ``X`` from 0 to 1. For a list of pairs, the mean.

        With a truth ``y`` this is the share of rows that are predicted right, -1 included. Without, it is the
        geometric consistency of the matches, by a rule that no parameter changes.
        """
        if is_pair_list(X):
            if y is not None and (not np.iterable(y) or len(y := list(y)) != len(X)):
                raise ValueError(f"y (the truth) must be a list of length {len(X)}, one array per pair.")
            return float(np.mean(self._each_pair("score", X, [None] * len(X) if y is None else y)))
        if y is None:
            return self.match(X).score
        truth = check_truth(y, len(self._check_source(X)), len(self._target()))
        return float(np.mean(self.predict(X) == truth))

    def __getstate__(self) -> dict[str, Any]:
        """Parameters and plain arrays only. The index is built again on loading."""
        state = {name: value for name, value in vars(self).items() if name != "_catalogue"}
        return state | {"_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format_version", None)) != FORMAT_VERSION:
            raise ValueError(f"This hgmatch reads format {FORMAT_VERSION}, not format {version}. Try a newer hgmatch.")
        # A parameter that is newer than the stored matcher takes its default.
        self.__dict__.update(vars(HypergraphMatcher()) | state)
        if "target_" in state:
            self._catalogue = None
            # Parameters that were spoilt after fitting must not lose the matcher: its next call will name them.
            with suppress(ValueError):
                self._catalogue = _index(self.target_, self._settings())

    def _settings(self) -> Settings:
        params = self.get_params(deep=False).items()  # a small NumPy integer would overflow in a product
        return Settings(**{name: value.item() if isinstance(value, np.generic) else value for name, value in params})

    def _check_points(self, X: Any, name: str) -> Floats:
        return columns.check_columns(X, name, self._settings())

    def _target(self) -> Floats:
        check_is_fitted(self)
        if self.target_ is None:
            raise ValueError(NO_TARGET.format(type(self).__name__))
        return self.target_

    def _check_source(self, X: Any) -> Floats:
        target = self._target()
        if (shape := getattr(X, "shape", ())) and shape[1:] == (1,):  # scikit-learn has its own words for this
            validate_data(self, X, reset=False, skip_check_array=True)
        source = self._check_points(X, "source")
        try:
            validate_data(self, X, reset=False, skip_check_array=True)
        except ValueError as error:
            if source.shape[1] != target.shape[1]:
                error.args = (f"source and target have different dimensions. {error}",)
            raise
        return source

    def _match(self, X: Any) -> Matching:
        return self._run(match_pair, columns.match_pair, X)

    def _run(
        self,
        stages: Callable[[Floats, Catalogue, Settings], Any],
        with_descriptors: Callable[[Floats, Floats, Settings], Any],
        X: Any,
    ) -> Any:
        source, settings = self._check_source(X), self._settings()
        if columns.has_descriptors(source, settings):
            return with_descriptors(source, self._target(), settings)
        return stages(source, self._catalogue or index_target(self._target(), settings), settings)

    def _each_pair(self, method: str, pairs: Any, *extras: Any) -> list[Any]:
        check_is_fitted(self)
        self._settings()
        alone = len(pairs) == 1  # then its threads and its own progress are of more use
        worker = clone(self) if alone else clone(self).set_params(n_jobs=1, verbose=0)
        call = partial(_on_pair, worker, method)
        return map_pairs(call, pairs, *extras, n_jobs=1 if alone else self.n_jobs, verbose=0 if alone else self.verbose)


def _index(target: Floats | None, settings: Settings) -> Catalogue | None:
    return None if target is None or columns.has_descriptors(target, settings) else index_target(target, settings)


def _on_pair(matcher: HypergraphMatcher, method: str, source: Any, target: Any, *extra: Any) -> Any:
    return getattr(_fitted(clone(matcher), source, target), method)(source, *extra)


def _fitted(matcher: HypergraphMatcher, source: Any, target: Any) -> HypergraphMatcher:
    """Fit on the target, having made sure that both are lone point sets."""
    matcher._settings()
    check_same_width(matcher._check_points(source, "source"), matcher._check_points(target, "target"))
    return matcher.fit(target)


def match(source: ArrayLike, target: ArrayLike, **params: Any) -> Matching:
    """Match two point sets in one call.

    Parameters
    ----------
    source, target : array-like of shape (n_points, n_features)
        Either may be the larger.
    **params
        Those of `HypergraphMatcher`.

    Returns
    -------
    Matching
        With an empty ``pairs`` if the sets are unrelated.
    """
    return _fitted(HypergraphMatcher(**params), source, target).match(source)


def affinity_tensor(source: ArrayLike, target: ArrayLike, **params: Any) -> SparseSymmetricTensor:
    """The first tensor that `HypergraphMatcher` builds for two point sets.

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
    return _fitted(HypergraphMatcher(**params), source, target)._run(first_tensor, columns.first_tensor, source)
