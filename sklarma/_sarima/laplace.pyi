from sklarma._utils.types import Array

from .density import Density

class Climber:
    def __init__(self, density: Density) -> None: ...
    def climb(self, row: Array) -> tuple[float, Array]: ...
