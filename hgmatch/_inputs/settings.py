"""The estimator's parameters, validated, as the stages read them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._solvers import check_options
from .._solvers.problem import Options
from .._support.resources import thread_count
from .checks import check_choice, check_flag, check_integer, check_n_jobs, check_number

DEFORMATIONS = ("smooth", "affine", "similarity", "rigid")


@dataclass(frozen=True, kw_only=True)
class Settings:
    sigma0: float
    M: float
    s: int
    tol: float
    max_steps: int
    solver: str
    one_to_one: bool
    triangles: str
    features: str
    refine: bool
    deformation: str
    allow_reflection: bool
    max_rotation: float | None
    min_confidence: float
    n_coords: int | None
    metric: str
    n_candidates: int
    n_jobs: int | None
    random_state: Any
    verbose: int

    def __post_init__(self) -> None:
        check_integer(self.s, "s", 1)
        check_choice(self.triangles, "triangles", ("local", "random"))
        check_choice(self.features, "features", ("shape", "sines"))
        check_flag(self.refine, "refine")
        check_choice(self.deformation, "deformation", DEFORMATIONS)
        check_flag(self.allow_reflection, "allow_reflection")
        if self.max_rotation is not None:
            check_number(self.max_rotation, "max_rotation", 0, 180)
        check_number(self.min_confidence, "min_confidence", 0, 1)
        if self.n_coords is not None:
            check_integer(self.n_coords, "n_coords", 2)
        check_choice(self.metric, "metric", ("auto", "euclidean", "cosine", "hamming"))
        check_integer(self.n_candidates, "n_candidates", 1)
        check_n_jobs(self.n_jobs)
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", 0)
        if self.random_state is not None and not isinstance(self.random_state, np.random.RandomState):
            check_integer(self.random_state, "random_state", 0)
        check_options(self.options)

    @property
    def published(self) -> bool:
        """Whether this is the paper's method, which keeps the paper's scale and stopping rule."""
        return self.triangles == "random" and self.features == "sines" and not self.refine

    @property
    def n_threads(self) -> int:
        return thread_count(self.n_jobs)

    @property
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
        """A new generator. A ``RandomState`` parameter is read, not advanced: only ``fit`` may change an estimator."""
        if isinstance(self.random_state, np.random.RandomState):
            state = self.random_state.get_state(legacy=False)["state"]
            return np.random.default_rng(np.hstack(list(state.values())).astype(np.uint64))
        if self.random_state is None:
            return np.random.default_rng(check_random_state(None).randint(2**31))
        return np.random.default_rng(self.random_state)
