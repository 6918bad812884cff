"""Lists of (source, target) pairs. One rule covers them: a pair means ``fit(target)``, then the call on ``source``."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from itertools import islice
from typing import Any, Self, TypeVar

import numpy as np
from joblib.parallel import get_active_backend
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from ._inputs.points import Points
from ._support.progress import progress

Result = TypeVar("Result")

NO_TARGET = (
    "This {} was fitted on a list of pairs, so it has no target for a lone point set. "
    "Call fit(target) first, or pass a list of (source, target) pairs."
)


def is_pair_list(X: Any) -> bool:
    """Whether X has the four axes of a list of pairs: pair, side, point and coordinate."""
    return _count_axes(X, up_to=4) >= 4


def _count_axes(X: Any, up_to: int) -> int:
    """It looks at two items of each list, so that one malformed item does not hide what was meant."""
    if isinstance(X, list | tuple) or _holds_objects(X):
        return 1 + max((_count_axes(item, up_to - 1) for item in islice(X, 2 if up_to else 0)), default=0)
    return len(getattr(X, "shape", ()))


def _holds_objects(X: Any) -> bool:
    dtype = getattr(X, "dtype", None)
    return isinstance(dtype, np.dtype) and dtype.kind == "O" and X.ndim > 0


@contextmanager
def naming_pair(number: int) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        error.args = (f"pair {number}: {error}",)
        raise


def split_pair(pair: Any) -> tuple[Any, Any]:
    sides = list(islice(pair, 3)) if np.iterable(pair) and not isinstance(pair, Mapping | Set | Iterator) else []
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
            self.transformer_ = None
        else:
            self.transformer_ = clone(self.transformer).fit(_bare(X))
        return self

    def transform(self, X: Any) -> Any:
        """Transform a point set, or both sets of each pair."""
        check_is_fitted(self)
        if is_pair_list(X):
            return map_pairs(self._transform_pair, X, n_jobs=1)
        if self.transformer_ is None:
            raise ValueError(NO_TARGET.format(type(self).__name__))
        return _transform(self.transformer_, X)

    def _transform_pair(self, source: Any, target: Any) -> tuple[Any, Any]:
        fitted = clone(self.transformer).fit(_bare(target))
        return _transform(fitted, source), _transform(fitted, target)


def _bare(X: Any) -> Any:
    if isinstance(X, Points) and X.is_on_sky:
        raise ValueError("Points on the sky cannot be transformed, since they would no longer be on it.")
    return X.coordinates if isinstance(X, Points) else X


def _transform(fitted: Any, X: Any) -> Any:
    moved = fitted.transform(_bare(X))
    return (
        Points(moved, brightness=X.brightness, labels=X.labels, features=X.features) if isinstance(X, Points) else moved
    )
