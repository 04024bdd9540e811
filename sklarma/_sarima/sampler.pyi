from collections.abc import Sequence

import numpy as np

from sklarma._mcmc.trace import Trace
from sklarma._utils.types import Array

from .density import Density
from .mixture import Mixture

class Chains:
    traces: list[Trace]
    def __init__(
        self,
        density: Density,
        starts: Array,
        mix: Sequence[float],
        generator: np.random.Generator,
        capacity: int,
    ) -> None: ...
    def jump_to(
        self,
        mixtures: Sequence[Mixture],
        shares: Sequence[float],
        scale_shares: Array,
        event_shares: Array,
    ) -> None: ...
    def advance(self, n_steps: int) -> None: ...
