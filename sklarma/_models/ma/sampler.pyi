import numpy as np

from sklarma._mcmc.trace import Trace
from sklarma._utils.types import Array

class Chain:
    trace: Trace
    q: int
    def __init__(
        self,
        y: Array,
        design: Array,
        constant: bool,
        directions: Array,
        centres: Array,
        scales: Array,
        generator: np.random.Generator,
        capacity: int = ...,
        temperature: float = ...,
        hotter: Chain | None = ...,
        prior_shape: float = ...,
        prior_rate: float = ...,
    ) -> None: ...
    def place(self, q: int, point: Array) -> None: ...
    @property
    def point(self) -> Array: ...
    @property
    def shocks(self) -> Array: ...
    @property
    def log_density(self) -> float: ...
    @property
    def feasible(self) -> bool: ...
    def anneal(self, temperatures: Array) -> Array: ...
    def advance(self, n_steps: int) -> None: ...
