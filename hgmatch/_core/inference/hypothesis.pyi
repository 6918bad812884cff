from typing import Any, NamedTuple

from numpy.typing import NDArray

from .association import Association

DECISIVE: float

class Links(NamedTuple):
    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: NDArray[Any]
    def take(self, which: NDArray[Any] | slice) -> Links: ...

class Hypothesis:
    log_bayes_factor: float
    log_prior: float
    nonrigidity: float
    thinness: float
    is_local: bool
    is_piecewise: bool
    noise: float
    relative_noise: float
    n_expected: float
    n_matches: int
    log_odds: float
    is_precise: bool
    is_beyond_doubt: bool
    points: NDArray[Any]
    predicted: NDArray[Any]
    variance: NDArray[Any]
    rotation: NDArray[Any]
    likelihoods: NDArray[Any]
    links: Links
    matches: Links
    def __init__(
        self,
        log_bayes_factor: float,
        points: NDArray[Any],
        predicted: NDArray[Any],
        variance: NDArray[Any] | float,
        links: Links,
        likelihoods: NDArray[Any],
        rotation: NDArray[Any],
        noise: float,
        relative_noise: float,
    ) -> None: ...
    @staticmethod
    def of(association: Association, points: NDArray[Any], noise: float, relative_noise: float) -> Hypothesis: ...
    def predict(self, sources: NDArray[Any]) -> NDArray[Any]: ...
    def shares_held(self, sources: NDArray[Any], targets: NDArray[Any]) -> list[float]: ...
