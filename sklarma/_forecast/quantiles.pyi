from sklarma._utils.types import Array

def solve(
    scales: Array,
    counts: Array,
    means: Array,
    deviations: Array,
    weights: Array,
    guesses: Array,
    level: float,
) -> Array: ...
