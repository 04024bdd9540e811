import numpy as np

from sklarma._utils.types import Array

from .proposals import Proposals
from .recursion import Recursion
from .target import Prior
from .terms import Space

class Chain:
    def __init__(
        self,
        recursion: Recursion,
        space: Space,
        prior: Prior,
        proposals: Proposals,
        start: int,
        generator: np.random.Generator,
        shares: tuple[float, float] = ...,
    ) -> None: ...
    def use(self, proposals: Proposals) -> None: ...
    def run(self, moves: int, models: Array, sigma2: Array, coef: Array) -> None: ...
