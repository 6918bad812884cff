from typing import Any

from numpy.typing import NDArray

from .terms import Effort, Term, Variables

class GraphTerm(Term):
    def __init__(
        self, variables: Variables, effort: Effort, source: Any, target: Any, is_symmetric: bool, n_threads: int
    ) -> None: ...

class TripleTerm(Term):
    def __init__(
        self,
        variables: Variables,
        effort: Effort,
        source: tuple[NDArray[Any], ...],
        target: tuple[NDArray[Any], ...],
        weight: float,
        n_threads: int,
    ) -> None: ...
