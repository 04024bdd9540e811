from sklarma._utils.types import Array

class Recursion:
    n_fixed: int
    n_lags: int
    n_scored: int
    size: int
    def __init__(
        self,
        y: Array,
        X: Array,
        weight: Array,
        gain: Array,
        basis: Array,
        low: Array,
        high: Array,
    ) -> None: ...
    def sum_squares(self, order: tuple[int, int, int], coef: Array) -> float: ...
    def run(self, order: tuple[int, int, int], coef: Array) -> tuple[Array, Array]: ...
    def normal_equations(
        self, order: tuple[int, int, int], coef: Array
    ) -> tuple[Array, Array]: ...
