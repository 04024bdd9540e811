from collections.abc import Sequence

from sklarma._utils.types import Array

class StudentProposals:
    def __init__(
        self, free: Array, centres: Array, factors: Sequence[Array], dof: Array | float
    ) -> None: ...
