from sklarma._utils.types import Array

from .adaptive import Adapter
from .slots import Slots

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
    adapter: Adapter | None = ...,
    slots: Slots | None = ...,
) -> tuple[Array, Array, Array, bool]: ...
