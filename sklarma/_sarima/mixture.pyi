from collections.abc import Sequence

from sklarma._utils.types import Array

from .density import Density

class Mixture:
    def __init__(
        self,
        density: Density,
        low: int,
        high: int,
        modes: Array,
        factors: Sequence[Array],
        weights: Array,
    ) -> None: ...
