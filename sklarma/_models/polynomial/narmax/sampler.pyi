import numpy as np

from sklarma._mcmc.trace import Trace
from sklarma._utils.types import Array

class Chain:
    trace: Trace
    def __init__(
        self,
        gram: Array,
        ridge: float,
        dof: float,
        factors: Array,
        variable_prior: Array,
        term_prior: Array,
        start: Array,
        capacity: int,
        generator: np.random.Generator,
    ) -> None: ...
    def run(self, n_steps: int, moves: int) -> None: ...
