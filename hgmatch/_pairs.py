"""Lists of (source, target) pairs. One rule covers them: a pair means ``fit(target)``, then the call on ``source``."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager
from copy import copy
from itertools import islice
from typing import Any, Self, TypeVar

import numpy as np
from joblib.parallel import get_active_backend
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from ._inputs.checks import check_same_name_order, check_same_order, column_names
from ._inputs.points import Points
from ._support.naming import naming
from ._support.progress import progress

Result = TypeVar("Result")

NO_TARGET = (
    "This {} was fitted on a list of pairs, so it has no target for a lone point set. "
    "Call fit(target) first, or pass a list of (source, target) pairs."
)


def is_pair_list(X: Any) -> bool:
    """Whether X has the four axes of a list of pairs: pair, side, point and coordinate."""
    return _count_axes(X, up_to=4) >= 4


def is_data_frame(X: Any) -> bool:
    return hasattr(X, "columns") and not isinstance(X, Points)


def _count_axes(X: Any, up_to: int) -> int:
    """It looks at two items of each list, so that one malformed item does not hide what was meant."""
    if isinstance(X, list | tuple) or _holds_objects(X):
        return 1 + max((_count_axes(item, up_to - 1) for item in islice(X, 2 if up_to else 0)), default=0)
    return len(getattr(X, "shape", ()))


def _holds_objects(X: Any) -> bool:
    dtype = getattr(X, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind == "O" and X.ndim > 0


def naming_pair(number: int) -> AbstractContextManager[None]:
    return naming(f"pair {number}")


def split_pair(pair: Any) -> tuple[Any, Any]:
    is_sequence = np.iterable(pair) and not isinstance(pair, Mapping | Set | Iterator | Points)
    sides = list(islice(pair, 3)) if is_sequence else []
    if len(sides) != 2:
        raise ValueError("each item of a list of pairs must be (source, target).")
    return sides[0], sides[1]


def map_pairs(
    call: Callable[..., Result],
    pairs: Sequence[Any],
    *extras: Iterable[Any],
    n_jobs: int | None = None,
    verbose: int = 0,
) -> list[Result]:
    """``call(source, target, *extra)`` for each pair, in order, on joblib's workers."""
    tasks = (delayed(_run)(call, number, *item) for number, item in enumerate(zip(pairs, *extras, strict=True)))
    n_workers = n_jobs and min(int(n_jobs), len(pairs))
    can_stream = get_active_backend()[0].supports_return_generator
    results = []
    with progress("pairs", len(pairs), verbose) as advance:
        for result in Parallel(n_jobs=n_workers, return_as="generator" if verbose and can_stream else "list")(tasks):
            results.append(result)
            advance(1)
    return results


def _run(call: Callable[..., Result], number: int, pair: Any, *extra: Any) -> Result:
    with naming_pair(number):
        return call(*split_pair(pair), *extra)


class PairTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Let any scikit-learn transformer take a list of pairs.

    Each pair gets a clone that is fitted on its target and then transforms both sets. A lone point set goes to
    the transformer as usual. Of a `Points`, only the coordinates are transformed.

    Parameters
    ----------
    transformer : estimator
        Anything with ``fit`` and ``transform``.

    Attributes
    ----------
    transformer_ : estimator or None
        The clone fitted on a lone target. None after fitting on pairs.
    n_features_in_ : int
        The number of columns of a lone target.
    feature_names_in_ : ndarray of str
        Their names, if it was a data frame.

    Examples
    --------
    >>> from sklearn.decomposition import PCA
    >>> pairs = [np.random.default_rng(0).normal(size=(2, 20, 5))]
    >>> [points.shape for points in PairTransformer(PCA(2)).fit_transform(pairs)[0]]
    [(20, 2), (20, 2)]
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone on a target, or check a list of pairs. ``y`` is ignored."""
        if not (hasattr(self.transformer, "fit") and hasattr(self.transformer, "transform")):
            raise ValueError(f"transformer must have fit and transform, and {self.transformer!r} does not.")
        if is_pair_list(X):
            for number, pair in enumerate(X):
                with naming_pair(number):
                    split_pair(pair)
            self.transformer_: Any = None
            for name in "n_features_in_", "feature_names_in_":
                self.__dict__.pop(name, None)
        else:
            self.transformer_ = self._fitted_on(X)
            self._columns = column_names(X)
            validate_data(self, _bare(X), skip_check_array=True)
        return self

    def transform(self, X: Any) -> Any:
        """Transform a point set, or both sets of each pair."""
        if is_pair_list(X):
            check_is_fitted(self)
            return map_pairs(self._transform_pair, X, n_jobs=1)
        fitted = self._fitted()
        if isinstance(X, Points) or not hasattr(self, "feature_names_in_"):  # then scikit-learn compares no names
            check_same_name_order(column_names(X), getattr(self, "_columns", ()), "columns")
        return _transform(fitted, X)

    @available_if(lambda self: hasattr(self.transformer, "get_feature_names_out"))
    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the columns that `transform` gives, after fitting on a lone target."""
        return self._fitted().get_feature_names_out(input_features)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose "default", "pandas" or "polars" as the container of each transformed set. A `Points` stays one."""
        if transform is not None:
            if not hasattr(self.transformer, "set_output"):
                raise ValueError(f"set_output needs a transformer that has it, and {self.transformer!r} does not.")
            self._sklearn_output_config = {"transform": transform}  # the attribute that ``clone`` carries over
            if getattr(self, "transformer_", None) is not None:
                self.transformer_.set_output(transform=transform)
        return self

    def _fitted(self) -> Any:
        check_is_fitted(self)
        if self.transformer_ is None:
            raise ValueError(NO_TARGET.format(type(self).__name__))
        return self.transformer_

    def _fitted_on(self, target: Any) -> Any:
        transformer = clone(self.transformer)
        if output := getattr(self, "_sklearn_output_config", None):
            transformer.set_output(**output)
        return transformer.fit(_bare(target))

    def _transform_pair(self, source: Any, target: Any) -> tuple[Any, Any]:
        check_same_order(source, target)
        fitted = self._fitted_on(target)
        if is_data_frame(source) and is_data_frame(target):
            source = _named_as(source, target)
        return _transform(fitted, source), _transform(fitted, target)


def _named_as(frame: Any, model: Any) -> Any:
    """Within a pair the columns' names may differ, but a fitted transformer insists on its own."""
    if len(frame.columns) != len(model.columns):
        return frame
    renamed = copy(frame)
    renamed.columns = model.columns
    return renamed


def _bare(X: Any) -> Any:
    if isinstance(X, Points) and X.is_on_sky:
        raise ValueError("Points on the sky cannot be transformed, since they would no longer be on it.")
    return X.coordinates if isinstance(X, Points) else X


def _transform(fitted: Any, X: Any) -> Any:
    moved = fitted.transform(_bare(X))
    return (
        Points(moved, brightness=X.brightness, labels=X.labels, features=X.features) if isinstance(X, Points) else moved
    )
