import numpy as np

from sklarma._mcmc.trace import Trace
from sklarma._utils.types import Array

from .anchors import Anchors
from .likelihood import Likelihood
from .problem import Prior

N_TEMPERATURES: int

class Chain:
    trace: Trace
    def __init__(
        self,
        likelihood: Likelihood,
        anchors: Anchors,
        prior: Prior,
        heat: Array,
        capacity: int,
        generator: np.random.Generator,
    ) -> None: ...
    def place(self, point: Array, anchor: int, n_walkers: int) -> None: ...
    def advance(self, n_steps: int) -> None: ...
