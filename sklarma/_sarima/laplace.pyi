from sklarma._utils.types import Array

from .density import Density

class ModeFinder:
    def __init__(self, density: Density) -> None: ...
    def maximise(self, point: Array) -> tuple[float, Array]: ...
