import numpy as np

from sklarma._mcmc.trace import Trace
from sklarma._utils.types import Array

from .likelihood import Likelihood
from .search import Strata
from .target import Prior

N_TEMPERATURES: int

class Chain:
    trace: Trace
    def __init__(
        self,
        likelihood: Likelihood,
        strata: Strata,
        prior: Prior,
        beta: Array,
        capacity: int,
        generator: np.random.Generator,
    ) -> None: ...
    def place(self, point: Array, stratum: int, n_walkers: int) -> None: ...
    def advance(self, n_steps: int) -> None: ...
