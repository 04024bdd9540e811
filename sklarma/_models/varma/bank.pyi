from sklarma._utils.types import Array

from .learner import Learner

class FilterBank(Learner):
    @property
    def best(self) -> int: ...
    @property
    def probabilities(self) -> Array: ...
    @property
    def df(self) -> float: ...
    def run(
        self,
        y: Array,
        X: Array,
        learn: bool,
        mean: Array,
        std: Array,
        log_density: Array,
        path: Array,
    ) -> int: ...
