from collections.abc import Sequence

import numpy as np

from .._core.records import Array
from .._core.trace import Trace
from .density import Density
from .search import Library

class Chains:
    traces: list[Trace]
    def __init__(
        self,
        density: Density,
        library: Library,
        starts: Array,
        mix: Sequence[float],
        generator: np.random.Generator,
        capacity: int,
    ) -> None: ...
    def advance(self, n_steps: int) -> None: ...
