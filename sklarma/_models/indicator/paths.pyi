from sklarma._utils.types import Array

def filter_rows(
    y: Array,
    level: Array,
    p: int,
    coef: Array,
    radius: Array,
    scale: Array,
    state: Array,
    cov: Array,
    gate: Array,
    mean: Array,
    variance: Array,
) -> None: ...
def run_paths(
    shocks: Array, p: int, coef: Array, radius: Array, state: Array, gate: Array
) -> None: ...
