from sklarma._utils.types import Array

from .filters import Filters

class Projector(Filters):
    def project(
        self, f: int, X: Array, damping: float, keep_loadings: bool
    ) -> tuple[Array, Array, Array, Array, Array, int]: ...
