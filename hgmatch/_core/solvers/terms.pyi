from typing import Any

from numpy.typing import NDArray

class Effort:
    work: int
    is_cancelled: bool

class Variables:
    def __init__(
        self,
        shape: tuple[int, int],
        first: NDArray[Any],
        column: NDArray[Any] | None,
        unary: NDArray[Any] | None,
        one_to_one: bool,
        partial: bool,
    ) -> None: ...

class Term: ...

class Incidence:
    def __init__(
        self,
        variables: Variables,
        rows: NDArray[Any],
        columns: NDArray[Any],
        entries: NDArray[Any],
        values: NDArray[Any],
    ) -> None: ...

class StoredTerm(Term):
    def __init__(self, variables: Variables, effort: Effort, incidence: Incidence, weight: float) -> None: ...

class MatrixTerm(StoredTerm): ...
class TensorTerm(StoredTerm): ...
