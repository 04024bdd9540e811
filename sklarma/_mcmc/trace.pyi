from sklarma._utils.types import Array

class Trace:
    size: int
    thin: int
    steps: int
    def __init__(self, width: int, capacity: int) -> None: ...
    def draws(self, burn: float = ...) -> Array: ...

def mixing(draws: Array) -> tuple[float, float]: ...
