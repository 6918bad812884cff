"""The parameters of every entry, validated, as the stages read them."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._models import MODELS
from .._models.model import Model
from .._support.resources import thread_count
from .._support.types import Floats
from .checks import check_choice, check_flag, check_integer, check_n_jobs, check_number
from .initial import as_transformation, check_initial_dimensions, predicted_positions
from .options import SOLVER_CHECKS, Options


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """`HypergraphMatcher` documents the fields, and has the same defaults."""

    sigma0: float = 10.0
    M: float = 1e4
    s: int = 100
    tol: float = 1e-5
    max_steps: int = 1000
    solver: str = "qppg"
    one_to_one: bool = True
    triangles: str = "local"
    features: str = "shape"
    refine: bool = True
    deformation: str = "smooth"
    allow_reflection: bool = False
    max_rotation: float | None = None
    initial: Any = None
    max_shift: float | None = None
    noise: float | None = None
    max_parts: int | str | None = "auto"
    min_confidence: float = 0.5
    n_coords: int | None = None
    metric: str = "auto"
    n_candidates: int = 10
    n_jobs: int | None = None
    random_state: Any = 0
    verbose: int = 0

    def __post_init__(self) -> None:
        given = vars(self)
        for name, default, check in _CHECKS:
            if given[name] is not default:
                check(given[name], name)
        if self.max_parts == "all":  # the stages know it as None
            object.__setattr__(self, "max_parts", None)

    @property
    def published(self) -> bool:
        """Whether this is the paper's method, which keeps the paper's scale and stopping rule."""
        return self.triangles == "random" and self.features == "sines" and not self.refine

    @property
    def model(self) -> Model:
        return MODELS[self.deformation]

    @property
    def target_may_recur(self) -> bool:
        """Whether each of several parts may match the whole target."""
        return self.n_parts > 1 and not self.one_to_one

    @property
    def n_parts(self) -> float:
        """How many parts may be returned."""
        return np.inf if self.max_parts is None else 1 if isinstance(self.max_parts, str) else self.max_parts

    @cached_property
    def n_threads(self) -> int:
        return thread_count(self.n_jobs)

    @cached_property
    def options(self) -> Options:
        return Options(
            solver=self.solver,
            one_to_one=self.one_to_one,
            sigma0=self.sigma0,
            M=self.M,
            tol=self.tol,
            max_steps=self.max_steps,
            rescale=not self.published,
            brief=self.refine,
            n_threads=self.n_threads,
        )

    def rng(self) -> np.random.Generator:
        """A new generator. One that is a parameter is read, not advanced: only ``fit`` may change an estimator."""
        if isinstance(self.random_state, np.random.RandomState | np.random.Generator):
            return np.random.default_rng(list(deepcopy(self.random_state).bytes(16)))
        if self.random_state is None:
            return np.random.default_rng(np.random.randint(2**31))  # noqa: NPY002  # so np.random.seed holds
        return np.random.default_rng(self.random_state)

    def check_dimensions(self, d: int) -> None:
        """Refuse what does not suit points of d coordinates."""
        if self.model.dimensions not in (None, d):
            raise ValueError(f"deformation={self.deformation!r} needs {self.model.dimensions}-D points, not {d}-D.")
        if self.initial is not None:
            check_initial_dimensions(self.initial, d)

    def guess(self, coordinates: Floats, onto_sky: bool = False) -> Floats | None:
        """Where ``initial``, or the identity, puts source points. None if neither it nor ``max_shift`` is given."""
        if self.initial is None:
            return None if self.max_shift is None else coordinates
        return predicted_positions(self.initial, coordinates, onto_sky)


def settings_from(params: dict[str, Any], allowed: frozenset[str] | None = None) -> Settings:
    """From a user's keyword arguments."""
    if unknown := params.keys() - (allowed or PARAMETERS):
        raise TypeError(f"{min(unknown)!r} is not a parameter of this function.")
    changed = {name: value for name, value in params.items() if value is not DEFAULTS[name]}
    # A small NumPy integer would overflow in a product.
    return Settings(
        **{name: value.item() if isinstance(value, np.generic) else value for name, value in changed.items()}
    )


def _check_max_parts(value: Any, name: str) -> None:
    if isinstance(value, str) and value not in ("auto", "all"):
        raise ValueError(f"max_parts must be 'auto', 'all', None or an integer of at least 1, not {value!r}.")
    if not isinstance(value, str | None):
        check_integer(value, name, 1)


def _check_verbose(value: Any, name: str) -> None:
    if not isinstance(value, bool):
        check_integer(value, name, 0)


def _check_random_state(value: Any, name: str) -> None:
    if not isinstance(value, np.random.RandomState | np.random.Generator | None):
        check_integer(value, name, 0)


DEFAULTS = {field.name: field.default for field in fields(Settings)}
PARAMETERS = frozenset(DEFAULTS)
_CHECK_OF: dict[str, Callable[[Any, str], object]] = SOLVER_CHECKS | {
    "s": partial(check_integer, low=1),
    "triangles": partial(check_choice, choices=("local", "random")),
    "features": partial(check_choice, choices=("shape", "sines")),
    "refine": check_flag,
    "deformation": partial(check_choice, choices=MODELS),
    "allow_reflection": check_flag,
    "max_rotation": partial(check_number, low=0, high=180),
    "initial": lambda value, _: as_transformation(value),
    "max_shift": partial(check_number, low=0),
    "noise": partial(check_number, low=0, open_low=True),
    "max_parts": _check_max_parts,
    "min_confidence": partial(check_number, low=0, high=1),
    "n_coords": partial(check_integer, low=2),
    "metric": partial(check_choice, choices=("auto", "euclidean", "cosine", "hamming", "hamming2")),
    "n_candidates": partial(check_integer, low=1),
    "n_jobs": lambda value, _: check_n_jobs(value),
    "random_state": _check_random_state,
    "verbose": _check_verbose,
}
_CHECKS = [(name, default, _CHECK_OF[name]) for name, default in DEFAULTS.items()]  # a default needs none
