from sklarma._utils.types import Array

class Kalman:
    def __init__(self, capacity: int) -> None: ...

def run(
    ar: Array,
    ma: Array,
    differences: Array,
    period: int,
    state: Array,
    packed: Array | None,
    sizes: Array,
    values: Array,
    simulate: bool = ...,
) -> tuple[Array, Array, Array, bool]: ...
