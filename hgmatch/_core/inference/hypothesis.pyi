from typing import Any, NamedTuple

from numpy.typing import NDArray

from .association import Association

class Links(NamedTuple):
    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: NDArray[Any]
    def take(self, which: NDArray[Any] | slice) -> Links: ...

class Hypothesis:
    log_bayes_factor: float
    log_prior: float
    nonrigidity: float
    is_local: bool
    is_piecewise: bool
    noise: float
    relative_noise: float
    n_expected: float
    n_sure: int
    log_odds: float
    is_precise: bool
    points: NDArray[Any]
    expected: NDArray[Any]
    spread: NDArray[Any]
    rotation: NDArray[Any]
    likelihoods: NDArray[Any]
    links: Links
    sure: Links
    def __init__(
        self,
        evidence: float,
        points: NDArray[Any],
        expected: NDArray[Any],
        spread: NDArray[Any] | float,
        links: Links,
        likelihoods: NDArray[Any],
        turn: NDArray[Any],
        noise: float,
        relative_noise: float,
    ) -> None: ...
    @staticmethod
    def of(association: Association, points: NDArray[Any], noise: float, relative_noise: float) -> Hypothesis: ...
    def expected_of(self, sources: NDArray[Any]) -> NDArray[Any]: ...
    def shares(self, sources: NDArray[Any], targets: NDArray[Any]) -> list[float]: ...
